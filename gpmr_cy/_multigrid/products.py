"""Making sparse matrices from others, without SciPy's checks and sorting."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._factors.graphs import narrow_indices
from .._kernels import adjacency
from .._types import Array, Scalar

_SLICE = 2_000_000  # entries of the left factor between two chances to stop
_SHARED = 50_000  # entries, from which a second thread gains


def product(left: Any, right: Any) -> Any:
    """On all the threads. The entries of its rows are not sorted."""
    threads = watch.current().threads
    count = threads * (1 + left.nnz // (threads * _SLICE)) if left.nnz > _SHARED else 1
    cuts = np.searchsorted(left.indptr, np.arange(count) * (left.nnz // count))
    ends = zip(cuts, [*cuts[1:], left.shape[0]], strict=True)
    parts = watch.side_by_side([partial(_rows_of_product, left, right, *rows) for rows in ends])
    whole = parts[0] if count == 1 else scipy.sparse.vstack(parts, format="csr")
    return narrow_indices(scipy.sparse.csr_array(whole))


def _rows_of_product(left: Any, right: Any, first: int, stop: int) -> Any:
    watch.check()
    starts = left.indptr[first : stop + 1]
    rows = scipy.sparse.csr_array((stop - first, left.shape[1]), dtype=left.dtype)
    rows.indptr = starts - starts[0]  # the constructor would copy these views
    rows.indices, rows.data = (array[starts[0] : starts[-1]] for array in (left.indices, left.data))
    return rows @ right


def rows_scaled(matrix: Any, scales: Any) -> Any:
    """A matrix on the same pattern."""
    values = matrix.data * np.repeat(scales, np.diff(matrix.indptr))
    return scipy.sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def part_of(matrix: Any, nodes: Array) -> Any:
    """These rows and columns, in this order."""
    place = np.full(matrix.shape[0], -1, np.int32)
    place[nodes] = np.arange(len(nodes))
    rows = np.ascontiguousarray(nodes, np.int64)
    starts, columns, entries = adjacency.select(matrix.indptr, matrix.indices, rows, place)
    arrays = matrix.data.take(entries), columns, starts.astype(np.int32)
    return scipy.sparse.csr_array(arrays, (len(nodes), len(nodes)))


def dot(x: Array, y: Array) -> Scalar:
    """`x^H y` without BLAS, whose threads would go on spinning against ours."""
    total: Scalar = np.einsum("i,i", x.conj(), y).item()
    return total
