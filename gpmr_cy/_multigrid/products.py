"""Making sparse matrices from others, without SciPy's checks and sorting."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from .. import _machine as machine
from .. import _watch as watch
from .._data.arrays import offsets
from .._factors.graphs import narrow_indices
from .._kernels import adjacency, smoothing
from .._types import Array, Scalar

_SLICE = 500_000  # entries of the left factor, which a thread takes at a time
_PIECE = 4_000_000  # multiply-adds between two chances to stop
_WORK_AN_ENTRY = 50  # multiply-adds
_SHARED = 20_000  # entries, from which a second thread gains


class FillError(ArithmeticError):
    """A product is much denser than its factors."""


def arrays_of(matrix: Any) -> tuple[Array, Array, Array]:
    """In the order that the kernels take."""
    return matrix.indptr, matrix.indices, matrix.data


def from_arrays(arrays: Sequence[Array], shape: tuple[int, int]) -> Any:
    """`values, indices, indptr`, of which the first two may be too long. Nothing is copied."""
    values, columns, starts = arrays
    matrix = scipy.sparse.csr_array(shape, dtype=values.dtype)
    matrix.data, matrix.indices, matrix.indptr = values[: starts[-1]], columns[: starts[-1]], starts
    return matrix


def product(left: Any, right: Any, most_entries: float = math.inf) -> Any:
    """On all the threads. The entries of its rows are not sorted.

    It is formed in pieces, and given up with a `FillError` once it has more entries than allowed,
    or would take more work than a matrix of that many should.
    """
    dtype, threads = np.result_type(left.dtype, right.dtype), watch.current().threads
    (indptr, *entries), others = (
        (X.indptr, X.indices, X.data.astype(dtype, copy=False))
        for X in map(narrow_indices, (left, right))
    )
    width, formed, foreseen = right.shape[1], list[int](), list[int]()

    def piece(first: int, stop: int, most: int) -> tuple[Array, Array, Array]:
        watch.check()
        spans = indptr[first : stop + 1]
        values, columns, starts = smoothing.multiply(
            spans, entries[0], entries[1], *others, width, most
        )
        formed.append(int(starts[-1]))
        if (total := sum(formed)) > most_entries:
            raise FillError
        if total >= 2**31 or not machine.has_room(total * (dtype.itemsize + 4)):  # to join them
            raise MemoryError("a product of sparse matrices has too many entries for the memory")
        return values[: starts[-1]], columns[: starts[-1]], np.diff(starts)

    def rows(first: int, stop: int) -> list[tuple[Array, Array, Array]]:
        watch.check()
        work = smoothing.count_products(indptr[first : stop + 1], entries[0], others[0])
        foreseen.append(total := int(work.sum()))
        if sum(foreseen) > _WORK_AN_ENTRY * most_entries:
            raise FillError
        marks = np.arange(_PIECE, total, _PIECE)
        cuts = [0, *(np.searchsorted(work.cumsum(), marks) if len(marks) else ()), len(work)]
        room = work.clip(max=width)
        return [piece(first + a, first + b, room[a:b].sum()) for a, b in pairwise(cuts)]

    count = threads * (1 + left.nnz // (threads * _SLICE)) if left.nnz > _SHARED else 1
    cuts = np.searchsorted(indptr, np.arange(count) * (left.nnz // count))
    slices = watch.side_by_side([partial(rows, *pair) for pair in pairwise([*cuts, left.shape[0]])])
    parts = zip(*(own for pieces in slices for own in pieces), strict=True)
    values, columns, lengths = watch.side_by_side(
        [partial(np.concatenate, p) for p in parts], left.nnz
    )
    starts = offsets(lengths).astype(np.int32)
    return from_arrays((values, columns, starts), (left.shape[0], right.shape[1]))


def scaled(matrix: Any, rows: Array, columns: Array | None = None) -> Any:
    """A matrix that shares its pattern."""
    matrix, dtype = narrow_indices(matrix), np.result_type(matrix.dtype, rows.dtype)
    values, rows = matrix.data.astype(dtype, copy=False), rows.astype(dtype, copy=False)
    values = smoothing.scaled(matrix.indptr, matrix.indices, values, rows, columns)
    return from_arrays((values, matrix.indices, matrix.indptr), matrix.shape)


def part_of(matrix: Any, nodes: Array) -> Any:
    """These rows and columns, in this order."""
    place = np.full(matrix.shape[0], -1, np.int32)
    place[nodes] = np.arange(len(nodes))
    rows = np.ascontiguousarray(nodes, np.int64)
    starts, columns, entries = adjacency.select(matrix.indptr, matrix.indices, rows, place)
    arrays = matrix.data.take(entries), columns, starts.astype(np.int32)
    return from_arrays(arrays, (len(nodes), len(nodes)))


def dot(x: Array, y: Array) -> Scalar:
    """`x^H y` without BLAS, whose threads would go on spinning against ours."""
    total: Scalar = np.einsum("i,i", x.conj(), y).item()
    return total
