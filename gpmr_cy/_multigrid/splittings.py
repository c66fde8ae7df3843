"""Smoothers, as splittings of a level's matrix with its rows scaled: `A / d = (I - T) - R`.

A sweep solves `(I - T) x_new = b / d + R x`. The residual is then `R (x_new - x)`, so a sweep and
its residual together pass over the matrix once.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _watch as watch
from .._factors.graphs import from_arrays
from .._types import Array
from .level import Level, kernels_for
from .products import arrays_of

_HARMLESS = 4 / 3  # a diagonal that need not grow by more is kept (Baker and others, 2011)
_JACOBI_REACH = 1.6  # the bound on the eigenvalues of `A / d`; from 2 on, Jacobi would diverge


class Splitting(NamedTuple):
    divisors: Array
    """`d`."""
    remainders: Sequence[Any]
    """`R`. Gauss-Seidel has two, of the backward sweep and the forward one, and each holds the `T`
    of the other among its entries."""
    stripes: Array


def gauss_seidel(level: Level, is_symmetric: bool) -> Splitting:
    """Forwards on the way down, and backwards on the way up. Between stripes it is Jacobi."""
    left, right, outside = level.sums
    growth = 1 + outside / 2
    growth[growth <= _HARMLESS] = 1
    if not is_symmetric:  # a sweep along the flow must not amplify
        growth = np.maximum(growth, np.maximum(left, right))
    return _split(level, level.diagonal * growth, level.stripes, (-1, 1), level.stored)


def jacobi(level: Level) -> Splitting:
    """Only products, for backends that cannot sweep."""
    growth = (1 + level.sums.sum(axis=0)) / _JACOBI_REACH
    rows = np.arange(len(growth) + 1, dtype=np.int32)  # a stripe each
    return _split(level, level.diagonal * growth.clip(1), rows, (1,), level.matrix)


def _split(
    level: Level, divisors: Array, stripes: Array, sides: Sequence[int], matrix: Any
) -> Splitting:
    rest = level.stored_diagonal - divisors
    remainder = partial(
        kernels_for(matrix).remainder, *arrays_of(matrix), 1 / divisors, rest, stripes
    )
    found = watch.side_by_side([partial(remainder, side) for side in sides], matrix.nnz)
    return Splitting(divisors, [from_arrays(arrays, matrix.shape) for arrays in found], stripes)
