"""Smoothers, as splittings of a level's matrix with its rows scaled: `A / d = (I - T) - R`.

A sweep solves `(I - T) x_new = b / d + R x`. The residual is then `R (x_new - x)`, so a sweep and
its residual together pass over the matrix once.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._data.row_sizes import spread_over
from .._kernels import smoothing
from .._types import Array

# Stripes are swept at once. Their number depends on the matrix alone, so that the results do not
# depend on the threads; and grows slowly, since each cut makes the smoother weaker.
_ENTRIES_FOR_STRIPES = {2: 4e4, 4: 1e6, 8: 8e6, 16: 6e7}
_HARMLESS = 4 / 3  # a diagonal that need not grow by more is kept (Baker and others, 2011)
_JACOBI_REACH = 1.6  # the bound on the eigenvalues of `A / d`; from 2 on, Jacobi would diverge


class Splitting(NamedTuple):
    divisors: Array
    """`d`."""
    remainders: Sequence[Any]
    """`R`. Gauss-Seidel has two, of the backward sweep and the forward one, and each holds the `T`
    of the other among its entries."""
    stripes: Array


def stripes_of(matrix: Any) -> Array:
    """The first row of each, and then the number of rows. They have about as many entries."""
    count = max([1, *(n for n, least in _ENTRIES_FOR_STRIPES.items() if matrix.nnz >= least)])
    firsts = np.searchsorted(matrix.indptr, np.arange(count) * (matrix.nnz // count))
    return np.append(firsts, matrix.shape[0]).astype(np.int32)


def crossing_share(matrix: Any) -> float:
    """About the share of the entries that join two stripes."""
    stripes, rows = stripes_of(matrix), spread_over(np.arange(matrix.shape[0]), 1000)
    entries = matrix[rows].tocoo()
    ends = np.searchsorted(stripes, [rows[entries.row], entries.col], "right")
    return float(np.mean(ends[0] != ends[1]))


def gauss_seidel(matrix: Any, diagonal: Array, is_symmetric: bool) -> Splitting:
    """Forwards on the way down, and backwards on the way up. Between stripes it is Jacobi."""
    stripes = stripes_of(matrix)
    left, right, outside = _sums(matrix, stripes) / abs(diagonal)
    growth = 1 + outside / 2
    growth[growth <= _HARMLESS] = 1
    if not is_symmetric:  # a sweep along the flow must not amplify
        growth = np.maximum(growth, np.maximum(left, right))
    divisors = diagonal * growth
    sides = [partial(_remainder, matrix, divisors, stripes, side) for side in (-1, 1)]
    return Splitting(divisors, watch.side_by_side(sides, matrix.nnz), stripes)


def jacobi(matrix: Any, diagonal: Array) -> Splitting:
    """Only products, for backends that cannot sweep."""
    rows = np.arange(len(diagonal) + 1, dtype=np.int32)  # a stripe each
    growth = (1 + _sums(matrix, rows)[2] / abs(diagonal)) / _JACOBI_REACH
    divisors = diagonal * growth.clip(1)
    return Splitting(divisors, [_remainder(matrix, divisors, rows, 1)], rows)


def _sums(matrix: Any, stripes: Array) -> Array:
    return smoothing.sums_by_part(matrix.indptr, matrix.indices, matrix.data, stripes)


def _remainder(matrix: Any, divisors: Array, stripes: Array, side: int) -> Any:
    rest = matrix.diagonal() - divisors
    arrays = matrix.indptr, matrix.indices, matrix.data
    kept = smoothing.remainder(*arrays, 1 / divisors, rest, stripes, side)
    return scipy.sparse.csr_array(kept, matrix.shape)
