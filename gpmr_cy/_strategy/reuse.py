"""What earlier solves say about the next: which plans fail, and when factors would pay."""

import contextlib
from collections.abc import Sequence
from typing import cast

from .. import _machine as machine
from .._blocks import EarlierFactors, WholeFactors
from .._data.arrays import OutOfRangeError
from .._factors import Factorised
from .._solver.plans import Candidate
from . import planner
from .constraints import Constraints
from .estimates import Tree
from .features import Features
from .thresholds import BACKING_OFF, FEWEST_STALE_STEPS, FORESIGHT, MOST_DRIFT


class Backoff:
    """Whether earlier factors are due another try. All the matrices of a sequence share one."""

    def __init__(self) -> None:
        self._failures = self._to_skip = 0

    def take_turn(self) -> bool:
        is_due, self._to_skip = not self._to_skip, max(self._to_skip - 1, 0)
        return is_due

    def note(self, has_served: bool) -> None:
        self._failures = 0 if has_served else self._failures + 1
        self._to_skip = BACKING_OFF**self._failures - 1


class Experience:
    """With one matrix. That with the values `before` is taken over, but for the counted work."""

    def __init__(self, features: Features, constraints: Constraints, before: "Experience | None"):
        self._features, self._constraints = features, constraints
        self.failed: frozenset[Tree] = before.failed if before else frozenset()
        self._backoff: Backoff = before._backoff if before else Backoff()
        self.solves, self._work = 0, 0.0

    def note(self, served: Candidate, iterations: int, left: Sequence[Candidate]) -> None:
        if left or not self.solves or self.failed:
            self._note_failures(served, left)
        self.solves += 1
        if self.may_leave(served):
            with contextlib.suppress(OutOfRangeError):
                self._work += served.work.of(iterations)

    def _note_failures(self, served: Candidate, left: Sequence[Candidate]) -> None:
        plan, others = served.specification, [cast(Tree, one.specification) for one in left]
        stale = [one for one in (*others, plan) if isinstance(one, EarlierFactors)]
        if stale and not self.solves:
            self._backoff.note(has_served=plan in stale)
        self.failed = self.failed.union(others).difference(stale, [plan])

    def may_leave(self, plan: Candidate) -> bool:
        """For whole factors, though it works."""
        is_free = _is_stale(plan) or not self._constraints.keeps_blocks
        return is_free and not (plan.is_direct or plan.is_final or WholeFactors() in self.failed)

    def calls_for_factors(self, plan: Candidate, columns: int) -> bool:
        """Whether they would have paid for themselves by the end of these columns."""
        if (solves := self.solves + columns) == 1:
            return False
        try:
            if self.solves:
                work = self._work * (FORESIGHT + (columns - 1) / self.solves)
            else:
                work = plan.work.setup + columns * plan.work.of(plan.work.iterations)
            terms = self._features, self._constraints
            return planner.repays_factors(*terms, work, solves, is_ordered=_is_stale(plan))
        except OutOfRangeError:
            return False

    def steps_with(self, old: Factorised) -> float:
        """The most that earlier factors get."""
        forecast = old.forecast()
        return planner.steps_for_earlier_factors(self._features, forecast) if forecast else 0

    def is_worth_trying(self, old: Factorised) -> bool:
        """As a preconditioner. If they fail, they stay in memory while new ones are computed."""
        if not (old.has_sound_pivots and (forecast := old.forecast())):
            return False
        if self.steps_with(old) < FEWEST_STALE_STEPS:
            return False
        try:
            matrix = self._features.whole_block().entries
            is_near = old.drift_to(matrix) <= MOST_DRIFT
        except OutOfRangeError:
            return False
        is_of_its_kind = matrix.precision.is_complex or not old.precision.is_complex
        return (
            is_near
            and is_of_its_kind
            and machine.has_room(forecast.bytes)
            and self._backoff.take_turn()
        )


def _is_stale(plan: Candidate) -> bool:
    return isinstance(plan.specification, EarlierFactors)
