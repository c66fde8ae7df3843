"""What a sequence of solves keeps from one to the next: a search space, within a bound."""

import contextlib
import math
import threading
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from .._backends import SPARSE_WIDTH, Map, heaviest
from .._methods.equations import Equation, SchurEquation
from .._methods.gcr import GCR
from .._methods.least_squares import NEARLY_NULL
from .._methods.search_space import SearchSpace
from .._operators.setup import Setup
from .._operators.system import Values
from .._operators.weights import Weighting, Weights
from .._types import Array, Real
from .budget import Budget, Prices, Upkeep
from .driver import Run
from .guesses import Guesses
from .options import Options
from .storage import recyclable

_RECENT = 4  # solutions that are kept in any case, since the next is often like them
_WORK_A_ROW = 30  # assumed for a function of the user's


def work_of(equation: Equation[Any]) -> float:
    """The multiply-adds of a product, on all processes."""
    maps = [f for f in equation.maps if f]
    own = sum(_WORK_A_ROW * max(f.shape) if f.work == math.inf else f.work for f in maps)
    return sum(equation.backend.team.gathered(own))


@contextlib.contextmanager
def recycler_for(setup: Setup) -> Iterator["Recycler | None"]:
    """That of the set-up's whole lineage. None while another solve is using it."""
    recycler: Recycler = setup.lineage.get("recycler", Recycler)
    with contextlib.ExitStack() as cleanup:
        if is_mine := recycler.lock.acquire(blocking=False):
            cleanup.callback(recycler.lock.release)
        if not all(setup.new_team().gathered(is_mine)):
            yield None
            return
        yield recycler
        recycler.end_solve()


class Recycler:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.guesses = Guesses()
        """For the solves that GCR does not serve."""
        self.longest = 0
        """The most iterations that a solve has taken."""
        self._kind: Hashable = None
        self.space: SearchSpace | None = None
        self._upkeep: Upkeep | None = None
        self._most = self._renewed = 0  # the vectors that fit, and those renewed for this solve
        self._values: Values | None = None  # those for which the space's images are right
        self._dense: dict[int, Map] = {}
        self._saving = 0.0  # in a step, by those dense couplings
        self._weights: Weights | None = None
        self._recent: list[Array] = []  # the coordinates of their right-hand sides

    def offer_norm(self, run: Run) -> None:
        """A solve whose norm is nearly that of the space takes that one."""
        best, weights = run.best, self._weights
        if self.space and best.weights is not weights and best.has_norm_like(weights):
            weighting = Weighting(weights, best.backend) if weights else None
            run.use_norm(weighting, int(weighting is not None))

    @property
    def _capacity(self) -> int:
        return min(self._upkeep.budget.capacity, self._most) if self._upkeep else 0

    def space_for(self, run: Run, equation: Equation[Any]) -> SearchSpace | None:
        """With images that are right for this equation. None if recycling has not paid."""
        backend, setup = run.best.backend, run.krylov.preconditioner.system.setup
        if self.longest < equation.fewest_steps:
            return None
        kind = equation.kind, backend.key, backend.threads, tuple(map(type, setup.solves))
        if any(backend.team.gathered(kind != self._kind)) or not self.space:
            length = sum(backend.team.gathered(equation.length))
            pace = min(backend.team.gathered(equation.pace))
            prices = Prices(work_of(equation), max(length, 1))
            self._kind, self._upkeep, self._renewed = kind, Upkeep(prices, Budget(prices, pace)), 0
            self.space, self._recent = SearchSpace(backend, equation.length), []
            self._values = None
        self._most = recyclable(backend, equation.entries, run.monitor.options)
        is_current = run.best.weights is self._weights
        if not self._capacity or (run.last_cycle and self.space.size and not is_current):
            return None
        self.space.move_to(backend)
        if self.space.size > self._capacity:
            self._truncate(self._capacity)
        values = run.krylov.preconditioner.system.values
        if any(backend.team.gathered(values != self._values)) or not is_current:
            self._renew(equation, self._new_solves(run))
        self._values, self._weights = values, run.best.weights
        if isinstance(equation, SchurEquation):
            equation.A, equation.B = self._dense.get(0, equation.A), self._dense.get(1, equation.B)
            self._assemble(run.monitor.options, equation)
        return self.space

    def _new_solves(self, run: Run) -> float:
        """The work of the built-in solves whose blocks have changed, on all processes."""
        own, old = run.krylov.preconditioner.system.values, self._values
        changed = zip(
            run.krylov.preconditioner.solves, own.blocks, (old or own).blocks, strict=True
        )
        maps = [solve.solve for solve, new, was in changed if solve.is_built_in and new != was]
        return sum(
            run.best.backend.team.gathered(sum(f.work for f in maps if f and f.work < math.inf))
        )

    def _assemble(self, options: Options, equation: SchurEquation) -> None:
        """On a short interface, a dense coupling is a fraction of the factors that it reads. It is
        not made within a bound of the user's on the vectors or the time."""
        assert self._upkeep is not None
        backend, maps = equation.backend, [equation.A, equation.B]
        is_free = isinstance(options.recycle, bool | np.bool_) and options.max_time is None
        if not is_free or not backend.team.is_alone:
            return
        for i, f in enumerate(maps):
            fits = f.width > SPARSE_WIDTH and recyclable(backend, math.prod(f.shape), options) > 3
            if fits and self._upkeep.allows_assembling(f.work, f.shape):
                self._dense[i] = maps[i] = equation.assembled(f)
                self._saving += f.work - math.prod(f.shape)
        equation.A, equation.B = maps

    def _renew(self, equation: Equation[Any], new_solves: float) -> None:
        """The most useful directions, with their images under the new operator."""
        assert self.space is not None and self._upkeep is not None
        upkeep, self._dense, self._saving = self._upkeep, {}, 0
        is_wide = all(equation.backend.team.gathered(heaviest(equation.maps).width > SPARSE_WIDTH))
        count = upkeep.renewable(is_wide, new_solves)
        if self.space.size > count and not self._shrink(equation, count):
            self._truncate(count)
        ps = [equation.backend.copy(direction[0]) for direction in self.space.directions]
        space = SearchSpace(equation.backend, equation.length)
        if ps:
            space.add(*equation.expand(ps))
        upkeep.budget.pay(upkeep.prices.renewing(len(ps), is_wide))
        self._renewed = len(ps)
        # Little has changed, so the same coordinates still stand for about the same solutions.
        self.space, self._recent = space, [t[: space.size] for t in self._recent]

    def settle(self, equation: Equation[Any], left: Mapping[GCR, Real | None], size: int) -> None:
        """After a cycle that began with a space of that size, and left these shares of the
        residuals. None is for a cycle that failed: the operator may be singular, or may have
        changed unannounced."""
        assert self.space is not None and self._upkeep is not None
        space, upkeep = self.space, self._upkeep
        for member, share in left.items() if len(left) == 1 else ():
            upkeep.pay_for_cycle(size, member.steps, self._saving, 1 if share is None else share)
            if share is not None and space.size:
                self._recent = [member.t, *self._recent][: min(_RECENT, (self._capacity + 2) // 3)]
        if None in left.values():
            self._truncate(size)
            self._values = None
            return
        is_regular = space.condition < equation.backend.eps**-NEARLY_NULL
        if self._capacity < min(space.size, self._most):
            upkeep.budget.double_if_it_paid()
        if space.size > (capacity := self._capacity) or not is_regular:
            # A space that grows slowly is given room, so that it need not be chosen from each time.
            room = capacity // 4 if 4 * (space.size - size) <= capacity else 0
            if not self._shrink(equation, capacity - room):
                self._truncate(capacity if is_regular else size)

    def _shrink(self, equation: Equation[Any], count: int) -> bool:
        """To the recent solutions and the most useful directions; or the oldest, if choosing
        would not pay. False if neither does."""
        assert self.space is not None and self._upkeep is not None
        count = min(count, size := self.space.size)
        for is_chosen in (True, False) if count else ():
            if self._upkeep.allows_shrinking(size, count, is_chosen):
                centre = equation.centre if is_chosen else None
                self.space, self._recent = self.space.distilled(count, self._recent, centre)
                return True
        return False

    def _truncate(self, size: int) -> None:
        assert self.space is not None
        if self.space.size > 2 * size:
            self.space = self.space.truncated(size)
        self.space.truncate(size)
        self._recent = [t[:size] for t in self._recent]

    def end_solve(self) -> None:
        if self._upkeep:
            self._upkeep.close(self._renewed or self._capacity)
        self._renewed = 0
