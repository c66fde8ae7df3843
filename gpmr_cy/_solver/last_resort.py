"""What follows a run that null vectors may have spoilt."""

from collections.abc import Callable
from typing import NamedTuple

from .._data.arrays import OutOfRangeError
from .._factors import SingularBlockError
from .._watch import OutOfTimeError
from .consistency import is_inconsistent
from .events import Reason
from .result import Status
from .run import Run

_HUGE = 0.7  # a power of eps: larger rounding errors come from terms 50,000 times the load


class Ending(NamedTuple):
    run: Run
    """The one that has the answer."""
    status: Status
    is_inconsistent: bool | None = False
    """None if that could not be tested."""


def is_huge(run: Run) -> bool:
    """Whether its iterate dwarfs the load, and has rounding errors above the tolerance."""
    verifier = run.verifier
    return bool(
        run.best.noise > max(run.backend.eps**_HUGE * verifier.rhs_norm, verifier.tolerance)
    )


def _suspects_null_vectors(run: Run, status: Status) -> bool:
    """Whether they could be why it has stagnated, or why its solution is huge.

    Stagnation is otherwise explained by short cycles or by rounding errors.
    """
    has_cause = run.seems_singular or bool(
        run.course and any(event.reason is Reason.SINGULAR for event in run.course.left)
    )
    if status is not Status.STAGNATED:
        return status is Status.CONVERGED and has_cause and is_huge(run)
    if run.is_near_rounding:
        return run.seems_singular or (has_cause and is_huge(run))
    return has_cause or run.cycle_length is None


def looked_into(run: Run, status: Status, finish: Callable[[Run], Status]) -> Ending:
    """A system that may be singular, and is not proven inconsistent, gets the last resort. The
    first answer stands unless that one is better."""
    if not _suspects_null_vectors(run, status):
        return Ending(run, status)
    first = Ending(run, status, status is Status.STAGNATED and is_inconsistent(run))
    if first.is_inconsistent or not run.course or run.course.shortage:
        return first
    try:
        course = run.course.to_last_resort()
    except (SingularBlockError, MemoryError, OutOfRangeError, OutOfTimeError):
        return first
    if course is None:
        return first
    weighting = run.verifier.weighting
    ending = finish(last := run.anew(course))
    if ending is Status.CONVERGED and not (status is Status.CONVERGED and is_huge(last)):
        return Ending(last, ending)
    if status is Status.STAGNATED:
        first = Ending(run, ending, ending is Status.STAGNATED and is_inconsistent(last))
        if last.best.norm < run.best.norm:
            return Ending(last, ending, first.is_inconsistent)
    run.verifier.weigh_by(weighting)
    return first
