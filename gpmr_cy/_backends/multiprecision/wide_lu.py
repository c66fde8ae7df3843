"""Sparse LU in the working precision, for blocks that double precision cannot invert."""

import numpy as np
import scipy.sparse

from ... import _watch as watch
from ..._data.matrices import CsrMatrix
from ..._factors import memory, orderings, singular_block
from ..._factors.graphs import Graph
from ..._kernels import wide_lu
from ..._types import Array
from .storage import Storage

# Each pivot off the diagonal adds fill that the ordering did not foresee. So many do little harm.
_STRAY_SHARE, _FEW_STRAYS = 0.01, 10
_GROWTH = 1.5  # of the room for the factors


class WideLU:
    """It first orders the columns for pivots on the diagonal, which gives the sparsest factors.
    If the pivots do not stay there, it starts again with an order that suits any."""

    def __init__(self, block: CsrMatrix, values: Array, storage: Storage):
        self._storage, size = storage, block.shape[0]
        with memory.named(block.name):
            pattern, columns = _pattern(block), _places_by_column(block)
            order = orderings.minimum_degree(Graph.of(pattern), np.zeros(0, int))
            if not self._factorize(columns, values, order, _STRAY_SHARE * size + _FEW_STRAYS):
                self._factorize(columns, values, orderings.of_columns(pattern), size)

    def _factorize(self, columns: CsrMatrix, values: Array, order: Array, strays: float) -> bool:
        """False if more than `strays` pivots leave the diagonal."""
        storage, size = self._storage, len(order)
        indptr, rows = (a.astype(np.intp) for a in (columns.indptr, columns.indices))
        self._factors = wide_lu.Factors(size, np.zeros(0, np.intc), storage.zeros(0))
        self._pivot_rows = np.empty(size, np.intp)
        """By column."""
        elimination = wide_lu.Elimination(
            storage.field(),
            self._factors,
            indptr,
            rows,
            columns.values,
            values,
            storage.zeros(size),
        )
        for column in order.tolist():
            watch.check()
            self._make_room(size)
            if (row := elimination.eliminate(column)) < 0:
                raise singular_block(columns.name)
            self._pivot_rows[column] = row
            if (strays := strays - (row != column)) < 0:
                return False
        return True

    def _make_room(self, spare: int) -> None:
        factors, used = self._factors, self._factors.entries
        if used + spare > len(factors.rows):
            room = int(_GROWTH * (used + spare))
            memory.check_roughly(2 * room * self._storage.itemsize)
            rows, values = np.zeros(room, np.intc), self._storage.zeros(room)
            rows[:used], values[:used] = factors.rows[:used], factors.values[:used]
            factors.rows, factors.values = rows, values

    @property
    def entries(self) -> int:
        return self._factors.entries

    def solve(self, rhs: Array) -> Array:
        self._factors.solve(self._storage.field(), x := rhs.copy())
        return x.take(self._pivot_rows, axis=0)


def _places_by_column(block: CsrMatrix) -> CsrMatrix:
    """The transpose, with the place of each entry in `block` for its value."""
    arrays = block.indptr, block.indices, np.arange(len(block.indices))
    return CsrMatrix(block.name, block.shape, *arrays, block.precision).transposed()


def _pattern(block: CsrMatrix) -> scipy.sparse.csr_array:
    arrays = np.ones(len(block.indices)), block.indices, block.indptr
    pattern = scipy.sparse.csr_array(arrays, block.shape, copy=True)
    pattern.sum_duplicates()
    return pattern
