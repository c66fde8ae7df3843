"""The steps of one method between two true residuals."""

import math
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
        method, record, plans = self.method, self.monitor.iteration, self._plans
        shown, level, idle = self.best.shown_share(), math.inf, 0
        if steps := self.monitor.unwatched_steps:
            method.aim(target, min(steps, self.steps - self._done))
        while self._done < self.steps:
            if method.exhausted or not self._step():
                return False
            self._done += 1
            self.stop = record(shown(method.residual_norm), self._exported)
            if method.residual_norm <= target and method.drop_null_vectors() <= target:
                return True
            if method.residual_norm < (1 - LEAST_PROGRESS) * level:
                level, idle = method.residual_norm, 0
            elif not (idle := idle + 1) % _PLATEAU_STEPS:
                self.is_stuck = self._was_singular or method.is_singular()
            if plans and not (self.stop or self.is_stuck):
                self.is_too_slow = plans.is_too_slow(method.residual_norm, target)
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
            if self._done < 2 or not self.monitor.team.is_alone:
                raise
            self.steps, self.was_cut_short, self.ran_out_of_memory = self._done, True, True
        except Interrupted as stop:
            self.stop = REASONS[stop.args[0]]
        return False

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
