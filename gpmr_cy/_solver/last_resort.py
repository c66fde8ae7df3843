"""What follows a run that null vectors may have spoilt."""

from collections.abc import Callable
from typing import NamedTuple

from .._data.arrays import OutOfRangeError
from .._factors import SingularBlockError
from .._watch import OutOfTimeError
from .best import BestIterate
from .consistency import is_inconsistent
from .decision import Ending, History, prefers_last_resort, suspects_null_vectors
from .driver import Run
from .result import Status
from .verification import HUGE


class Answer(NamedTuple):
    run: Run
    status: Status
    is_inconsistent: bool | None = False
    """None if that could not be tested."""


def _is_huge(run: Run) -> bool:
    verifier, noise = run.best.verifier, run.best.checked.noise
    return bool(
        noise > verifier.tolerance and noise > verifier.backend.eps**HUGE * verifier.rhs_norm
    )


def _ending_of(run: Run, status: Status) -> Ending:
    return Ending(
        status=status,
        seems_singular=run.seems_singular,
        met_singular_block=bool(run.plans and run.plans.met_singular_block),
        is_near_rounding=run.best.is_near_rounding,
        is_huge=_is_huge(run),
        had_short_cycles=run.history.cycle_length is not None,
    )


def final_answer(run: Run, status: Status, finish: Callable[[Run], Status]) -> Answer:
    """A system that may be singular, and is not proven inconsistent, gets the last resort."""
    if status is Status.CONVERGED and not _is_huge(run):
        return Answer(run, status)
    if not suspects_null_vectors(ending := _ending_of(run, status)):
        return Answer(run, status)
    first = Answer(run, status, status is Status.STAGNATED and is_inconsistent(run))
    if first.is_inconsistent or not run.plans or run.plans.shortage:
        return first
    try:
        plans = run.plans.to_last_resort()
    except (SingularBlockError, MemoryError, OutOfRangeError, OutOfTimeError):
        return first
    if plans is None:
        return first
    # It starts from zero and without weights, since null vectors may dominate the best iterate.
    run.release()
    verifier, weighting = run.best.verifier, run.best.verifier.weighting
    verifier.weigh_by(None)
    history = History(follows_a_run=True, was_singular=True)
    last = Run(BestIterate(verifier), run.monitor, run.algorithm, plans, history)
    last.choose_norm()
    later = finish(last)
    if status is Status.STAGNATED:
        first = Answer(run, later, later is Status.STAGNATED and is_inconsistent(last))
    is_smaller = last.best.checked.norm + last.best.checked.noise < run.best.checked.norm
    if prefers_last_resort(ending, _ending_of(last, later), is_smaller):
        return Answer(last, later, first.is_inconsistent)
    verifier.weigh_by(weighting)
    return first
