"""The units of a matrix's rows and columns. Scalings are by powers of two, which is exact."""

from typing import Any

import numpy as np

from .._kernels import magnitudes, nodal, smoothing
from .._types import Array
from .graphs import from_arrays, narrow_indices

_NARROW = 1e3  # entries of one row that are this close are taken to be in the same units
_SWEEPS = 10  # each averages over one more layer of neighbours
_SYMMETRIC_SWEEPS = 4
_TELLING_GAIN = 5  # bits by which the typical entry must grow, to show that columns were scaled


def scaled(matrix: Any, rows: Array, columns: Array | None = None) -> Any:
    """`diag(rows) @ matrix @ diag(columns)`, for compressed rows. It shares the pattern."""
    matrix, dtype = narrow_indices(matrix), np.result_type(matrix.dtype, rows.dtype)
    values, rows = matrix.data.astype(dtype, copy=False), rows.astype(dtype, copy=False)
    columns = None if columns is None else columns.astype(dtype, copy=False)
    if values.ndim == 3:
        columns = np.ones(matrix.shape[1]) if columns is None else columns
        values = nodal.scaled(matrix.indptr, matrix.indices, values, rows, columns)
    else:
        values = smoothing.scaled(matrix.indptr, matrix.indices, values, rows, columns)
    return from_arrays((values, matrix.indices, matrix.indptr), matrix.shape)


def row_maxima(sizes: Any, rows: Array, columns: Array) -> Array:
    """The largest of these magnitudes in each row, once they are scaled."""
    return magnitudes.row_maxima(sizes.indptr, sizes.indices, sizes.data, rows, columns)


def equilibrate(sizes: Any) -> tuple[Array, Array]:
    """From the magnitudes: row and column scales that bring the largest entry of each near 1."""
    return _equilibrated(narrow_indices(sizes))[0]


def symmetric_scales(sizes: Any, rows: Array, columns: Array) -> Array:
    """One scale for each row and its column, from an equilibration and a few of Ruiz's sweeps."""
    arrays = sizes.indptr, sizes.indices, sizes.data
    return magnitudes.symmetric_scales(*arrays, rows, columns, _SYMMETRIC_SWEEPS)


def has_wide_rows(sizes: Array, indptr: Array, factor: float) -> bool:
    """Whether two entries of some row differ by more than that factor."""
    return magnitudes.has_wide_row(indptr.astype(np.int32, copy=False), sizes, factor)


def column_units(sizes: Any) -> Array | None:
    """From the magnitudes: column scales, where the given ones would mislead a scaling by rows."""
    return _equilibrated(sizes)[1]


def _equilibrated(sizes: Any) -> tuple[tuple[Array, Array], Array | None]:
    """The scales, and the units of the columns that they started from. Most matrices take one pass.

    The units come from a few sweeps towards the scaling of Curtis and Reid, which brings the
    logarithms of all the entries near zero in the least-squares sense.
    """
    arrays, width = (sizes.indptr, sizes.indices, sizes.data), sizes.shape[1]
    plain, is_wide, as_given = magnitudes.equilibrate(*arrays, np.ones(width), _NARROW)
    if not is_wide or as_given > -_TELLING_GAIN:
        return plain, None
    units = magnitudes.centred_units(*arrays, width, _SWEEPS)
    scales, _, typical = magnitudes.equilibrate(*arrays, units, _NARROW)
    return (scales, units) if typical - as_given > _TELLING_GAIN else (plain, None)
