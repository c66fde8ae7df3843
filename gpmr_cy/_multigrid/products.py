"""Making sparse matrices from others, without SciPy's checks and sorting."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._data.arrays import offsets
from .._data.matrices import CsrMatrix
from .._factors.graphs import from_arrays, narrow_indices
from .._kernels import compressed, nodal, smoothing
from .._types import Array

T = TypeVar("T")

_SLICE = 500_000  # entries of the left factor, which a thread takes at a time
_PIECE = 4_000_000  # multiply-adds between two chances to stop
_WORK_AN_ENTRY = 50  # multiply-adds
_SHARED = 20_000  # entries, from which a second thread gains


class FillError(ArithmeticError):
    """A product is much denser than its factors."""


def arrays_of(matrix: Any) -> tuple[Array, Array, Array]:
    """In the order that the kernels take."""
    return matrix.indptr, matrix.indices, matrix.data


def rows_of(matrix: Any) -> Array:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def entries_at(matrix: Any, rows: Array, columns: Array) -> Array:
    """Of a matrix with sorted rows."""
    places = rows.astype(np.intp), columns.astype(np.intp)
    return compressed.entries_at(*arrays_of(narrow_indices(matrix)), *places)


def product(left: Any, right: Any, most_entries: float = math.inf) -> Any:
    """On all the threads. The entries of its rows are not sorted. Both may be stored by nodes.

    It is formed in pieces, and given up with a `FillError` once it has more entries than allowed,
    or would take more work than a matrix of that many should.
    """
    if left.format == "bsr":
        return _product_by_nodes(narrow_indices(left), narrow_indices(right), most_entries)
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
        _check_size(sum(formed), dtype, most_entries)  # the pieces are yet to be joined
        return values[: starts[-1]], columns[: starts[-1]], np.diff(starts)

    def rows(first: int, stop: int) -> list[tuple[Array, Array, Array]]:
        watch.check()
        work = smoothing.count_products(indptr[first : stop + 1], entries[0], others[0])
        foreseen.append(int(work.sum()))
        if sum(foreseen) > _WORK_AN_ENTRY * most_entries:
            raise FillError
        room = work.clip(max=width)
        return [piece(first + a, first + b, room[a:b].sum()) for a, b in _pieces(work)]

    count = threads * (1 + left.nnz // (threads * _SLICE)) if left.nnz > _SHARED else 1
    cuts = np.searchsorted(indptr, np.arange(count) * (len(entries[0]) // count))
    slices = watch.side_by_side(
        [partial(rows, *pair) for pair in pairwise([*cuts, len(indptr) - 1])]
    )
    parts = zip(*(own for pieces in slices for own in pieces), strict=True)
    values, columns, lengths = watch.side_by_side(
        [partial(np.concatenate, p) for p in parts], left.nnz
    )
    starts = offsets(lengths).astype(np.int32)
    return from_arrays((values, columns, starts), (left.shape[0], right.shape[1]))


def _product_by_nodes(left: Any, right: Any, most_entries: float) -> Any:
    """Counting its blocks is cheap beside multiplying them, so they are made in their places."""
    block, width = (left.blocksize[0], right.blocksize[1]), right.shape[1] // right.blocksize[1]
    work = math.prod(block) * smoothing.count_products(left.indptr, left.indices, right.indptr)
    if work.sum() > _WORK_AN_ENTRY * most_entries:
        raise FillError

    def in_pieces(task: Callable[[Array, int], T]) -> list[T]:
        def piece(first: int, stop: int) -> T:
            watch.check()
            return task(left.indptr[first : stop + 1], first)

        return watch.side_by_side([partial(piece, *ends) for ends in _pieces(work)])

    def count(spans: Array, _: int) -> Array:
        return nodal.count_in_product(spans, left.indices, right.indptr, right.indices, width)

    def fill(spans: Array, first: int) -> None:
        if (own := starts[first : first + len(spans)])[0] < own[-1]:
            factors = (spans, left.indices, left.data), arrays_of(right)
            nodal.multiply_blocks(*factors, width, own, columns, blocks)

    starts = offsets(np.concatenate(in_pieces(count)))
    _check_size(math.prod(block) * int(starts[-1]), left.dtype, most_entries)
    starts = starts.astype(np.int32)
    blocks, columns = np.empty((starts[-1], *block)), np.empty(starts[-1], np.int32)
    in_pieces(fill)
    return from_arrays((blocks, columns, starts), (left.shape[0], right.shape[1]))


def _pieces(work: Array) -> Iterator[tuple[int, int]]:
    """Ranges of the rows that have this work."""
    marks = np.arange(_PIECE, work.sum(), _PIECE)
    return pairwise([0, *(np.searchsorted(work.cumsum(), marks) if len(marks) else ()), len(work)])


def _check_size(entries: int, dtype: Any, most_entries: float) -> None:
    if entries > most_entries:
        raise FillError
    if entries >= 2**31 or not machine.has_room(entries * (dtype.itemsize + 4)):
        raise MemoryError("a product of sparse matrices has too many entries for the memory")


def part_of(matrix: Any, nodes: Array) -> Any:
    """These rows and columns, in this order."""
    part = CsrMatrix.sharing("a part", matrix).take(nodes, nodes)
    return from_arrays((part.values, part.indices, part.indptr), part.shape)


def without_rows(matrix: Any, is_dropped: Array, diagonal: Array) -> Any:
    """Those rows, none of which may be empty, keep only their entry of this diagonal."""
    if not is_dropped.any():
        return matrix
    lengths, rows = np.diff(matrix.indptr), np.flatnonzero(is_dropped)
    is_kept, firsts = np.repeat(~is_dropped, lengths), matrix.indptr[rows]
    values, columns = matrix.data.copy(), matrix.indices.copy()
    is_kept[firsts], values[firsts], columns[firsts] = True, diagonal[rows], rows
    starts = offsets(np.where(is_dropped, 1, lengths)).astype(np.int32)
    return from_arrays((values[is_kept], columns[is_kept], starts), matrix.shape)


def membership(labels: Array, count: int) -> Any:
    """It has a one in each row, in the column of that row's label."""
    arrays = np.ones(len(labels)), labels, np.arange(len(labels) + 1, dtype=np.int32)
    return from_arrays(arrays, (len(labels), count))
