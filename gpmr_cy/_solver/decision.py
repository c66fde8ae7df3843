"""How a solve goes on after a cycle has fallen short: pure functions of what has happened so far.

`switching.py` has the comparison of one plan with the next.
"""

import enum
import math
from dataclasses import dataclass, replace
from typing import Self

from .._types import Real
from .result import Status

# The share of the residual that a cycle must remove to count as progress.
LEAST_PROGRESS = 1e-6  # if it was cut short: restarts may crawl for long, and then speed up
_LEAST_REFINEMENT = 0.1  # if it met its target: less than this is rounding noise
_LEAST_POLISH = 0.5  # if the residual is down to its rounding errors

# A recurrence that meets the target too soon is asked for this share of the tolerance instead.
_FIRST_MARGIN = 0.5
_TIGHTENING = 30  # two such steps cover the gap that lost orthogonality can open
_STRICTEST_MARGIN = 1e-3

_MOST_NORMS = 5  # changes of norm: each set of weights comes from a better iterate than the last

# A correction in a lower precision must leave at most this share of the residual, unless it gains
# this share of the digits of that precision: the 16-bit types have only two or three.
_LEAST_GAIN, _FEWEST_DIGITS = 1e-2, 0.4


class Action(enum.Enum):
    GO_ON = enum.auto()
    REFINE = enum.auto()
    """Go on, and aim somewhat below the tolerance."""
    TIGHTEN = enum.auto()
    """Go on, and aim far lower."""
    WAIT = enum.auto()
    """Go on without progress, since the method learns from such cycles."""
    LEAVE_SEARCH = enum.auto()
    """Go on by the algorithm's own method, in place of a shared or recycled search space."""
    GIVE_UP = enum.auto()

    # The others may turn out not to be available.
    REWEIGH = enum.auto()
    """Minimise in a norm that balances the rows of the best iterate."""
    DROP_WEIGHTS = enum.auto()
    """The user's rule may ask more of some rows than a balanced norm can deliver."""
    SAFER_FORM = enum.auto()
    """Apply a pair of solves on the right, or treat the user's solves as inexact."""
    NEXT_PLAN = enum.auto()
    GIVE_UP_FOR_MEMORY = enum.auto()
    """If the plan would take all but forever, and the better ones do not fit."""


@dataclass(frozen=True, kw_only=True)
class CycleReport:
    left: Real = 1
    """The share of the true residual that the cycle left."""
    met_target: bool = False
    """By the recurrence."""
    has_gap: bool = False
    """Whether the true residual was clearly above that of the recurrence."""
    is_exhausted: bool = False
    was_cut_short: bool = False
    is_too_slow: bool = False
    is_shared: bool = False
    """Whether it searched a space that serves other right-hand sides too."""
    patience: int = 0
    """The cycles in a row that its method may spend without progress."""
    can_aim_lower: bool = True
    is_at_floor: bool = False
    """Whether the best iterate is as good as the precision allows."""
    is_out_of_reach: bool = False
    """Whether no iterate near it could meet the tolerance."""
    is_misled: bool = False
    """Whether the norm in use hides a far larger backward error."""
    has_spent_weights: bool = False
    """Whether a balanced norm has brought the backward error down to rounding errors."""


@dataclass(frozen=True, kw_only=True)
class History:
    follows_a_run: bool = False
    """Whether even its first cycle is a restart, after those of another run."""
    norms: int = 0
    """The changes of norm."""
    margin: float = 1
    """The share of the tolerance that the recurrence is to reach."""
    idle_cycles: int = 0
    met_singularity: bool = False
    """Under the present plan."""
    was_singular: bool = False
    """Under an earlier one."""
    has_left_search: bool = False
    has_left_factors: bool = False
    """Whether refinement with the factors of the present plan has stopped gaining."""
    cycle_length: int | None = None
    """If a basis has ever been full."""
    most_steps: int | None = None
    """If memory has run out in a cycle, the steps that it had taken."""

    @property
    def can_reweigh(self) -> bool:
        return self.norms < _MOST_NORMS

    def after(self, action: Action) -> Self:
        match action:
            case Action.GO_ON:
                return replace(self, idle_cycles=0)
            case Action.REFINE:
                return replace(self, idle_cycles=0, margin=min(self.margin, _FIRST_MARGIN))
            case Action.TIGHTEN:
                return replace(self, margin=self.margin / _TIGHTENING)
            case Action.WAIT:
                return replace(self, idle_cycles=self.idle_cycles + 1)
            case Action.LEAVE_SEARCH:
                return replace(self, idle_cycles=0, margin=1, has_left_search=True)
            case Action.REWEIGH | Action.DROP_WEIGHTS:
                return replace(self, idle_cycles=0, margin=1, norms=self.norms + 1)
            case Action.NEXT_PLAN:
                fresh = replace(self, idle_cycles=0, margin=1, norms=min(self.norms, 1))
                was_singular = self.was_singular or self.met_singularity
                return replace(
                    fresh, met_singularity=False, was_singular=was_singular, has_left_factors=False
                )
        return self


def is_no_refinement(left: Real) -> bool:
    return left > 1 - _LEAST_REFINEMENT


def decide(cycle: CycleReport, history: History) -> list[Action]:
    """The driver takes the first of these that is available. The last always is."""
    actions = [Action.NEXT_PLAN, Action.GIVE_UP_FOR_MEMORY] if cycle.is_too_slow else []
    if cycle.is_at_floor:
        # Where cycles end by themselves they are short, and may yet hit an exact solution.
        is_worthwhile = cycle.is_exhausted or not cycle.is_out_of_reach
        has_gained = cycle.left <= 1 - _LEAST_POLISH
        return [*actions, Action.REFINE if is_worthwhile and has_gained else Action.GIVE_UP]
    # The residual of an inconsistent system looks hidden in every norm, so it gets only one.
    is_futile = history.met_singularity and history.norms and is_no_refinement(cycle.left)
    may_reweigh = history.can_reweigh and not is_futile
    if may_reweigh and cycle.met_target and cycle.has_spent_weights:
        actions.append(Action.DROP_WEIGHTS)  # what is left is in the heavy rows, which they hide
    if may_reweigh and (cycle.met_target or cycle.is_exhausted or cycle.is_misled):
        actions.append(Action.REWEIGH)
    if cycle.has_gap:
        actions.append(Action.SAFER_FORM)
    if again := _same_again(cycle, history):
        return [*actions, again]
    actions.append(Action.SAFER_FORM)
    if may_reweigh:
        actions += [Action.REWEIGH, Action.DROP_WEIGHTS] if history.norms else [Action.REWEIGH]
    return [*dict.fromkeys(actions), Action.LEAVE_SEARCH if cycle.is_shared else Action.GIVE_UP]


def _same_again(cycle: CycleReport, history: History) -> Action | None:
    """None if another cycle like the last would be of no use."""
    is_complete = cycle.met_target or (history.met_singularity and not cycle.was_cut_short)
    if not is_complete:
        if cycle.left <= 1 - LEAST_PROGRESS:
            return Action.GO_ON
        return Action.WAIT if history.idle_cycles < cycle.patience else None
    if not is_no_refinement(cycle.left):
        return Action.REFINE
    can_tighten = cycle.can_aim_lower and history.margin > _STRICTEST_MARGIN
    return Action.TIGHTEN if can_tighten and not history.met_singularity else None


@dataclass(frozen=True, kw_only=True)
class DirectReport:
    """Of a correction from the factors of the whole matrix."""

    left: Real = 0
    """The share of the true residual that it left."""
    error_left: Real = 0
    """That of the backward error."""
    is_enough: bool = False
    is_huge: bool = False


class Verdict(enum.Enum):
    KEEP = enum.auto()
    """Keep the iterate, and refine it if that is needed."""
    KEEP_AND_LEAVE = enum.auto()
    """Keep it if it is better, and go on in another way."""
    DISCARD = enum.auto()
    """Go on in another way, from the iterate before."""


def judge(step: DirectReport, is_singular: bool) -> Verdict:
    """The factors of a singular matrix amplify any inconsistency into a null vector."""
    if (step.is_huge and is_singular) or not step.left < math.inf:
        return Verdict.DISCARD
    has_gained = min(step.left, step.error_left) <= 1 - _LEAST_POLISH
    return Verdict.KEEP if step.is_enough or has_gained else Verdict.KEEP_AND_LEAVE


def may_blame_plan(history: History, has_sound_solves: bool) -> bool:
    """A null vector is the matrix's own if exact and accurate solves have met it, or two plans."""
    return not (history.met_singularity and (history.was_singular or has_sound_solves))


def is_precise_enough(left: Real, needed: Real, eps: float) -> bool:
    """For a correction in a lower precision, which has left this share of the residual."""
    return bool(left <= max(_LEAST_GAIN, eps**_FEWEST_DIGITS, 2 * needed))


@dataclass(frozen=True, kw_only=True)
class Ending:
    """What a run ended with."""

    status: Status
    seems_singular: bool = False
    met_singular_block: bool = False
    is_near_rounding: bool = False
    is_huge: bool = False
    """Whether the iterate dwarfs the load, and has rounding errors above the tolerance."""
    had_short_cycles: bool = False


def suspects_null_vectors(ending: Ending) -> bool:
    """Whether they could be why it has stagnated, or why its solution is huge. Stagnation is
    otherwise explained by short cycles or by rounding errors."""
    has_cause = ending.seems_singular or ending.met_singular_block
    if ending.status is not Status.STAGNATED:
        return ending.status is Status.CONVERGED and has_cause and ending.is_huge
    if ending.is_near_rounding:
        return ending.seems_singular or (has_cause and ending.is_huge)
    return has_cause or not ending.had_short_cycles


def prefers_last_resort(first: Ending, last: Ending, has_smaller_residual: bool) -> bool:
    """Whether its answer replaces that of the first run, which has converged or stagnated."""
    if first.status is Status.CONVERGED:
        return last.status is Status.CONVERGED and not last.is_huge
    return last.status is Status.CONVERGED or has_smaller_residual
