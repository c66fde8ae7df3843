"""From a residual to the form that a method solves for its correction."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from .._backends import Map, NonFiniteError
from .._blocks import Accuracy, BoundSolve, Half
from .._types import Pair, Real, Vector
from .forms import Form, Lifter, SplitForm, StandardForm
from .interface import Reduction
from .system import System
from .weights import Weighting

_NONE = (None, None)

_StandardMaps: TypeAlias = tuple[Map, Map, list[Map | None]]
"""The couplings of a standard form, and what turns each half of its solution into an increment."""


class Preconditioner:
    """The block solves as one right-hand side has found them to be, and the norm that it uses.

    Each form takes over its `rhs`, a residual whose weighted norm is one.
    """

    def __init__(self, system: System):
        self.system, self.backend = system, system.backend
        self._use([system.solve(0), system.solve(1)])
        self._weighting: Weighting | None = None
        self._reduction: Reduction | None = None
        self._probes: dict[int, Vector] = {}

    def _use(self, solves: list[BoundSolve]) -> None:
        self.solves, self.accuracies = solves, (solves[0].accuracy, solves[1].accuracy)
        self._lefts = solves[0].sides()[0], solves[1].sides()[0]
        self._standard: _StandardMaps | None = None

    def weigh_by(self, weighting: Weighting | None) -> None:
        """Weights take the place of a left preconditioner, which is a choice of norm too."""
        if weighting is self._weighting:
            return
        self._weighting, self._reduction = weighting, None
        for side in self.system.bare_sides():
            stand_in = weighting.bare_solve(side) if weighting else None
            self.solves[side] = replace(self.solves[side], solve=stand_in)
        self._use([solve.on_the_right() for solve in self.solves])

    @property
    def _weights(self) -> tuple[Sequence[Map | None], Sequence[Map | None]]:
        return (
            (self._weighting.weigh, self._weighting.unweigh) if self._weighting else (_NONE, _NONE)
        )

    def arranged(self, residual: Pair) -> Pair:
        """A residual of the user's system, as the right-hand side of a form."""
        return residual

    def restored(self, increment: Pair) -> Pair:
        """A solution of a form, as an increment of the user's unknowns."""
        return increment

    def solved_whole(self, residuals: Sequence[Pair]) -> list[Pair]:
        """The increments that the solve gives, where one half is the whole matrix. They are fresh,
        and the rows of one array."""
        side, backend = int(not self.system.sizes[0]), self.backend
        solve, rows = self.solves[side].solve, [[self.arranged(pair)[side]] for pair in residuals]
        assert solve is not None
        outs = backend.empty_rows(len(rows), solve.shape[0])
        backend.apply_to_all([solve], rows, [[out] for out in outs])
        return [self.restored((out[:0], out) if side else (out, out[:0])) for out in outs]

    def probe(self, rhs: Pair, accuracy: Real) -> None:
        """Find out, once, whether the user's solves are too inexact for this relative accuracy."""
        self._probes = {}
        if Accuracy.UNCHECKED not in self.accuracies:
            return
        for side, (solve, weigh, unweigh) in enumerate(
            zip(self.solves, *self._weights, strict=True)
        ):
            self.solves[side], solved = solve.probed(
                self.backend, rhs[side], accuracy, weigh, unweigh
            )
            self._use(self.solves)
            if solved is not None:
                self._probes[side] = solved

    def blocks_with(self, accuracy: Accuracy) -> list[str]:
        """The names of the blocks whose solves have this accuracy."""
        return [solve.name for solve in self.solves if solve.accuracy is accuracy]

    @property
    def is_exact(self) -> bool:
        return not (Accuracy.INEXACT in self.accuracies or Accuracy.ARBITRARY in self.accuracies)

    def fall_back(self, flexibly: bool) -> bool:
        """Switch to a more careful form after a cycle fell short. False if there is none."""
        before = self.solves
        if any(self._lefts):
            self._use([solve.on_the_right() for solve in before])
        elif flexibly:
            self._use([solve.distrusted() for solve in before])
        return self.solves != before

    def symmetric_form(self, rhs: Pair) -> SplitForm:
        """The user's own blocks. The solves give TriMR its norm, so the rows get no weights."""
        system, self._probes = self.system, {}
        halves = [Half(solve.solve) for solve in self.solves]
        lifter = self._lifter([solve.finish(solve.solve) for solve in self.solves], _NONE)
        return SplitForm(system.A, system.B, *system.shifts, *rhs, lifter, halves, {})

    def flexible_forms(self, residuals: Sequence[Pair]) -> list[SplitForm]:
        system, composed, (weigh, unweigh) = self.system, self.backend.composed, self._weights
        probes, self._probes = self._probes, {}
        halves, first, finish = [], [], []
        for side, solve in enumerate(self.solves):
            own, keeps_outputs, product = solve.for_flexible_method()
            halves.append(
                Half(
                    composed(unweigh[side], own, None) if own else unweigh[side],
                    keeps_outputs,
                    composed(None, product, weigh[side]) if product else None,
                )
            )
            first.append(None if keeps_outputs else unweigh[side])
            finish.append(None if keeps_outputs else solve.finish(own))
        A, B = composed(None, system.A, weigh[0]), composed(None, system.B, weigh[1])
        (b, c), *others = self.backend.applied_to_all(weigh, residuals)
        form = SplitForm(A, B, *system.shifts, b, c, self._lifter(finish, first), halves, probes)
        if self.solves[0].is_complement or (system.shifts[0] == 0 and system.shifts[1] != 0):
            form.order = 0, 1
        form.is_built_in = all(s.is_built_in for s in self.solves) and not system.is_bare
        return [form, *(replace(form, b=b, c=c, probes={}) for b, c in others)]

    def standard_forms(self, residuals: Sequence[Pair]) -> list[StandardForm]:
        """Several share their maps and their passes over the factors, but not a left solve."""
        system, backend, (weigh, unweigh) = self.system, self.backend, self._weights
        self._probes = {}
        is_two_sided = any(lefts := self._lefts)
        rhs = backend.applied_to_all(lefts if is_two_sided else weigh, residuals)
        if not is_two_sided and (reduction := self._interface()):
            forms = reduction.standard_forms(rhs, system.shifts, self.restored)
            for form in forms:
                form.remade = partial(self._remade, reduction, weigh)
            return forms
        A, B, finish = self._standard = self._standard or self._standard_maps()
        lifter = self._lifter(finish, unweigh, self._normalise(*rhs) if is_two_sided else 1)
        return [StandardForm(A, B, *system.shifts, b, c, lifter) for b, c in rhs]

    def _standard_maps(self) -> _StandardMaps:
        system, composed, (weigh, unweigh) = self.system, self.backend.composed, self._weights
        lefts, rights = zip(*(solve.sides() for solve in self.solves), strict=True)
        A = composed(unweigh[1], composed(rights[1], system.A, lefts[0]), weigh[0])
        B = composed(unweigh[0], composed(rights[0], system.B, lefts[1]), weigh[1])
        return A, B, [solve.finish(right) for solve, right in zip(self.solves, rights, strict=True)]

    def _remade(
        self, reduction: Reduction, weigh: Sequence[Map | None], residual: Pair
    ) -> StandardForm:
        """On the same terms, though another right-hand side may have changed them here since."""
        b, c = self.backend.applied(weigh, self.arranged(residual))
        return reduction.standard_forms([(b, c)], self.system.shifts, self.restored)[0]

    def _interface(self) -> Reduction | None:
        if self._weighting is None or (sides := self.system.sides) is None:
            return self.system.reduction()
        if self._reduction is None:
            self._reduction = Reduction(self.backend, sides, self.solves, self._weighting)
        return self._reduction

    def _lifter(
        self, finish: Sequence[Map | None], first: Sequence[Map | None], gain: Real = 1
    ) -> Lifter:
        backend = self.backend

        def lifter(forms: Sequence[Form], solutions: Sequence[Pair]) -> list[Pair]:
            increments = backend.applied_to_all(finish, backend.applied_to_all(first, solutions))
            for half in increments[0] if gain != 1 else ():
                backend.divide(half, 1 / gain)
            return [self.restored((x, y)) for x, y in increments]

        return lifter

    def _normalise(self, pair: Sequence[Vector]) -> Real:
        norm = self.system.norm(pair)
        if not 0 < norm < math.inf:
            raise NonFiniteError
        for half in pair:
            self.backend.divide(half, norm)
        return norm
