"""All that the planner knows about a system across ranks. Every rank has the same figures."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from ... import _watch as watch
from ..._backends import Backend
from ..._blocks import BlockSolve, Schur, Specification
from ..._cache import Cache, lazy
from ..._factors import SingularBlockError
from ..._operators.demand import Demand, backend_for
from ..._operators.setup import Setup
from ..._ranks.complement import RankComplement
from ..._ranks.engines import MissingPackageError
from ..._ranks.features import RankBlock, RankBlockFeatures, RankHalves
from ..._ranks.layout import levels
from ..._ranks.solves import RankSolve, complement_of, mirrored
from ..._ranks.spread import Spread
from ..._types import Array
from ..._watch import OutOfTimeError
from .. import trials
from ..features import Features


class RankFeatures(Features):
    """Nothing is analysed or split anew here, so there is no forecast, and no thin coupling."""

    has_thin_couplings = has_pins = False
    forecast = unconstrained = None

    def __init__(self, setup: Setup, halves: RankHalves):
        self._setup, self._halves = setup, halves
        M, A, B, N = halves
        self.sizes = M.matrix.size, N.matrix.size
        self.size, self.entries = sum(self.sizes), (A.nnz, B.nnz, M.matrix.nnz, N.matrix.nnz)
        self.is_zero = tuple(block.is_zero and block.matrix.size > 0 for block in (M, N))
        self.is_solved = not M.is_zero, not N.is_zero
        self.has_blocks, self.is_direct = True, 0 in self.sizes
        self.blocks = RankBlockFeatures(M), RankBlockFeatures(N)
        self.solves: Cache[tuple[int, Specification], BlockSolve] = Cache()
        self._measured: Cache[Hashable, float] = Cache()

    @property
    def is_factorised(self) -> tuple[bool, ...]:
        return tuple(not is_solved for is_solved in self.is_solved)

    def around(self, side: int) -> RankHalves:
        """With the block on that side second."""
        return self._halves if side else mirrored(self._halves)

    @lazy
    def complement(self) -> RankComplement | None:
        is_possible = 0 not in self.sizes and self.is_solved[self.leading]
        return complement_of(self.around(1 - self.leading)) if is_possible else None

    @lazy
    def whole_matrix(self) -> RankBlock:
        """Each rank has its rows of the first half, and then those of the second."""
        M, A, B, N = self._halves
        if 0 in self.sizes:
            return M
        return RankBlock("the matrix", Spread.joined([[M.matrix, A], [B, N.matrix]]))

    @lazy
    def whole(self) -> RankBlockFeatures:
        return RankBlockFeatures(self.whole_matrix)

    def solve(self, side: int, part: Specification) -> RankSolve:
        build = partial(RankSolve, part, self._setup.blocks[side], self.around(side))
        solve = self.solves.get((side, part), build)
        assert isinstance(solve, RankSolve)
        return solve

    def keep_only(self, plan: object) -> None:
        super().keep_only(plan)
        for name in ("complement", "whole", "whole_matrix"):
            vars(self).pop(name, None)
        self._halves.M.forget_measures()
        self._halves.N.forget_measures()

    def left_in_block(self, side: int, part: Specification, enough: float) -> float:
        def measure() -> float:
            M, inverse = self.around(side).N.matrix, self.solve(side, part).engine.solve
            sizes = np.where((diagonal := M.diagonal()) != 0, abs(diagonal) ** 0.5, 1)
            r = np.random.default_rng(M.team.rank).uniform(-1, 1, len(sizes))
            return self._left(lambda v: M @ inverse(v * sizes) / sizes, r, enough)

        return self._measure((side, part, enough), measure)

    def left_in_complement(self, first: Specification, schur: Schur, enough: float) -> float:
        def measure() -> float:
            assert self.complement
            (_, A, B, N), sizes = self.around(side := 1 - self.leading), self.complement.row_sizes()
            inverse, approximate = (
                self.solve(1 - side, first).engine,
                self.solve(side, schur).engine,
            )

            def step(r: Array) -> Array:
                y = approximate.solve(r * sizes)
                return np.asarray((N.matrix @ y - B @ inverse.solve(A @ y)) / sizes)

            return self._left(step, self._smooth(sizes), enough)

        return self._measure((first, schur, enough), measure)

    def _smooth(self, sizes: Array) -> Array:
        """For each row of the complement, the mean level of its unknowns in a search through the
        leading block, less the mean of all."""
        M, _, B, _ = self.around(1 - self.leading)
        weights = (B := abs(B)) @ np.ones(M.size)
        smooth = (B @ levels(M.matrix).astype(float) / np.where(weights != 0, weights, 1)).real
        total, weight = np.sum(M.team.gathered(((smooth * sizes).sum(), sizes.sum())), axis=0)
        return np.asarray(smooth - total / weight)

    def _left(self, step: Callable[[Array], Array], r: Array, enough: float) -> float:
        host: Backend[Any] = backend_for(self._setup, [], Demand(threads=1))
        with watch.Watch().active():  # a deadline would pass on one rank before the others
            return trials.share_left(host, step, r.astype(host.dtype), enough)

    def _measure(self, key: Hashable, measure: Callable[[], float]) -> float:
        try:
            with np.errstate(all="ignore"):
                return self._measured.get(key, measure)
        except (MemoryError, OutOfTimeError, SingularBlockError, MissingPackageError):
            return math.nan
