"""Runs that have begun on one system, taken to their ends: together where that saves work."""

from collections.abc import Iterator, Sequence
from functools import partial

from .. import _watch as watch
from .._watch import OutOfTimeError
from . import direct
from .driver import Corrector, Run
from .mixed import Binder, LowerPrecision
from .recycling import Recycler
from .result import Status
from .shared_search import groups, recycled_cycle, share_cycle
from .shifts import share_first_cycle


def in_groups(
    runs: Sequence[Run], unfinished: Sequence[Run], are_shifted: bool, recycler: Recycler | None
) -> Iterator[Sequence[Run]]:
    """All the runs, in groups that have had their first cycle together, or else one by one."""
    left = dict.fromkeys(runs)
    try:
        direct_runs = list(filter(direct.is_due, unfinished))
        unfinished = [run for run in unfinished if run not in direct_runs]
        if len(direct_runs) > 1:
            direct.refine(direct_runs)
            left = {run: None for run in left if run not in direct_runs}
            yield direct_runs
        algorithm, options = runs[0].algorithm, runs[0].monitor.options
        if are_shifted and algorithm.shares_basis and options.inner_bits is None:
            share_first_cycle(unfinished)
            left = {}
            yield runs
        for group in () if are_shifted or len(unfinished) < 2 else groups(unfinished):
            share_cycle(group, recycler)
            left = {run: None for run in left if run not in group}
            yield group
    except OutOfTimeError as error:
        _expect_overdue(error)
    yield from ([run] for run in left)


def choose_norms(runs: Sequence[Run]) -> None:
    """Whole factors need none."""
    try:
        for run in runs:
            if not direct.is_due(run):
                run.choose_norm()
    except OutOfTimeError as error:
        _expect_overdue(error)


def finished(run: Run, bind: Binder | None = None, recycler: Recycler | None = None) -> Status:
    """Without `bind`, all its cycles are in its own precision."""
    status, inner_bits = Status.MAX_TIME, run.monitor.options.inner_bits
    recycler = None if not recycler or direct.is_due(run) else recycler
    corrector: Corrector = partial(_shortcut, recycler) if recycler else direct.by_factors
    if bind and inner_bits:
        corrector = LowerPrecision(run, inner_bits, bind, corrector)
    try:
        if recycler:
            recycler.guesses.improve(run)
        status = run.finish(corrector)
        if recycler:
            recycler.longest = max(recycler.longest, run.monitor.iterations)
        if recycler and status is Status.CONVERGED and not run.has_searched:
            recycler.guesses.learn_from(run)
    except OutOfTimeError as error:
        _expect_overdue(error)
    return status


def _expect_overdue(error: OutOfTimeError) -> None:
    """The monitors keep the time of the iterations, but a solve with a block can turn out to need
    factors in more digits. Any other such error came from a function of the user's."""
    if not watch.current().is_overdue:
        raise error


def _shortcut(recycler: Recycler, run: Run) -> bool:
    return direct.by_factors(run) or recycled_cycle(recycler, run)
