"""The steps of one method between two true residuals."""

from collections.abc import Callable
from typing import Any

from .._backends import NonFiniteError
from .._methods.method import AnyMethod
from .._teams import Interrupted
from .._types import Real
from .monitor import REASONS, Monitor
from .plans import PlanSequence
from .result import Status
from .stagnation import Plateau


class Cycle:
    """The monitor gets the relative residual times `scale`, and `build` for the iterate.

    A plateau ends the cycle once the system shows itself singular, or if it `was_singular` before.
    """

    def __init__(
        self,
        method: AnyMethod,
        steps: int,
        monitor: Monitor,
        scale: Real,
        build: Callable[[], tuple[Any, Any]],
        was_singular: bool,
        course: PlanSequence | None = None,
    ):
        self.method, self.steps = method, steps
        self._monitor, self._scale, self._build = monitor, scale, build
        self._was_singular, self._course = was_singular, course
        if course:
            course.rate.begin_cycle()
        self._done = method.steps_carried_over
        self.stop: Status | None = None
        self.is_stuck = False
        """It ended on such a plateau."""
        self.is_too_slow = False
        """It ended because the course has a better plan."""
        self.was_cut_short = False
        """It ran out of steps, or of memory, which lowers `steps`."""

    @property
    def is_full(self) -> bool:
        """Whether it has taken all the steps that its basis has room for."""
        return self._done >= self.steps

    @property
    def can_go_on(self) -> bool:
        return not (self.is_full or self.stop or self.method.exhausted)

    def run(self, target: Real) -> None:
        """Step until the recurrence reaches the target, or a limit or hook ends the cycle."""
        if not self._reaches(target):
            self.method.tame()
        self.stop = self._monitor.pending_stop() or self.stop

    def _reaches(self, target: Real) -> bool:
        method, record, plateau = self.method, self._monitor.iteration, Plateau()
        while self._done < self.steps:
            if method.exhausted or not self._step():
                return False
            self._done += 1
            self.stop = record(method.residual_norm * self._scale, self._build)
            if method.residual_norm <= target and method.tame() <= target:
                return True
            if plateau.goes_on(method.residual_norm):
                self.is_stuck = self._was_singular or method.is_singular()
            if self._course and not (self.stop or self.is_stuck):
                self.is_too_slow = self._course.is_too_slow(method.residual_norm, target)
            if self.stop or self.is_stuck or self.is_too_slow:
                return False
        self.was_cut_short = True
        return False

    def _step(self) -> bool:
        try:
            self.method.step()
            return True
        except NonFiniteError:
            self.stop = Status.NON_FINITE
        except MemoryError:
            if self._done < 2 or self.method.backend.team.comm is not None:
                raise
            self.steps, self.was_cut_short = self._done, True
        except Interrupted as stop:
            self.stop = REASONS[stop.args[0]]
        return False
