"""The units of a matrix's rows and columns. Scalings are by powers of two, which is exact."""

from typing import Any

import numpy as np

from .._kernels import magnitudes, smoothing
from .._types import Array
from .graphs import from_arrays, narrow_indices

_NARROW = 1e3  # entries of one row that are this close are taken to be in the same units
_SWEEPS = 10  # each averages over one more layer of neighbours
_SYMMETRIC_SWEEPS = 4
_TELLING_GAIN = 5  # bits by which the typical entry must grow, to show that columns were scaled


def _inverse_power(maxima: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(maxima)[1], -1000, 1000)))


def scaled(matrix: Any, rows: Array, columns: Array | None = None) -> Any:
    """`diag(rows) @ matrix @ diag(columns)`, for compressed rows. It shares the pattern."""
    matrix, dtype = narrow_indices(matrix), np.result_type(matrix.dtype, rows.dtype)
    values, rows = matrix.data.astype(dtype, copy=False), rows.astype(dtype, copy=False)
    columns = None if columns is None else columns.astype(dtype, copy=False)
    values = smoothing.scaled(matrix.indptr, matrix.indices, values, rows, columns)
    return from_arrays((values, matrix.indices, matrix.indptr), matrix.shape)


def maxima(sizes: Any, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The largest of these magnitudes in each row and in each column, once they are scaled."""
    return magnitudes.maxima(sizes.indptr, sizes.indices, sizes.data, rows, columns)


def equilibrate(sizes: Any) -> tuple[Array, Array]:
    """From the magnitudes: row and column scales that bring the largest entry of each near 1."""
    sizes = narrow_indices(sizes)
    if (units := column_units(sizes)) is None:
        units = np.ones(sizes.shape[1])
    rows = _inverse_power(maxima(sizes, np.ones(sizes.shape[0]), units)[0])
    return rows, units * _inverse_power(maxima(sizes, rows, units)[1])


def symmetric_scales(sizes: Any, rows: Array, columns: Array) -> Array:
    """One scale for each row and its column, from an equilibration and a few of Ruiz's sweeps."""
    scales = np.sqrt(rows) * np.sqrt(columns)
    for _ in range(_SYMMETRIC_SWEEPS):
        largest = maxima(sizes, scales, scales)[0]
        largest[largest == 0] = 1
        scales /= np.sqrt(largest)
        if largest.min() > 1 / 4:
            break
    return _inverse_power(0.7 / scales)  # the nearest


def has_wide_rows(sizes: Array, indptr: Array, factor: float) -> bool:
    """Whether two entries of some row differ by more than that factor."""
    return magnitudes.has_wide_row(indptr.astype(np.int32, copy=False), sizes, factor)


def column_units(sizes: Any) -> Array | None:
    """From the magnitudes: column scales, where the given ones would mislead a scaling by rows.

    They come from a few sweeps towards the scaling of Curtis and Reid, which brings the logarithms
    of all the entries near zero in the least-squares sense.
    """
    if not has_wide_rows(sizes.data, sizes.indptr, _NARROW):
        return None
    exponents = np.zeros(sizes.shape[1])
    logs = sizes.indptr, sizes.indices, np.frexp(sizes.data)[1]
    if (as_given := magnitudes.typical_entry(*logs, exponents)) > -_TELLING_GAIN:
        return None
    magnitudes.centre_columns(*logs, exponents, _SWEEPS)
    exponents = exponents.round().clip(-500, 500)
    gain = magnitudes.typical_entry(*logs, exponents) - as_given
    return np.exp2(exponents) if gain > _TELLING_GAIN else None
