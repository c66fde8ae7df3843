"""Cycles of GCR, whose search spaces serve several columns, or one solve after another.

They are shortcuts. Each run verifies its own iterate, and goes on by its own method if the cycle
has not served it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from .._backends import FEWEST_SHARING, NonFiniteError, heaviest
from .._methods.equations import Equation
from .._methods.gcr import GCR, Search
from .._methods.search_space import SearchSpace
from .._operators.forms import AnyForm, StandardForm
from .._operators.system import Iterate
from .._types import Pair, Real
from .cycle import Cycle
from .cycle_end import ALLOWED_GAP
from .decision import is_no_refinement
from .driver import Run
from .krylov import Krylov
from .recycling import Recycler, work_of
from .result import Status
from .storage import affordable_items

WIDEST = 32
"""Columns that are taken up at one time."""

_LEAST_WORK = 20_000  # multiply-adds in a step, below which sharing them saves nothing
# A space that is shared grows by a vector for each column in each step, and every product is
# projected off all of it. So a column joins for each so many multiply-adds a row.
_WORK_A_SHARER = 40
_USUAL_STEPS = 30  # what a column is given room for, at least
_VERIFIED_AT_ONCE = 8  # columns that share a pass over the matrix, and take a vector each for it
_OWN_VECTORS = 3  # of full length, that a column holds during a cycle besides its directions


def groups(runs: Sequence[Run]) -> Iterator[Sequence[Run]]:
    """Those that have yet to start, as far as they gain from starting together.

    They are found one at a time, so that the storage of each can be let go before the next.
    """
    waiting = [run for run in runs if run.verdict() is None]
    while (
        len(waiting) >= FEWEST_SHARING and (width := _width(leader := waiting[0])) >= FEWEST_SHARING
    ):
        alike = [run for run in waiting if run.best.has_norm_like(leader.best.weights)]
        group = alike[: math.ceil(len(alike) / math.ceil(len(alike) / width))]
        waiting = [run for run in waiting if run not in group]
        if len(group) >= FEWEST_SHARING:
            yield group


def _width(run: Run) -> int:
    """The columns that can share a pass over the heaviest map, and that fit in memory."""
    preconditioner, options = run.krylov.preconditioner, run.monitor.options
    system, solves = preconditioner.system, preconditioner.solves
    maps = system.A, system.B, *(solve.solve for solve in solves)
    if not (all(solve.is_built_in for solve in solves) and heaviest(maps).work >= _LEAST_WORK):
        return 1
    length = (
        sum(side.written.shape[0] for side in system.sides) if system.sides else sum(system.sizes)
    )
    steps = min(options.restart or _USUAL_STEPS, _USUAL_STEPS)
    each = (_OWN_VECTORS * sum(system.sizes) + 3 * steps * length) * run.best.backend.itemsize
    return affordable_items(run.best.backend, each, heaviest(maps).width, options.max_memory)


def recycled_cycle(recycler: Recycler, run: Run) -> bool:
    """A corrector, once it has its recycler."""
    return not run.history.has_left_search and share_cycle([run], recycler)


def share_cycle(runs: Sequence[Run], recycler: Recycler | None) -> bool:
    """One cycle for them all, if GCR applies. A single run takes one only to recycle."""
    leader = runs[0]
    if recycler and not leader.last_cycle:
        recycler.offer_norm(leader)
    for run in runs[1:]:
        run.use_norm(leader.best.verifier.weighting, leader.history.norms)
        run.use_solves(leader.krylov.preconditioner)
    try:
        pairs = zip(runs, Krylov.forms([run.krylov for run in runs], leader.target), strict=True)
        forms = {run: form for run, form in pairs if leader.algorithm.has_equation(form)}
        return bool(forms) and _search(forms, recycler)
    except NonFiniteError:  # each run meets that again, and reports it
        return False


def _search(forms: dict[Run, AnyForm], recycler: Recycler | None) -> bool:
    runs, first = list(forms), next(iter(forms.values()))
    equation = runs[0].algorithm.equation(backend := runs[0].best.backend, first)
    sharers = _sharers(first, equation, len(runs))
    kept = recycler.space_for(runs[0], equation) if recycler and sharers == len(runs) else None
    if kept is None and len(runs) == 1:
        return False
    spaces = [kept or SearchSpace(backend, equation.length) for _ in range(0, len(runs), sharers)]
    search, size = Search(equation), spaces[0].size
    steps, own = _steps(runs, equation, size), [spaces[j // sharers] for j in range(len(runs))]
    found = search.join(list(forms.values()), [run.target for run in runs], own) if steps else []
    members = {run: member for run, member in zip(runs, found, strict=False) if member}
    try:
        cycles = {run: _cycle(run, one, steps, len(members), size) for run, one in members.items()}
        served = {run: members[run] for run in members if _serves(run, cycles[run], members[run])}
        left = {
            run: _conclude(run, cycles[run], known)
            for run, known in zip(served, _iterates(search, served), strict=True)
        }
    except BaseException:
        if kept:
            kept.truncate(size)
        raise
    if recycler and kept:
        recycler.settle(equation, {members[run]: left.get(run) for run in members}, size)
    for team in search.teams:  # the members refer to the search
        team.members.clear()
    return bool(members)


def _cycle(run: Run, member: GCR, steps: int, columns: int, recycled: int) -> Cycle:
    form = run.krylov.take_form(run.target)
    run.krylov.forget()
    name, event = member.search.equation.name, run.algorithm.event_for(form, run.has_halves)
    event = event._replace(method=name, columns=columns, recycled=recycled)
    return run.cycle(member, form, steps, event)


def _serves(run: Run, cycle: Cycle, member: GCR) -> bool:
    """If not, the cycle is dropped. The algorithm's own method copes with singular systems."""
    is_finite = cycle.stop is not Status.NON_FINITE
    if is_finite and not (cycle.is_stuck or member.may_be_null):
        return True
    run.leave_search()
    run.stop(cycle.stop if is_finite else None)
    return False


def _conclude(run: Run, cycle: Cycle, known: tuple[Iterate, Pair]) -> Real | None:
    """The share of the residual that is left; None if half the digits claimed were false."""
    best, before = run.best, run.best.size
    run.conclude(cycle, known, is_shared=True)
    left: Real = best.size / before
    if best.is_enough:
        run.release()  # the next column's residual can take its place
    is_true = left <= ALLOWED_GAP * max(cycle.method.residual_norm, best.backend.eps) ** 0.5
    is_sound = is_true or best.verifier.passes(best.checked) or best.is_at_floor
    if not is_sound or is_no_refinement(left):
        run.leave_search()
    return left if is_sound else None


def _iterates(search: Search, members: dict[Run, GCR]) -> Iterator[tuple[Iterate, Pair]]:
    """The iterate of each, with its true residual negated."""
    if not (own := list(members.values())):
        return
    columns = [run.best for run in members]
    solutions = search.solutions(own, [best.size for best in columns])
    increments = own[0].form.lifter([member.form for member in own], solutions)
    for first in range(0, len(columns), _VERIFIED_AT_ONCE):
        some = columns[first : first + _VERIFIED_AT_ONCE]
        iterates = [best.advanced(increments.pop(0)) for best in some]
        rhs = [best.verifier.rhs for best in some]
        yield from zip(iterates, columns[0].system.defects(iterates, rhs), strict=True)


def _sharers(form: AnyForm, equation: Equation[Any], count: int) -> int:
    """The columns in each space. With inexact solves, sharing one saves hardly any steps."""
    if count == 1 or not isinstance(form, StandardForm):
        return 1
    return int(min(max(work_of(equation) // (_WORK_A_SHARER * equation.length or 1), 1), count))


def _steps(runs: Sequence[Run], equation: Equation[Any], size: int) -> int:
    """As many as fit in memory, beside a space of that size and the columns' own vectors."""
    run, backend = runs[0], equation.backend
    each = max(backend.team.gathered(equation.entries)) * backend.itemsize
    own = _OWN_VECTORS * sum(run.best.system.sizes) * backend.itemsize * len(runs) * (len(runs) > 1)
    budget, most = (
        run.monitor.options.max_memory,
        min(run.most_steps, sum(backend.team.gathered(equation.length)) + 1),
    )
    return affordable_items(
        backend, each * len(runs), most, budget, own + (size + 2 * len(runs)) * each
    )
