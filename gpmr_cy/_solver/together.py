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
from .._operators.forms import StandardForm
from .._operators.system import Iterate
from .._types import Pair
from .recycling import Recycler, work_of
from .run import Run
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
        alike = [run for run in waiting if run.has_norm_like(leader.weights)]
        group = alike[: math.ceil(len(alike) / math.ceil(len(alike) / width))]
        waiting = [run for run in waiting if run not in group]
        if len(group) >= FEWEST_SHARING:
            yield group


def _width(run: Run) -> int:
    """The columns that can share a pass over the heaviest map, and that fit in memory."""
    preconditioner, options = run.preconditioner, run.monitor.options
    system, solves = preconditioner.system, preconditioner.solves
    maps = system.A, system.B, *(solve.solve for solve in solves)
    if not (all(solve.is_built_in for solve in solves) and heaviest(maps).work >= _LEAST_WORK):
        return 1
    length = (
        sum(side.written.shape[0] for side in system.sides) if system.sides else sum(system.sizes)
    )
    steps = min(options.restart or _USUAL_STEPS, _USUAL_STEPS)
    each = (_OWN_VECTORS * sum(system.sizes) + 3 * steps * length) * run.backend.itemsize
    return affordable_items(run.backend, each, heaviest(maps).width, options.max_memory)


def share_cycle(runs: Sequence[Run], recycler: Recycler | None) -> bool:
    """One cycle for them all, if GCR applies. A single run takes one only to recycle."""
    leader = runs[0]
    if recycler and not leader.cycles:
        recycler.offer_norm(leader)
    for run in runs[1:]:
        run.follow(leader)
    try:
        pairs = zip(runs, Run.next_forms(runs), strict=True)
        if not (runs := [run for run, form in pairs if leader.algorithm.has_equation(form)]):
            return False
        return _search(
            runs, leader.algorithm.equation(leader.backend, runs[0].next_form()), recycler
        )
    except NonFiniteError:  # each run meets that again, and reports it
        return False


def _search(runs: Sequence[Run], equation: Equation[Any], recycler: Recycler | None) -> bool:
    backend, sharers = equation.backend, _sharers(runs[0], equation, len(runs))
    kept = recycler.space_for(runs[0], equation) if recycler and sharers == len(runs) else None
    if kept is None and len(runs) == 1:
        return False
    spaces = [kept or SearchSpace(backend, equation.length) for _ in range(0, len(runs), sharers)]
    size = spaces[0].size
    steps = _steps(runs, equation, size)
    search, forms = Search(equation), [run.next_form() for run in runs]
    own = [spaces[j // sharers] for j in range(len(runs))]
    found = search.join(forms, [run.target for run in runs], own) if steps else []
    members = {run: member for run, member in zip(runs, found, strict=False) if member}
    try:
        cycles = {
            run: run.search_with(member, steps, len(members), size)
            for run, member in members.items()
        }
        served = {run: members[run] for run in members if run.can_use(cycles[run], members[run])}
        left = {
            run: run.conclude_search(cycles[run], *found)
            for run, found in zip(served, _candidates(search, served), strict=True)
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


def _candidates(search: Search, members: dict[Run, GCR]) -> Iterator[tuple[Iterate, Pair]]:
    """The iterate of each, with its true residual negated."""
    if not (own := list(members.values())):
        return
    runs = list(members)
    solutions = search.solutions(own, [run.best.size for run in runs])
    increments = own[0].form.lifter([member.form for member in own], solutions)
    for first in range(0, len(runs), _VERIFIED_AT_ONCE):
        some = runs[first : first + _VERIFIED_AT_ONCE]
        iterates = [run.advanced(increments.pop(0)) for run in some]
        rhs = [run.verifier.rhs for run in some]
        yield from zip(iterates, runs[0].system.defects(iterates, rhs), strict=True)


def _sharers(run: Run, equation: Equation[Any], count: int) -> int:
    """The columns in each space. With inexact solves, sharing one saves hardly any steps."""
    if count == 1 or not isinstance(run.next_form(), StandardForm):
        return 1
    return int(min(max(work_of(equation) // (_WORK_A_SHARER * equation.length or 1), 1), count))


def _steps(runs: Sequence[Run], equation: Equation[Any], size: int) -> int:
    """As many as fit in memory, beside a space of that size and the columns' own vectors."""
    run, backend = runs[0], equation.backend
    each = max(backend.team.gathered(equation.entries)) * backend.itemsize
    own = _OWN_VECTORS * sum(run.system.sizes) * backend.itemsize * len(runs) * (len(runs) > 1)
    budget, most = (
        run.monitor.options.max_memory,
        min(run.most_steps, sum(backend.team.gathered(equation.length)) + 1),
    )
    return affordable_items(
        backend, each * len(runs), most, budget, own + (size + 2 * len(runs)) * each
    )
