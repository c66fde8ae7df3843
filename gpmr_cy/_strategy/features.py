"""All that the planner knows about a system."""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _watch as watch
from .._blocks import (
    Block,
    BlockFeatures,
    BlockSolve,
    FieldSplit,
    Schur,
    Specification,
    WholeFactors,
)
from .._blocks.complement import Complement, obstacle
from .._blocks.field_split import paired
from .._cache import Cache, Once, lazy
from .._data import numbers
from .._data.arrays import OutOfRangeError, all_zero
from .._data.matrices import CsrMatrix, Matrix
from .._factors import SingularBlockError
from .._factors.factorize import FactorForecast
from .._operators.block_operator import setup_of
from .._operators.setup import Setup
from .._operators.whole import for_block, with_solve
from .._partition import Partition
from .._partition.splits import ConstraintSplit, first_field
from .._transposes import Lineage
from .._watch import OutOfTimeError
from . import trials


class Features:
    """They are plain numbers, so anything with the same attributes can stand in for a system.

    The expensive ones are measured when they are first read.
    """

    def __init__(self, setup: Setup):
        self._setup = setup
        self.sizes, self.size = setup.sizes, sum(setup.sizes)
        parts = setup.couplings.A, setup.couplings.B, *(block.matrix for block in setup.blocks)
        self.entries = tuple(map(_entries, parts))
        """Of `A`, `B`, `M` and `N`."""
        self.is_zero = tuple(map(numbers.is_zero, setup.shifts))
        """Of `lam M` and `mu N`."""
        self.is_solved = tuple(
            block.matrix is not None and block.size > 0 and not is_zero
            for block, is_zero in zip(setup.blocks, self.is_zero, strict=True)
        )
        """Whether each block is a matrix that takes part in the system."""
        self.has_blocks = any(block.matrix for block in setup.blocks)
        self.blocks = tuple(map(BlockFeatures, setup.blocks))
        self.has_thin_couplings = setup.couplings.is_thin
        self.has_pins, self.is_direct = setup.has_pins, setup.is_direct
        self._for_factors: Once[Setup] = Once()
        self._by_constraints: Once[tuple[Partition, Features]] = Once()
        self._is_too_large = False  # to analyse
        self.solves: Cache[tuple[int, Specification], BlockSolve] = Cache()
        """No feature: by side, the solves that have been measured or planned."""
        self._measured: Cache[Hashable, float] = Cache()

    @property
    def is_factorised(self) -> tuple[bool, ...]:
        """Whether each block has no factors left to compute."""
        return tuple(side not in self._setup.pending for side in range(2))

    @lazy
    def leading(self) -> int:
        """The side to eliminate: the nonzero one, that with a sound diagonal, or the larger."""

        def merit(side: int) -> tuple[bool, bool, int]:
            is_sound = not self.is_solved[side] or self.blocks[side].has_definite_diagonal
            return self.sizes[side] > 0 and not self.is_zero[side], is_sound, self.sizes[side]

        return max(range(2), key=merit)

    @lazy
    def complement(self) -> Complement | None:
        """The Schur complement of the other side, if it has one."""
        around = self._setup.surroundings[1 - self.leading]
        return None if 0 in self.sizes or obstacle(around) else Complement(around)

    @lazy
    def whole(self) -> BlockFeatures:
        return BlockFeatures(self.whole_block())

    @lazy
    def unconstrained(self) -> BlockFeatures | None:
        """Of the whole matrix without its constraints, if its diagonal shows any."""
        matrix = self.whole_block().entries
        if (first := first_field(self.whole_block().traits)) is None:
            return None
        rows = np.flatnonzero(first)
        return BlockFeatures(Block("M", len(rows), matrix.take(rows, rows)))

    def regrouped(self) -> "Features":
        """Of the unknowns against the constraints that the diagonal shows, as two fields."""
        return self.by_constraints()[1]

    def by_constraints(self) -> "tuple[Partition, Features]":
        """No feature, but with the split that `regrouped` is measured on."""

        def build() -> tuple[Partition, Features]:
            split = ConstraintSplit.of(self.whole_block())
            return split, Features(setup_of(split.operator))

        return self._by_constraints.get(build)

    def given(self) -> FieldSplit:
        """No feature: the system's own solves."""
        return self._setup.specification

    def left_in_block(self, side: int, part: Specification, enough: float) -> float:
        """The share of a right-hand side for that block which a few steps with this solve leave.
        They end as soon as that is small `enough`."""

        def measure() -> float:
            return trials.left_in_block(self.solve(side, part), self._setup, enough)

        return self._measure((side, part, enough), measure)

    def left_in_complement(self, first: Specification, schur: Schur, enough: float) -> float:
        """Likewise for the Schur complement, with that solve for the leading block."""

        def measure() -> float:
            assert self.complement
            solves = self.solve(side := 1 - self.leading, schur), self.solve(self.leading, first)
            sizes = self.complement.row_sizes()
            return trials.left_in_complement(*solves, self._setup, side, sizes, enough)

        return self._measure((first, schur, enough), measure)

    def _measure(self, key: Hashable, measure: Callable[[], float]) -> float:
        """NaN if a part cannot be built, which building its plan will find out again and report."""
        try:
            with watch.phase("measuring"), np.errstate(all="ignore"):
                return self._measured.get(key, measure)
        except (MemoryError, OutOfTimeError, OutOfRangeError, SingularBlockError):
            return math.nan

    def solve(self, side: int, part: Specification) -> BlockSolve:
        """No feature, but what those are measured on. Plans share it."""
        if part == (given := self._setup.solves[side]).specification:
            return given
        return self.solves.get((side, part), partial(part.build, self._setup.surroundings[side]))

    def with_solves(self, plan: FieldSplit) -> Setup:
        """No feature: the system with these solves, which have worked only for measurements."""
        first, second = itertools.starmap(self.solve, enumerate(paired(plan.parts)))
        return replace(self._setup, solves=(first, second))

    def keep_only(self, plan: object) -> None:
        """Let go of what has been measured, but for the parts of this plan."""
        self.solves.keep_only(
            *enumerate(paired(plan.parts) if isinstance(plan, FieldSplit) else ())
        )
        if not isinstance(plan, ConstraintSplit):
            self._by_constraints = Once()

    @property
    def forecast(self) -> FactorForecast | None:
        """Of the factors of the whole matrix, by their analysis. None if that cannot be finished,
        which building them will find out again and report."""
        factors = self.whole_factors().solves[0].factors
        try:
            return factors.forecast() if factors and not self._is_too_large else None
        except (MemoryError, OutOfTimeError) as error:
            self._is_too_large = isinstance(error, MemoryError)
            return None

    def whole_factors(self) -> Setup:
        """No feature, but what `forecast` is measured on."""

        def build() -> Setup:
            block = self.whole_block()
            if block is self._setup.blocks[0] and self._setup.shifts == (1, 1):
                return with_solve(self._setup, WholeFactors())
            return for_block(block, WholeFactors())

        return self._for_factors.get(build)

    def forget_factors(self) -> None:
        """Another plan has been chosen. Their forecast and their analysis are kept."""
        if self._for_factors.is_built and (factors := self.whole_factors().solves[0].factors):
            factors.drop_draft()
            if factors.is_ready:
                self._for_factors = Once()

    def whole_block(self) -> Block:
        """No feature, but what `whole` is measured on. Plans for the whole matrix share it."""
        return self._whole_block

    @lazy
    def _whole_block(self) -> Block:
        setup = self._setup
        for block, shift in zip(setup.blocks, setup.shifts, strict=True):
            if block.size == self.size and block.matrix and (shift == 1 or block.is_zero):
                return block
        matrix = CsrMatrix.sharing("the matrix", setup.assembled(), is_canonical=True)
        lineage = setup.lineage.get("whole", Lineage)
        halves = [block.points for block in setup.blocks if block.points is not None]
        points = np.concatenate(halves) if halves else None
        return Block(
            "M", self.size, matrix, all_zero(matrix.values), lineage=lineage, points=points
        )


def _entries(block: object) -> int:
    if not isinstance(block, Matrix):
        return 0
    return block.values.size if isinstance(block, CsrMatrix) else int((block.values != 0).sum())
