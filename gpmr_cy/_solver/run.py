"""The restart loop. Nothing here believes a residual that it has not recomputed."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from .._backends import NonFiniteError
from .._methods.method import AnyMethod, F, Method
from .._operators.forms import SplitForm, StandardForm
from .._operators.preconditioner import Preconditioner
from .._operators.system import Iterate, System
from .._teams import Interrupted
from .._types import Pair, Real
from .algorithms import Algorithm, Maker
from .monitor import REASONS, Monitor
from .result import Status
from .stagnation import Stagnation
from .storage import affordable_steps

_HONEST_GAP = 2  # a true residual further above the recurrence's than this shows that it lied
_CLEARLY_BETTER = 0.99  # the last iterate must beat a safer one by more than rounding could
_TIE = 8  # eps: on a plateau an honest iterate is kept, though rounding makes it this much worse


class Run:
    """One right-hand side on its way to the tolerance. `iterate` is the best so far."""

    def __init__(
        self,
        system: System,
        rhs: Pair,
        tolerance: Real,
        monitor: Monitor,
        algorithm: Algorithm,
        guess: Iterate | None = None,
    ):
        self.system, self.backend = system, system.backend
        self.rhs, self.tolerance, self.monitor = rhs, tolerance, monitor
        self.algorithm = algorithm
        self.iterate = guess or system.zero()
        self._defect: Pair | None = system.defect(guess, rhs) if guess else None
        self._at_zero = guess is None
        self.norm = system.norm(self._defect or rhs)
        self.scale: Real = 1
        """What the monitor is to multiply norms by, where this run refines another."""
        self.outer: Callable[[Iterate], tuple[Any, Any]] | None = None
        """Likewise, what turns its iterates into the user's."""
        self.method: AnyMethod | None = None
        self.form: StandardForm | SplitForm | None = None
        self.cycles = 0
        self.steps = 0
        self.basis_bytes = 0
        self.cycle_length: int | None = None  # if the basis ever had to be cut short
        self._next_form: StandardForm | SplitForm | None = None
        self._stop: Status | None = None if self.norm < math.inf else Status.NON_FINITE
        self._stagnation = Stagnation()
        self._most_steps = monitor.options.restart or monitor.maxiter

    @cached_property
    def preconditioner(self) -> Preconditioner:
        return Preconditioner(self.system)

    def finish(self) -> Status:
        while (status := self.verdict()) is None:
            if self.cycles and (status := self._announce_restart()):
                return status
            try:
                method = self.start()
            except NonFiniteError:
                return Status.NON_FINITE
            self.iterate_with(method)
            self.conclude(method, method.solution(self.norm))
        return status

    def _announce_restart(self) -> Status | None:
        return self.monitor.restart(self.norm * self.scale, self.current)

    def verdict(self) -> Status | None:
        if self.norm <= self.tolerance:
            return Status.CONVERGED
        return self._stop or self.monitor.limit_reached()

    @property
    def target(self) -> Real:
        """The relative residual at which a cycle ends. Past eps, a cycle gains nothing."""
        return max(self._stagnation.margin * self.tolerance / self.norm, self.backend.eps)

    def residual(self) -> Pair:
        """The true residual, normalised, for the caller to keep."""
        backend = self.backend
        if self._at_zero:
            residual, sign = (backend.copy(self.rhs[0]), backend.copy(self.rhs[1])), 1
        else:
            residual, sign = self._defect or self.system.defect(self.iterate, self.rhs), -1
        self._defect = None
        for half in residual:
            backend.divide(half, sign * self.norm)
        return residual

    def next_form(self) -> StandardForm | SplitForm:
        """The form that the next cycle will solve."""
        if self._next_form is None:
            self._next_form = self.algorithm.form(self.preconditioner, self.residual(), self.target)
        return self._next_form

    def start(self) -> AnyMethod:
        """Begin a cycle from the true residual."""
        form, self._next_form = self.next_form(), None
        if isinstance(form, StandardForm):
            self.method = self._begin(self.algorithm.on_standard_form, form)
        else:
            self.method = self._begin(self.algorithm.on_split_form, form)
        self.form = form
        return self.method

    def _begin(self, make: Maker[F] | None, form: F) -> Method[F]:
        assert make is not None
        fits = self.form and type(self.form) is type(form) and self.form.sizes == form.sizes
        previous, self.method = self.method if fits else None, None
        method = previous.successor(form) if previous else make(self.backend, form.sizes)
        self.steps = affordable_steps(method, self._most_steps, self.monitor.options.max_memory)
        method.start(form, self.steps)
        return method

    def iterate_with(self, method: AnyMethod) -> None:
        """Step until the recurrence reaches the target, or a limit or hook ends the cycle."""
        self._steps_of(method)
        self._stop = self.monitor.pending_stop() or self._stop

    def _steps_of(self, method: AnyMethod) -> None:
        target, scale, record = self.target, self.norm * self.scale, self.monitor.iteration
        self.cycles += 1

        def build() -> tuple[Any, Any]:
            return self.export(self._advanced(method.solution(self.norm)))

        for done in range(method.steps_carried_over, self.steps):
            if method.exhausted:
                return
            try:
                method.step()
            except NonFiniteError:
                self._stop = Status.NON_FINITE
                return
            except MemoryError:
                if done < 2 or self.backend.team.comm is not None:
                    raise
                self.cycle_length = self._most_steps = done  # restart here from now on
                return
            except Interrupted as stop:
                self._stop = REASONS[stop.args[0]]
                return
            self._stop = record(method.residual_norm * scale, build)
            if self._stop or method.residual_norm <= target:
                return
        self.cycle_length = self.steps

    def conclude(self, method: AnyMethod, solution: Pair) -> None:
        """Verify the cycle's iterate, keep it if it is better, and decide how to go on."""
        before, claimed = self.norm, method.residual_norm <= self.target
        self.basis_bytes = max(self.basis_bytes, method.nbytes)
        iterate, defect, norm = self.verified(self._advanced(solution))
        lied = not norm <= _HONEST_GAP * method.residual_norm * before
        poor = not norm <= (self.tolerance if lied else max(before, self.tolerance))
        if poor and method.retreat():
            safer = self.verified(self._advanced(method.solution(before)))
            if not norm <= safer[2] * _CLEARLY_BETTER:
                iterate, defect, norm = safer
        if norm < before or (norm <= before * (1 + _TIE * self.backend.eps) and not lied):
            self.accept(iterate, defect, norm)
        if lied:
            self.method = None  # whatever it would carry over is suspect
        if self._stop or norm <= self.tolerance:
            return
        if not norm < math.inf:
            self._stop = Status.NON_FINITE
        elif not (lied and self._fall_back()):
            can_tighten = self.target > self.backend.eps
            goes_on = self._stagnation.allows_more(
                norm / before, claimed, method.patience, can_tighten
            )
            if not (goes_on or self._fall_back()):
                self._stop = Status.STAGNATED

    def _fall_back(self) -> bool:
        if changed := self.preconditioner.fall_back(self.algorithm.is_flexible):
            self.method = None
        return changed

    def _advanced(self, solution: Pair) -> Iterate:
        assert self.form is not None
        return self.system.advance(self.iterate, self.form.lift(solution))

    def accept(self, iterate: Iterate, defect: Pair, norm: Real) -> None:
        self.iterate, self._defect, self.norm, self._at_zero = iterate, defect, norm, False

    def verified(self, iterate: Iterate) -> tuple[Iterate, Pair, Real]:
        defect = self.system.defect(iterate, self.rhs)
        # A part of the iterate that the operator ignores could hide an overflow.
        finite = self.system.norm(iterate.solution) < math.inf
        return iterate, defect, self.system.norm(defect) if finite else math.inf

    def current(self) -> tuple[Any, Any]:
        """A copy of the best iterate for the user."""
        x, y = map(self.backend.copy, self.iterate.solution)
        return self.export(Iterate((x, y), self.iterate.sums))

    def export(self, iterate: Iterate) -> tuple[Any, Any]:
        if self.outer:
            return self.outer(iterate)
        return self.backend.export(iterate.solution[0]), self.backend.export(iterate.solution[1])

    def release(self) -> None:
        """Let go of the large storage that is cheap to rebuild."""
        self.method = self._defect = None
