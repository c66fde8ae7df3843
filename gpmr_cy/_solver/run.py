"""The restart loop. Nothing here believes a residual that it has not recomputed."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from .._backends import Backend, NonFiniteError
from .._methods.method import Method
from .._operators.forms import Form
from .._operators.system import Iterate, System
from .._teams import Interrupted
from .._types import Pair, Scalar
from .monitor import REASONS, Monitor
from .result import Status

_ALWAYS_FREE = 2**25  # bytes that a basis may take without asking the system
_MEMORY_SHARE = 0.6  # of free memory, when max_memory is not given
_LEAST_PROGRESS = 1e-6  # relative, of a cycle that was cut short by the size of the basis
_LEAST_REFINEMENT = 0.1  # likewise, of a cycle whose recurrence claimed success
_STRICTEST_MARGIN = 1e-3


class Recipe(Protocol):
    """How a solver turns a residual into a form, and a form into a method."""

    @property
    def _is_flexible(self) -> bool: ...

    def _form(self, system: System, rhs: Pair, accuracy: Scalar) -> Form: ...

    def _new_method(self, backend: Backend, form: Form) -> Method: ...


class Run:
    """One right-hand side on its way to the tolerance. `iterate` is the best so far."""

    def __init__(
        self,
        system: System,
        rhs: Pair,
        tolerance: Scalar,
        monitor: Monitor,
        recipe: Recipe,
        guess: Iterate | None = None,
    ):
        self.system, self.backend = system, system.backend
        self.rhs, self.tolerance, self.monitor = rhs, tolerance, monitor
        self._recipe = recipe
        self.iterate = guess or system.zero()
        self._defect: Pair | None = system.defect(guess, rhs) if guess else None
        self._at_zero = guess is None
        self.norm: Scalar = system.norm(self._defect or rhs)
        self.scale: Scalar = 1
        """What the monitor is to multiply norms by, where this run refines another."""
        self.outer: Callable[[Iterate], tuple[Any, Any]] | None = None
        """Likewise, what turns its iterates into the user's."""
        self.method: Method | None = None
        self.form: Form | None = None
        self.cycles = 0
        self.basis_bytes = 0
        self.cycle_length: int | None = None  # if the basis ever had to be cut short
        self._stop: Status | None = None if self.norm < math.inf else Status.NON_FINITE
        self._margin = 1.0
        self._idle_cycles = 0
        self._most_steps = monitor.options.restart or monitor.maxiter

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
    def target(self) -> Scalar:
        """The relative residual at which a cycle ends. Past eps, a cycle gains nothing."""
        return max(self._margin * self.tolerance / self.norm, self.backend.eps)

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

    def start(self) -> Method:
        """Begin a cycle from the true residual."""
        backend, previous = self.backend, self.form
        self.form = form = self._recipe._form(self.system, self.residual(), self.target)
        if not self.method or type(previous) is not type(form) or self.method.sizes != form.sizes:
            self.method = self._recipe._new_method(backend, form)
        self.steps = self._affordable_steps(self.method)
        self.method.start(form, self.steps)
        return self.method

    def _affordable_steps(self, method: Method) -> int:
        options = self.monitor.options
        steps = self._most_steps
        length = max(self.backend.team.gathered(sum(method.sizes)))
        fixed, step = (
            count * length * self.backend.itemsize
            for count in (method.fixed_vectors + method.vectors_per_step, method.vectors_per_step)
        )
        budget = options.max_memory
        if budget is None:
            if step * min(steps, length) <= _ALWAYS_FREE:
                return steps
            free = self.backend.free_memory(beside=method.nbytes)
            budget = max(_MEMORY_SHARE * free, fixed + step)
        if budget < fixed + step:
            raise ValueError(
                f"max_memory={budget} is too small: one step needs {fixed + step} bytes"
            )
        return steps if budget >= fixed + steps * step else int((budget - fixed) // step)

    def iterate_with(self, method: Method) -> None:
        """Step until the recurrence reaches the target, or a limit or hook ends the cycle."""
        self._steps_of(method)
        self._stop = self.monitor.pending_stop() or self._stop

    def _steps_of(self, method: Method) -> None:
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

    def conclude(self, method: Method, solution: Pair) -> None:
        """Verify the cycle's iterate, keep it if it is better, and decide how to go on."""
        before, claimed = self.norm, method.residual_norm <= self.target
        self.basis_bytes = max(self.basis_bytes, method.nbytes)
        iterate, defect, norm = self.verified(self._advanced(solution))
        lied = not norm <= 2 * method.residual_norm * before
        poor = not norm <= (self.tolerance if lied else max(before, self.tolerance))
        if poor and method.retreat():
            safer = self.verified(self._advanced(method.solution(before)))
            if not norm <= safer[2] * 0.99:
                iterate, defect, norm = safer
        if norm < before or (norm <= before * (1 + 8 * self.backend.eps) and not lied):
            self.accept(iterate, defect, norm)
        if lied:
            self.method = None  # whatever it would carry over is suspect
        if self._stop or norm <= self.tolerance:
            return
        if not norm < math.inf:
            self._stop = Status.NON_FINITE
        elif not (lied and self.system.fall_back(self._recipe._is_flexible)):
            self._judge(norm / before, claimed, method.patience)

    def _judge(self, reduction: Scalar, claimed: bool, patience: int) -> None:
        """A recurrence that claimed success too soon is given a stricter target, for a while."""
        if reduction <= 1 - (_LEAST_REFINEMENT if claimed else _LEAST_PROGRESS):
            self._margin = min(self._margin, 0.5) if claimed else self._margin
            self._idle_cycles = 0
        elif not claimed and self._idle_cycles < patience:
            self._idle_cycles += 1
        elif claimed and self._margin > _STRICTEST_MARGIN and self.target > self.backend.eps:
            self._margin /= 30
        elif self.system.fall_back(self._recipe._is_flexible):
            self.method = None
        else:
            self._stop = Status.STAGNATED

    def _advanced(self, solution: Pair) -> Iterate:
        assert self.form is not None
        return self.system.advance(self.iterate, self.form.lift(solution))

    def accept(self, iterate: Iterate, defect: Pair, norm: Scalar) -> None:
        self.iterate, self._defect, self.norm, self._at_zero = iterate, defect, norm, False

    def verified(self, iterate: Iterate) -> tuple[Iterate, Pair, Scalar]:
        defect = self.system.defect(iterate, self.rhs)
        # A part of the iterate that the operator ignores could hide an overflow.
        finite = self.system.norm(iterate.solution) < math.inf
        return iterate, defect, self.system.norm(defect) if finite else math.inf

    def current(self) -> tuple[Any, Any]:
        """A copy of the best iterate for the user."""
        copies = tuple(map(self.backend.copy, self.iterate.solution))
        return self.export(Iterate(copies, self.iterate.sums))

    def export(self, iterate: Iterate) -> tuple[Any, Any]:
        if self.outer:
            return self.outer(iterate)
        return self.backend.export(iterate.solution[0]), self.backend.export(iterate.solution[1])

    def release(self) -> None:
        """Let go of the large storage that is cheap to rebuild."""
        self.method = self._defect = None
