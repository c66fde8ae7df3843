"""Private, validated copies of the user's matrices, with entries of any type."""

import operator
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from .. import _foreign as foreign
from .._cache import lazy
from .._foreign import array_likes, number_types
from .._kernels import adjacency, compressed
from .._types import Array
from .arrays import checked_array, conjugated, offsets, rounded
from .precision import Precision, for_user
from .sparse import (
    canonical_arrays,
    check_indices,
    foreign_entries,
    unchecked_csr,
    with_valid_indices,
)

_DRIFT = 1.25  # the factor by which entries that happen to be zero may change their count


def are_about_as_many(entries: int, others: int) -> bool:
    """Whether two matrices could be of one sequence."""
    return max(entries, others) <= _DRIFT * min(entries, others) + 8


class Matrix:
    """An immutable matrix on the host. `to_scipy` is the easy way to its entries."""

    def __init__(self, name: str, shape: tuple[int, int], values: Array, precision: Precision):
        self.name = name
        self.shape = shape
        self.values = values
        self.precision = precision

    @abstractmethod
    def take(self, rows: Array, columns: Array, name: str | None = None) -> "Matrix":
        """The submatrix on these rows and columns, in the order given."""

    def cut(self, rows: slice, columns: slice, name: str) -> "Matrix":
        """Likewise for ranges."""
        return self.take(np.arange(self.shape[0])[rows], np.arange(self.shape[1])[columns], name)

    @abstractmethod
    def to_csr(self) -> "CsrMatrix": ...

    @abstractmethod
    def transposed(self, conjugate: bool = False) -> "Matrix": ...

    @abstractmethod
    def public(self) -> Any:
        """A copy for the user."""

    def empty_lines(self) -> tuple[Array, Array]:
        """Masks of the rows and of the columns without entries."""
        is_entry = self.values != 0
        return np.asarray(~is_entry.any(axis=1)), np.asarray(~is_entry.any(axis=0))

    @lazy
    def has_empty_lines(self) -> bool:
        return any(map(np.count_nonzero, self.empty_lines()))

    def is_same(self, other: object) -> bool:
        """Whether it stores the same hardware numbers in the same way."""
        if not isinstance(other, type(self)) or self.values.dtype == object:
            return False
        own, theirs = self.values, other.values
        if (self.shape, own.shape, own.dtype) != (other.shape, theirs.shape, theirs.dtype):
            return False
        return np.array_equal(own[:16], theirs[:16]) and np.array_equal(own, theirs)

    def to_scipy(self) -> Any:
        """A fresh canonical `csr_array`, rounded to double."""
        csr = self.to_csr()
        values = rounded(csr.values, Precision(53, self.precision.is_complex).dtype, self.name)
        result = scipy.sparse.csr_array((values, csr.indices, csr.indptr), self.shape, copy=True)
        result.sum_duplicates()
        result.eliminate_zeros()
        return result

    def owned(self) -> "Matrix":
        """Itself, or a copy if it is in the user's memory."""
        return self

    def as_scipy(self) -> Any:
        """Like `to_scipy`, but it may share the matrix's memory, so it must not be changed."""
        return self.to_scipy()


class DenseMatrix(Matrix):
    def take(self, rows: Array, columns: Array, name: str | None = None) -> "DenseMatrix":
        values = self.values[np.ix_(rows, columns)]
        return DenseMatrix(name or self.name, (len(rows), len(columns)), values, self.precision)

    def transposed(self, conjugate: bool = False) -> "DenseMatrix":
        values = conjugated(self.values) if conjugate else self.values
        return DenseMatrix(self.name, self.shape[::-1], values.T.copy(), self.precision)

    def public(self) -> Array:
        return for_user(self.values.copy(), self.precision)

    def to_csr(self) -> "CsrMatrix":
        rows, columns = np.nonzero(self.values != 0)
        values = self.values[rows, columns]
        return CsrMatrix.from_rows(self.name, self.shape, rows, columns, values, self.precision)


class CsrMatrix(Matrix):
    """Compressed rows. Entries may be unsorted, and repeated ones add up, unless it is known
    to be canonical: sorted, without repeats and without zeros."""

    is_borrowed = False

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        indptr: Array,
        indices: Array,
        values: Array,
        precision: Precision,
        is_canonical: bool = False,
    ):
        super().__init__(name, shape, values, precision)
        self.is_canonical = is_canonical
        index = np.int32 if max(*shape, len(indices)) < 2**31 else np.int64
        self.indptr: Array = np.ascontiguousarray(indptr, index)
        self.indices: Array = np.ascontiguousarray(indices, index)

    @classmethod
    def from_rows(
        cls,
        name: str,
        shape: tuple[int, int],
        rows: Array,
        columns: Array,
        values: Array,
        precision: Precision,
    ) -> "CsrMatrix":
        """From coordinates that are sorted by row."""
        indptr = offsets(np.bincount(rows, minlength=shape[0]))
        return cls(name, shape, indptr, columns, values, precision)

    @classmethod
    def selection(cls, columns: Array, size: int) -> "CsrMatrix":
        """The rows `columns` of the identity."""
        count = len(columns)
        ones = np.ones(count, np.int8)
        return cls("selection", (count, size), np.arange(count + 1), columns, ones, Precision())

    @classmethod
    def placement(cls, rows: Array, size: int) -> "CsrMatrix":
        """The columns `rows` of the identity, which must ascend: the transpose of a selection."""
        count, is_used = len(rows), np.zeros(size, np.int8)
        is_used[rows] = 1
        arrays = offsets(is_used), np.arange(count), np.ones(count, np.int8)
        return cls("selection", (size, count), *arrays, Precision())

    @classmethod
    def zero(cls, name: str, shape: tuple[int, int]) -> "CsrMatrix":
        nothing = np.zeros(0, np.int8)
        return cls(name, shape, np.zeros(shape[0] + 1, np.int32), nothing, nothing, Precision())

    @classmethod
    def diagonal(cls, name: str, values: Array) -> "CsrMatrix":
        size, starts = len(values), np.arange(len(values) + 1)
        return cls(
            name, (size, size), starts, starts[:-1], values, Precision.of_dtype(values.dtype)
        )

    @classmethod
    def from_blocks(
        cls, name: str, blocks: "Mapping[tuple[int, int], CsrMatrix]", sizes: Sequence[int]
    ) -> "CsrMatrix":
        """From the blocks by their row and column, which must come in that order."""
        starts, parts = offsets(np.array(sizes)), list(blocks.values())
        precision = reduce(operator.or_, (part.precision for part in parts))
        rows = np.concatenate([part.rows + starts[i] for (i, _), part in blocks.items()])
        columns = np.concatenate([part.indices + starts[j] for (_, j), part in blocks.items()])
        values, order = (
            np.concatenate([part.values for part in parts]),
            np.argsort(rows, kind="stable"),
        )
        shape = 2 * (sum(sizes),)
        joined = cls.from_rows(name, shape, rows, columns[order], values[order], precision)
        joined.is_canonical = all(part.is_canonical for part in parts)
        return joined

    @classmethod
    def sharing(cls, name: str, csr: Any, is_canonical: bool = False) -> "CsrMatrix":
        """The arrays of a SciPy matrix of our own making, which need no checks."""
        precision = Precision.of_dtype(csr.dtype)
        return cls(name, csr.shape, csr.indptr, csr.indices, csr.data, precision, is_canonical)

    @property
    def lengths(self) -> Array:
        """Of the rows."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def used_rows(self) -> Array:
        return self.lengths.nonzero()[0]

    @property
    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0]), self.lengths)

    def take(self, rows: Array, columns: Array, name: str | None = None) -> "CsrMatrix":
        renumbered = np.full(self.shape[1], -1, self.indices.dtype)
        renumbered[columns] = np.arange(len(columns))
        rows = np.ascontiguousarray(rows, np.int64)
        indptr, indices, entries = adjacency.select(self.indptr, self.indices, rows, renumbered)
        shape, values = (len(rows), len(columns)), self.values.take(entries)
        is_canonical = self.is_canonical and bool((columns[1:] > columns[:-1]).all())
        return CsrMatrix(
            name or self.name, shape, indptr, indices, values, self.precision, is_canonical
        )

    def cut(self, rows: slice, columns: slice, name: str) -> Matrix:
        if not self._is_like_scipy:
            return super().cut(rows, columns, name)
        rows, columns = (
            slice(*own.indices(n)) for own, n in zip((rows, columns), self.shape, strict=True)
        )
        spans = self.indptr[rows.start : rows.stop + 1]
        indptr, indices, values = compressed.cut(
            spans, self.indices, self.values, columns.start, columns.stop
        )
        shape = rows.stop - rows.start, columns.stop - columns.start
        return CsrMatrix(
            name, shape, indptr, indices, values, Precision.of_dtype(values.dtype), True
        )

    def owned(self) -> Matrix:
        if not self.is_borrowed:
            return self
        arrays = self.indptr.copy(), self.indices.copy(), self.values.copy()
        return CsrMatrix(self.name, self.shape, *arrays, self.precision, self.is_canonical)

    def empty_lines(self) -> tuple[Array, Array]:
        no_row = self.indptr[1:] == self.indptr[:-1]
        return no_row, adjacency.empty_columns(self.indices, self.shape[1])

    @property
    def _is_like_scipy(self) -> bool:
        return self.is_canonical and self.values.dtype in (float, complex)

    def as_scipy(self) -> Any:
        return self._shared if self._is_like_scipy else self.to_scipy()

    @lazy
    def _shared(self) -> Any:
        shared = unchecked_csr(self.values, self.indices, self.indptr, self.shape)
        shared.has_canonical_format = True
        return shared

    def transposed(self, conjugate: bool = False) -> "CsrMatrix":
        places = np.arange(len(self.values), dtype=self.indptr.dtype)
        moved = scipy.sparse.csr_array((places, self.indices, self.indptr), self.shape).tocsc()
        values = self.values.take(moved.data)
        arrays = moved.indptr, moved.indices, conjugated(values) if conjugate else values
        return CsrMatrix(self.name, self.shape[::-1], *arrays, self.precision, self.is_canonical)

    def is_same(self, other: object) -> bool:
        if not (isinstance(other, CsrMatrix) and super().is_same(other)):
            return False
        return all(map(np.array_equal, (self.indptr, self.indices), (other.indptr, other.indices)))

    def public(self) -> Any:
        if self.values.dtype == object:
            values = for_user(self.values, self.precision)
            return SparseMatrix((values, (self.rows, self.indices)), self.shape)
        arrays = (self.values, self.indices, self.indptr)
        return scipy.sparse.csr_array(arrays, self.shape, copy=True)

    def to_csr(self) -> "CsrMatrix":
        return self


class SparseMatrix:
    """A sparse matrix with entries of any precision, which SciPy's types cannot hold.

    It is accepted wherever a sparse matrix is.

    Parameters
    ----------
    entries : tuple
        ``(values, (rows, columns))``, as for SciPy's ``coo_array``. The values may be gmpy2 or
        mpmath numbers, integers, `Fraction`, `Decimal` or decimal strings, and are rounded only
        to the precision of a solve. Repeated entries add up.
    shape : tuple of int

    Examples
    --------
    >>> from gpmr_cy import SparseMatrix
    >>> SparseMatrix((["0.1", "1/3"], ([0, 1], [1, 0])), shape=(2, 2))
    <SparseMatrix of shape (2, 2) with 2 entries>
    """

    def __init__(self, entries: tuple[Any, tuple[Any, Any]], shape: tuple[int, int]):
        try:
            values, where = entries
            rows, columns = map(np.asarray, where)
            m, n = map(operator.index, shape)
        except (TypeError, ValueError):
            raise TypeError("expected SparseMatrix((values, (rows, columns)), (m, n))") from None
        values, precision = checked_array(values, "values")
        if min(m, n) < 0 or not values.shape == rows.shape == columns.shape == (values.size,):
            raise ValueError("values, rows and columns must be vectors of one length, within shape")
        check_indices(rows, m, "rows")
        check_indices(columns, n, "columns")
        order = np.argsort(rows, kind="stable")
        self._matrix = CsrMatrix.from_rows(
            "the matrix", (m, n), rows[order].astype(int), columns[order], values[order], precision
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._matrix.shape

    @property
    def nnz(self) -> int:
        """The number of stored entries."""
        return len(self._matrix.values)

    @property
    def entries(self) -> tuple[Array, tuple[Array, Array]]:
        """A copy of ``(values, (rows, columns))``."""
        own = self._matrix
        return for_user(own.values.copy(), own.precision), (own.rows, own.indices.copy())

    @property
    def T(self) -> "SparseMatrix":
        """The transpose."""
        values, (rows, columns) = self.entries
        return SparseMatrix((values, (columns, rows)), self.shape[::-1])

    def toarray(self) -> Array:
        """A dense array of the entries. Repeated ones are added in their own arithmetic."""
        values, where = self.entries
        dtype = values.dtype if number_types.is_foreign(values.dtype) else object
        dense = np.zeros(self.shape, dtype)
        for value, place in zip(values.tolist(), zip(*where, strict=True), strict=True):
            dense[place] = value if dense[place] == 0 else _exact(dense[place]) + _exact(value)
        return dense

    def __repr__(self) -> str:
        return f"<SparseMatrix of shape {self.shape} with {self.nnz} entries>"


def _exact(value: Any) -> Any:
    return Fraction(value) if isinstance(value, str | Decimal) else value


def checked_matrix(value: Any, name: str, may_share: bool = False) -> Matrix:
    """Validate and copy a SciPy sparse matrix or anything that NumPy can make an array of.

    `may_share` is for a caller that only takes parts of it, which are copies, or `owned`.
    """
    if isinstance(value, Matrix):
        return value
    value = array_likes.converted(foreign.on_host(value))
    if isinstance(value, SparseMatrix):
        own = value._matrix
        return CsrMatrix(name, own.shape, own.indptr, own.indices, own.values, own.precision)
    if scipy.sparse.issparse(value):
        (matrix := _from_scipy(value, name, may_share)).is_borrowed = may_share
        return matrix
    array, precision = checked_array(value, name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {array.shape}")
    return DenseMatrix(name, (array.shape[0], array.shape[1]), array.copy(), precision)


def _from_scipy(matrix: Any, name: str, may_share: bool) -> CsrMatrix:
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {matrix.shape}")
    if number_types.is_foreign(matrix.dtype):
        values, places = foreign_entries(matrix, name)
        values, _ = checked_array(values, name, for_user=True)
        return checked_matrix(SparseMatrix((values, places), matrix.shape), name).to_csr()
    if arrays := canonical_arrays(matrix, may_share):
        precision = Precision.of_dtype(arrays[2].dtype)
        return CsrMatrix(name, matrix.shape, *arrays, precision, is_canonical=True)
    matrix = with_valid_indices(matrix, name)
    csr, is_theirs = matrix.tocsr(), matrix.format == "csr" and not may_share
    # A new object, since the user's may remember that it was canonical before it was changed.
    csr = scipy.sparse.csr_array((csr.data, csr.indices, csr.indptr), csr.shape, copy=is_theirs)
    if not (csr.has_canonical_format and csr.data.all()):
        csr = csr.copy() if may_share else csr
        csr.sum_duplicates()
        csr.eliminate_zeros()
    values, precision = checked_array(csr.data, name)
    return CsrMatrix(name, csr.shape, csr.indptr, csr.indices, values, precision, is_canonical=True)


def joined_blocks(rows: Sequence[Sequence[Any]]) -> Any:
    """One fresh `csr_array` of doubles, from a table of SciPy's matrices."""
    rows = [[block.tocsr() for block in row] for row in rows]
    dtype = np.result_type(float, *(block.dtype for row in rows for block in row))
    lengths = np.concatenate([sum(np.diff(block.indptr) for block in row) for row in rows])
    lefts, indptr = offsets(np.array([block.shape[1] for block in rows[0]])), offsets(lengths)
    kind = np.int32 if max(indptr[-1], lefts[-1]) < 2**31 else np.int64
    indices, values, top = np.empty(indptr[-1], kind), np.empty(indptr[-1], dtype), 0
    for row in rows:
        ends, top = indptr[top : top + row[0].shape[0]].astype(kind), top + row[0].shape[0]
        for block, left in zip(row, lefts, strict=False):
            starts, columns = (
                np.ascontiguousarray(own, kind) for own in (block.indptr, block.indices)
            )
            entries = np.ascontiguousarray(block.data, dtype)
            compressed.append_rows(starts, columns, entries, left, ends, indices, values)
    return scipy.sparse.csr_array((values, indices, indptr.astype(kind)), (top, lefts[-1]))
