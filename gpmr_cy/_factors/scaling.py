"""Equilibration by powers of two, which is exact."""

from typing import Any

import numpy as np

from .._types import Array


def _row_maxima(matrix: Any) -> Array:
    maxima = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        maxima[filled] = np.maximum.reduceat(matrix.data, matrix.indptr[filled])
    return maxima


def _inverse_power(maxima: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(maxima)[1], -1000, 1000)))


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """`diag(rows) @ matrix @ diag(columns)`, for compressed rows."""
    result = matrix.copy()
    result.data *= np.repeat(rows, np.diff(matrix.indptr))
    result.data *= columns[matrix.indices]
    return result


def equilibrate(matrix: Any) -> tuple[Array, Array]:
    """Row and column scales that bring the largest entry of each near 1."""
    magnitudes = abs(matrix)
    rows = _inverse_power(_row_maxima(magnitudes))
    magnitudes.data *= np.repeat(rows, np.diff(matrix.indptr))
    return rows, _inverse_power(_row_maxima(magnitudes.T.tocsr()))
