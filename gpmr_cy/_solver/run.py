"""The restart loop. Nothing here believes a residual that it has not recomputed."""

import math
from collections.abc import Callable
from typing import Any

from .._backends import NonFiniteError
from .._data.types import Pair, Scalar
from .._methods.method import Method
from .._operators.forms import Form
from .._operators.system import Iterate, System
from .monitor import Monitor
from .result import Status

_ALWAYS_FREE = 2**25  # bytes that a basis may take without asking the system
_MEMORY_SHARE = 0.6  # of free memory, when max_memory is not given
_LEAST_PROGRESS = 1e-6  # relative, of a cycle that was cut short by the size of the basis
_LEAST_REFINEMENT = 0.1  # likewise, of a cycle whose recurrence claimed success


class Run:
    """One right-hand side on its way to the tolerance. `iterate` is the best so far."""

    def __init__(
        self,
        system: System,
        rhs: Pair,
        tolerance: Scalar,
        monitor: Monitor,
        new_method: Callable[[Form], Method],
        guess: Iterate | None = None,
    ):
        self.system, self.backend = system, system.backend
        self.rhs, self.tolerance, self.monitor = rhs, tolerance, monitor
        self._new_method = new_method
        self.iterate = guess or system.zero()
        self._defect: Pair | None = system.defect(guess, rhs) if guess else None
        self._at_zero = guess is None
        self.norm: Scalar = system.norm(self._defect or rhs)
        self.method: Method | None = None
        self.form: Form | None = None
        self.cycles = 0
        self.basis_bytes = 0
        self.cycle_length: int | None = None  # if the basis ever had to be cut short
        self._stop: Status | None = None if self.norm < math.inf else Status.NON_FINITE
        self._fell_short = False

    def finish(self) -> Status:
        while (status := self.verdict()) is None:
            if self.cycles and (status := self.monitor.restart(self.norm, self.current)):
                return status
            try:
                method = self.start()
            except NonFiniteError:
                return Status.NON_FINITE
            self.iterate_with(method)
            self.conclude(method, method.solution(self.norm))
        return status

    def verdict(self) -> Status | None:
        if self.norm <= self.tolerance:
            return Status.CONVERGED
        return self._stop or self.monitor.limit_reached()

    @property
    def target(self) -> Scalar:
        """The relative residual at which a cycle ends. Past eps, a cycle gains nothing."""
        margin = 0.5 if self._fell_short else 1
        return max(margin * self.tolerance / self.norm, self.backend.eps)

    def start(self) -> Method:
        """Begin a cycle from the true residual."""
        backend, previous = self.backend, self.form
        if self._at_zero:
            residual, sign = (backend.copy(self.rhs[0]), backend.copy(self.rhs[1])), 1
        else:
            residual, sign = self._defect or self.system.defect(self.iterate, self.rhs), -1
        self._defect = None
        for half in residual:
            backend.divide(half, sign * self.norm)
        self.form = form = self.system.form(residual, self.target)
        if not self.method or type(previous) is not type(form) or self.method.sizes != form.sizes:
            self.method = self._new_method(form)
        self.steps = self._affordable_steps(self.method)
        self.method.start(form, self.steps)
        return self.method

    def _affordable_steps(self, method: Method) -> int:
        options = self.monitor.options
        steps = self.monitor.maxiter - self.monitor.iterations
        steps = min(steps, options.restart or steps)
        step_bytes = method.vectors_per_step * sum(method.sizes) * self.backend.itemsize
        budget = options.max_memory
        if budget is None:
            if step_bytes * min(steps + 1, sum(method.sizes)) <= _ALWAYS_FREE:
                return steps
            budget = max(_MEMORY_SHARE * self.backend.free_memory() + method.nbytes, 2 * step_bytes)
        if budget < 2 * step_bytes:
            raise ValueError(
                f"max_memory={budget} is too small: one step needs {2 * step_bytes} bytes"
            )
        return steps if budget >= (steps + 1) * step_bytes else int(budget // step_bytes) - 1

    def iterate_with(self, method: Method) -> None:
        """Step until the recurrence reaches the target, or a limit or hook ends the cycle."""
        target, scale, record = self.target, self.norm, self.monitor.iteration
        self.cycles += 1

        def build() -> tuple[Any, Any]:
            return self._exported(self._advanced(method.solution(scale)).solution)

        for _ in range(self.steps):
            if method.exhausted:
                return
            try:
                method.step()
            except NonFiniteError:
                self._stop = Status.NON_FINITE
                return
            self._stop = record(method.residual_norm * scale, build)
            if self._stop or method.residual_norm <= target:
                return
        self.cycle_length = self.steps

    def conclude(self, method: Method, solution: Pair) -> None:
        """Verify the cycle's iterate, keep it if it is better, and decide how to go on."""
        before, claimed = self.norm, method.residual_norm <= self.target
        self.basis_bytes = max(self.basis_bytes, method.nbytes)
        iterate, defect, norm = self._verified(solution)
        lied = not norm <= 2 * method.residual_norm * before
        if lied and not norm <= max(before / 2, self.tolerance) and method.retreat():
            safer = self._verified(method.solution(before))
            if not norm <= safer[2] * 0.99:
                iterate, defect, norm = safer
        if norm < before or (norm <= before * (1 + 8 * self.backend.eps) and not lied):
            self.iterate, self._defect, self.norm, self._at_zero = iterate, defect, norm, False
        self._fell_short = self._fell_short or claimed
        if self._stop or norm <= self.tolerance or (lied and self.system.fall_back()):
            return
        if not norm < math.inf:
            self._stop = Status.NON_FINITE
        elif norm > before * (1 - (_LEAST_REFINEMENT if claimed else _LEAST_PROGRESS)):
            self._stop = None if self.system.fall_back() else Status.STAGNATED

    def _advanced(self, solution: Pair) -> Iterate:
        assert self.form is not None
        return self.system.advance(self.iterate, self.form.lift(solution))

    def _verified(self, solution: Pair) -> tuple[Iterate, Pair, Scalar]:
        iterate = self._advanced(solution)
        defect = self.system.defect(iterate, self.rhs)
        # A part of the iterate that the operator ignores could hide an overflow.
        finite = self.system.norm(iterate.solution) < math.inf
        return iterate, defect, self.system.norm(defect) if finite else math.inf

    def current(self) -> tuple[Any, Any]:
        """A copy of the best iterate for the user."""
        return self._exported(tuple(map(self.backend.copy, self.iterate.solution)))

    def _exported(self, pair: Pair) -> tuple[Any, Any]:
        return self.backend.export(pair[0]), self.backend.export(pair[1])
