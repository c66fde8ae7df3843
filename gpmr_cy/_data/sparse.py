"""The indices of a SciPy sparse matrix, checked. Its conversions overrun memory on bad ones."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from .._foreign import number_types
from .._kernels import compressed, vectors
from .._types import Array

_EMPTY = scipy.sparse.csr_array((1, 1))


def unchecked_like(matrix: Any, **changed: Any) -> Any:
    """A shallow copy of a sparse array, with some of its attributes replaced."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), **changed)
    return other


def unchecked_csr(values: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> Any:
    """A `csr_array` on arrays of our own. SciPy's constructor takes as long as a small solve."""
    rows, columns = map(int, shape)
    return unchecked_like(
        _EMPTY, data=values, indices=indices, indptr=indptr, _shape=(rows, columns)
    )


def canonical_arrays(matrix: Any, may_share: bool) -> tuple[Array, Array, Array] | None:
    """`indptr, indices, values`, if it has sorted rows of finite, nonzero doubles, as most have.

    They are copies, unless they `may_share` its memory.
    """
    if matrix.format != "csr":
        return None
    arrays = matrix.indptr, matrix.indices, matrix.data
    for array in arrays:
        if not (type(array) is np.ndarray and array.ndim == 1):
            return None
    indptr, indices, values = arrays
    has_types = values.dtype == float and indptr.dtype == indices.dtype in (np.int32, np.int64)
    if not (has_types and len(indptr) == matrix.shape[0] + 1 and len(indices) == len(values)):
        return None
    indptr, indices, values = (
        array if may_share and array.flags.c_contiguous and array.flags.aligned else array.copy()
        for array in arrays
    )
    is_sorted = compressed.are_sorted(indptr, indices, matrix.shape[1])
    is_canonical = is_sorted and vectors.are_finite(values, math.ulp(0))
    return (indptr, indices, values) if is_canonical else None


def with_valid_indices(matrix: Any, name: str) -> Any:
    """The matrix itself, or its compressed rows if it was in a format without arrays of indices."""
    if matrix.format not in ("csr", "csc", "bsr", "coo"):
        matrix = matrix.tocsr()
    if matrix.format != "coo":
        _check_compressed(matrix, name)
        return matrix
    if not len(matrix.row) == len(matrix.col) == len(matrix.data):
        raise ValueError(f"{name} has index and data arrays of different lengths")
    check_indices(matrix.row, matrix.shape[0], name)
    check_indices(matrix.col, matrix.shape[1], name)
    return matrix


def foreign_entries(matrix: Any, name: str) -> tuple[Array, tuple[Array, Array]]:
    """`(values, (rows, columns))` of a matrix whose type of number SciPy cannot convert."""
    places = number_types.with_places(matrix)
    places = places if len(places.shape) == 2 else places.reshape(1, -1)
    coo = with_valid_indices(places, name).tocoo()
    return np.ravel(matrix.data)[coo.data - 1], (coo.row, coo.col)


def _check_compressed(matrix: Any, name: str) -> None:
    block = matrix.blocksize if matrix.format == "bsr" else (1, 1)
    major, minor = matrix.shape[0] // block[0], matrix.shape[1] // block[1]
    if matrix.format == "csc":
        major, minor = minor, major
    indptr = matrix.indptr
    if (
        indptr.shape != (major + 1,)
        or indptr[0] != 0
        or (indptr[1:] < indptr[:-1]).any()
        or indptr[-1] > min(len(matrix.indices), len(matrix.data))
    ):
        raise ValueError(f"{name} has an invalid indptr array")
    check_indices(matrix.indices[: indptr[-1]], minor, name)


def check_indices(indices: Array, size: int, name: str) -> None:
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must have integer indices, not {indices.dtype}")
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        bad = indices.min() if indices.min() < 0 else indices.max()
        raise ValueError(f"{name} has the index {bad}, out of range for a dimension of {size}")
