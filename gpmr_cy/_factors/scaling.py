"""The units of a matrix's rows and columns. Scalings are by powers of two, which is exact."""

from typing import Any

import numpy as np

from .._data.row_sizes import reduced_by_rows
from .._types import Array

_NARROW = 1e3  # entries of one row that are this close are taken to be in the same units
_SWEEPS = 10  # each averages over one more layer of neighbours
_TELLING_GAIN = 5  # bits by which the typical entry must grow, to show that columns were scaled


def _inverse_power(maxima: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(maxima)[1], -1000, 1000)))


def by_rows(matrix: Any, values: Array) -> Array:
    """The value of its row, for each entry."""
    return np.repeat(values, np.diff(matrix.indptr))


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """`diag(rows) @ matrix @ diag(columns)`, for compressed rows."""
    result = matrix.copy()
    result.data *= by_rows(matrix, rows)
    result.data *= columns[matrix.indices]
    return result


def equilibrate(matrix: Any) -> tuple[Array, Array]:
    """Row and column scales that bring the largest entry of each near 1."""
    units = column_units(matrix)
    magnitudes = abs(matrix)
    if units is not None:
        magnitudes.data *= units[matrix.indices]
    rows, columns = _rows_then_columns(magnitudes)
    return rows, columns if units is None else columns * units


def _rows_then_columns(magnitudes: Any) -> tuple[Array, Array]:
    """Overwrites its argument."""
    rows = _inverse_power(reduced_by_rows(np.maximum, magnitudes.data, magnitudes.indptr))
    magnitudes.data *= by_rows(magnitudes, rows)
    transposed = magnitudes.T.tocsr()
    return rows, _inverse_power(reduced_by_rows(np.maximum, transposed.data, transposed.indptr))


def has_wide_rows(sizes: Array, indptr: Array) -> bool:
    """Whether some row has entries of such different sizes that their columns' units may differ."""
    if not len(sizes) or sizes.max() <= _NARROW * float(sizes.min()):
        return False
    largest, least = (reduced_by_rows(f, sizes, indptr) for f in (np.maximum, np.minimum))
    return bool((largest / _NARROW > least).any())


def column_units(matrix: Any) -> Array | None:
    """Column scales, where those of the matrix would mislead a scaling by row maxima.

    They come from a few sweeps towards the scaling of Curtis and Reid, which brings the logarithms
    of all the entries near zero in the least-squares sense.
    """
    magnitudes = abs(matrix)
    if not has_wide_rows(magnitudes.data, matrix.indptr):
        return None
    logs, pattern = magnitudes.copy(), magnitudes.copy()
    logs.data, pattern.data[:] = np.log2(logs.data.clip(1e-320)), 1
    ones = np.ones(matrix.shape[0])
    in_rows, in_columns = (pattern @ ones).clip(1), (ones @ pattern).clip(1)
    of_rows, of_columns, exponents = logs @ ones, ones @ logs, 0 * ones
    for _ in range(_SWEEPS):
        exponents = -(of_columns - (of_rows + pattern @ exponents) / in_rows @ pattern) / in_columns
    exponents = exponents.round().clip(-500, 500)

    def typical_entry(exponents: Array) -> float:
        """The mean logarithm, once the largest entry of each row and then column is one."""
        entries = logs.copy()
        entries.data += exponents[matrix.indices]
        for _ in range(2):
            largest = reduced_by_rows(np.maximum, entries.data, entries.indptr)
            entries.data -= by_rows(entries, largest)
            entries = entries.T.tocsr()
        return float(entries.data.mean())

    gain = typical_entry(exponents) - typical_entry(0 * ones)
    return np.exp2(exponents) if gain > _TELLING_GAIN else None
