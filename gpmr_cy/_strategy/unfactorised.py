"""Splits of a square matrix that are not to be factorised, or only in part."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._blocks import AMG, LU, Block, BlockFeatures, Schur, Specification
from .._blocks.registry import built_in
from .._data.arrays import OutOfRangeError
from .._data.matrices import Matrix
from .._factors.balanced import Balanced
from .._operators.block_operator import setup_of, with_setup
from .._operators.setup import Setup
from .._partition.bisection import bisect
from .._partition.candidates import splitting
from .._partition.partition import Partition
from .._partition.search import one_block
from .planner import has_expensive_factors


class Wishes(NamedTuple):
    """The built-in solves that were asked for, if any."""

    M: Specification | None = None
    N: Specification | None = None

    @classmethod
    def checked(cls, M_solve: Any, N_solve: Any) -> Self:
        wishes = []
        for name, solve in (("M_solve", M_solve), ("N_solve", N_solve)):
            wishes.append(wish := built_in(solve, name))
            if solve is not None and wish is None:
                raise TypeError(
                    f"{name} must be 'lu', 'amg', 'schur' or their settings, since the blocks are "
                    "not yet known; give your own solves to BlockOperator"
                )
        return cls(*wishes)

    @property
    def are_exact(self) -> bool:
        return all(isinstance(wish, LU | None) for wish in self)

    def in_setup(self, setup: Setup) -> Setup:
        return setup.with_requests(self)

    def granted(self, split: Partition) -> Partition:
        """The same split, whose operator now has these solves."""
        if any(self):
            split.operator = with_setup(split.operator, self.in_setup(setup_of(split.operator)))
        return split

    def split(self, matrix: Matrix) -> Partition:
        """One that suits inexact solves, with nothing factorised to try it."""
        by_fields = natural_split(matrix, is_mirrored=isinstance(self.M, Schur))
        if any(isinstance(wish, Schur) for wish in self) and by_fields.strategy != "fields":
            raise ValueError(
                "'schur' needs two fields, but the diagonal of the matrix shows no constraints: "
                "say which unknowns are the first field"
            )
        if by_fields.strategy == "fields" or self.N is None or matrix.shape[0] == 1:
            return by_fields
        with splitting():
            return Partition(matrix, bisect(Balanced(matrix.as_scipy()).graph), "weighted")


def natural_split(matrix: Matrix, is_mirrored: bool = False) -> Partition:
    """Constraints, whose diagonal entries are zero or of the rarer sign, are the second field.
    Without any, there is one block."""
    signs = np.sign(matrix.as_scipy().diagonal().real)
    first = signs == (1 if signs.sum() >= 0 else -1)
    if first.all() or not first.any():
        return one_block(matrix)
    return Partition(matrix, first ^ is_mirrored, "fields")


def for_multigrid(matrix: Matrix, must: bool) -> Partition | None:
    """The natural split, if multigrid suits its first block and factors would be dear. If it
    `must` be used, it is enough that multigrid can run."""
    try:
        if not (must or has_expensive_factors(BlockFeatures(Block("M", matrix.shape[0], matrix)))):
            return None
    except OutOfRangeError:
        return None
    first = setup_of((split := natural_split(matrix)).operator).blocks[0].traits
    is_able = first.has_definite_diagonal and first.matrix.nnz > first.size
    return split if is_able and (must or first.suits_multigrid) else None


def without_factors(matrix: Matrix) -> Partition | None:
    """For a matrix whose factors do not fit."""
    split = for_multigrid(matrix, must=True)
    return split and Wishes(AMG(), Schur()).granted(split)
