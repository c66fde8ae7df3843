"""The units of a matrix's rows and columns. Scalings are by powers of two, which is exact."""

from typing import Any

import numpy as np

from .._data.row_sizes import reduced_by_rows
from .._kernels import magnitudes
from .._types import Array
from .graphs import narrow_indices

_NARROW = 1e3  # entries of one row that are this close are taken to be in the same units
_SWEEPS = 10  # each averages over one more layer of neighbours
_TELLING_GAIN = 5  # bits by which the typical entry must grow, to show that columns were scaled


def _inverse_power(maxima: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(maxima)[1], -1000, 1000)))


def _by_rows(matrix: Any, values: Array) -> Array:
    """The value of its row, for each entry."""
    return np.repeat(values, np.diff(matrix.indptr))


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """`diag(rows) @ matrix @ diag(columns)`, for compressed rows."""
    result = matrix.copy()
    result.data *= _by_rows(matrix, rows)
    result.data *= columns[matrix.indices]
    return result


def equilibrate(matrix: Any) -> tuple[Array, Array]:
    """Row and column scales that bring the largest entry of each near 1."""
    units = column_units(matrix)
    sizes = abs(matrix)
    if units is not None:
        sizes.data *= units[matrix.indices]
    rows = _inverse_power(reduced_by_rows(np.maximum, sizes.data, sizes.indptr))
    sizes.data *= _by_rows(sizes, rows)
    sizes = sizes.T.tocsr()
    columns = _inverse_power(reduced_by_rows(np.maximum, sizes.data, sizes.indptr))
    return rows, columns if units is None else columns * units


def has_wide_rows(sizes: Array, indptr: Array, factor: float) -> bool:
    """Whether two entries of some row differ by more than that factor."""
    return magnitudes.has_wide_row(indptr.astype(np.int32, copy=False), sizes, factor)


def column_units(matrix: Any) -> Array | None:
    """Column scales, where those of the matrix would mislead a scaling by row maxima.

    They come from a few sweeps towards the scaling of Curtis and Reid, which brings the logarithms
    of all the entries near zero in the least-squares sense.
    """
    if not has_wide_rows(sizes := abs(matrix.data), matrix.indptr, _NARROW):
        return None
    matrix, exponents = narrow_indices(matrix), np.zeros(matrix.shape[1])
    logs = matrix.indptr, matrix.indices, np.frexp(sizes)[1]
    if (as_given := magnitudes.typical_entry(*logs, exponents)) > -_TELLING_GAIN:
        return None
    magnitudes.centre_columns(*logs, exponents, _SWEEPS)
    exponents = exponents.round().clip(-500, 500)
    gain = magnitudes.typical_entry(*logs, exponents) - as_given
    return np.exp2(exponents) if gain > _TELLING_GAIN else None
