"""From the true residual to a method that is ready to iterate, under one plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .._methods.method import AnyMethod, F, Method
from .._operators.forms import AnyForm, StandardForm
from .._operators.preconditioner import Preconditioner
from .._operators.regrouping import Plan
from .._types import Real
from .algorithms import Algorithm, Maker
from .best import BestIterate, unit_residuals
from .storage import affordable_steps

MOST_KEPT_BYTES = 2**24
"""Of bases, from one solve to the next."""

_Kept: TypeAlias = tuple[AnyMethod, tuple[object, ...]]  # a method, with its kind of form


@dataclass
class Spare:
    """What a solve under this plan leaves to the next, whose result owes nothing to it."""

    plan: Plan | None
    preconditioner: Preconditioner | None
    method: _Kept | None


class Krylov:
    """It keeps the method from one cycle to the next, for its storage and what it has learnt."""

    def __init__(
        self,
        algorithm: Algorithm,
        best: BestIterate,
        preconditioner: Preconditioner,
        method: _Kept | None = None,
    ):
        self.algorithm, self.preconditioner, self._best = algorithm, preconditioner, best
        self._last = method
        for basis in method[0].bases if method else ():
            basis.clear()
        self._form: AnyForm | None = None  # for the next cycle

    def form(self, target: Real) -> AnyForm:
        """What the next cycle will solve, to this relative accuracy."""
        if not self._form:
            best, preconditioner = self._best, self.preconditioner
            preconditioner.weigh_by(best.verifier.weighting)
            residual = preconditioner.arranged(best.residual(best.checked.size))
            self._form = self.algorithm.forms(preconditioner, [residual], target)[0]
        return self._form

    @staticmethod
    def forms(columns: "Sequence[Krylov]", target: Real) -> Sequence[AnyForm]:
        """Those of columns that have the norm and the solves of the first, made together."""
        leader, preconditioner = columns[0], columns[0].preconditioner
        if leader._form or len(columns) == 1:
            return [column.form(target) for column in columns]
        preconditioner.weigh_by(leader._best.verifier.weighting)
        residuals = map(preconditioner.arranged, unit_residuals([one._best for one in columns]))
        forms: Sequence[AnyForm] = leader.algorithm.forms(preconditioner, list(residuals), target)
        for column, form in zip(columns, forms, strict=True):
            column._form = form
        return forms

    def take_form(self, target: Real) -> AnyForm:
        """For a cycle that begins now."""
        form, self._form = self.form(target), None
        return form

    def start(self, form: AnyForm, steps: int, max_memory: float | None) -> tuple[AnyMethod, int]:
        """The algorithm's method for that form, and as many of the steps as fit in memory."""
        if isinstance(form, StandardForm):
            return self._start(self.algorithm.on_standard_form, form, steps, max_memory)
        return self._start(self.algorithm.on_split(form), form, steps, max_memory)

    def _start(
        self, make: Maker[F] | None, form: F, steps: int, max_memory: float | None
    ) -> tuple[Method[F], int]:
        assert make is not None
        kind = type(form), form.sizes
        previous, self._last = self._last[0] if self._last and self._last[1] == kind else None, None
        method = previous.successor(form) if previous else make(self._best.backend, form.sizes)
        method.start(form, steps := affordable_steps(method, steps, max_memory))
        self._last = method, kind
        return method, steps

    def kept_method(self, most_bytes: int) -> _Kept | None:
        """For the sake of its storage, unless that is larger, or it would carry anything over."""
        if not self._last or (method := self._last[0]).learns or method.nbytes > most_bytes:
            return None
        return self._last

    def forget(self) -> None:
        """Let go of the method's storage and of all that it would carry over, and of the form."""
        self._last = self._form = None
