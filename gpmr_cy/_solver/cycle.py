"""The steps of one method between two true residuals."""

import math
from collections.abc import Sequence
from typing import Any

from .._backends import NonFiniteError
from .._methods.method import Iteration
from .._operators.forms import AnyForm, StandardForm
from .._operators.system import Iterate
from .._teams import Interrupted
from .._types import Pair, Real
from .best import BestIterate
from .decision import LEAST_PROGRESS
from .monitor import REASONS, Monitor
from .plans import PlanSequence
from .result import Status

_PLATEAU_STEPS = 10  # without progress, after which the method is asked if it has met a null vector


class Cycle:
    """It corrects `best`, which does not change until the cycle is over.

    A plateau ends it once the system shows itself singular, or if it `was_singular` before.
    """

    def __init__(
        self,
        method: Iteration,
        form: AnyForm,
        steps: int,
        best: BestIterate,
        monitor: Monitor,
        plans: PlanSequence | None,
        was_singular: bool,
    ):
        self.method, self.form, self.steps, self.best = method, form, steps, best
        self.monitor, self._was_singular = monitor, was_singular
        self._plans = plans if plans and plans.may_be_left else None
        self._done = method.steps_carried_over
        self.stop: Status | None = None
        self.is_stuck = False
        """It ended on such a plateau."""
        self.is_too_slow = False
        """It ended because another plan promises more."""
        self.was_cut_short = False
        """It ran out of steps, or of memory."""
        self.ran_out_of_memory = False
        """Then `steps` are those that it took."""
        if plans:
            plans.rate.begin_cycle()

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
            self.method.drop_null_vectors()
        self.stop = self.monitor.pending_stop() or self.stop

    def _reaches(self, target: Real) -> bool:
        method, monitor, shown = self.method, self.monitor, self.best.shown_share()
        self._level, self._idle = math.inf, 0
        while self._done < self.steps:
            if method.exhausted or not (norms := self._steps(target)):
                return False
            if (count := self._until_decision(norms, target)) < len(norms):
                method.take_back(len(norms) - count)
            self._done += count
            self.stop = monitor.record(map(shown, norms[:count]), self._exported)
            if method.residual_norm <= target:
                if method.drop_null_vectors() <= target:
                    return True
                self._until_decision([method.residual_norm], target)
            if self._idle and not self._idle % _PLATEAU_STEPS:
                self.is_stuck = self._was_singular or method.is_singular()
            if self.stop or self.is_stuck:
                self.is_too_slow = False
            if self.stop or self.is_stuck or self.is_too_slow:
                return False
        self.was_cut_short = True
        return False

    def _until_decision(self, norms: Sequence[Real], target: Real) -> int:
        """Take note of steps with these residuals, up to the first that may end the cycle. Returns
        how many those are."""
        plans, share = self._plans, 1 - LEAST_PROGRESS
        for count, norm in enumerate(norms, 1):
            if norm <= target:
                return count
            if norm < share * self._level:
                self._level, self._idle = norm, 0
            else:
                self._idle += 1
            self.is_too_slow = plans is not None and plans.is_too_slow(norm, target)
            if self.is_too_slow or (self._idle and not self._idle % _PLATEAU_STEPS):
                return count
        return len(norms)

    def _steps(self, target: Real) -> Sequence[Real]:
        """The residual after each of the next few; none if the cycle cannot go on."""
        try:
            return self.method.run(
                target, min(self.monitor.unwatched_steps, self.steps - self._done)
            )
        except NonFiniteError:
            self.stop = Status.NON_FINITE
        except MemoryError:
            if self._done < 2 or not self.monitor.team.is_alone:
                raise
            self.steps, self.was_cut_short, self.ran_out_of_memory = self._done, True, True
        except Interrupted as stop:
            self.stop = REASONS[stop.args[0]]
        return ()

    def lifted(self, solution: Pair) -> Pair:
        """A solution of the form, as an increment of the user's unknowns."""
        if isinstance(self.form, StandardForm) and self.form.is_spent and self.form.remade:
            self.form = self.form.remade(self.best.residual(self.best.size))
        return self.form.lift(solution)

    def iterate(self) -> Iterate:
        """The one that the steps so far have led to."""
        return self.best.advanced(self.lifted(self.method.solution(self.best.size)))

    def _exported(self) -> tuple[Any, Any]:
        return self.best.export(self.iterate())
