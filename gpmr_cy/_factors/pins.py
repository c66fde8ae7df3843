"""Nonsingular stand-ins for matrices that are singular by their pattern.

A pin is an entry added in a row that is redundant, and in the column of an unknown that is left
free. If the system is consistent, that row then says that the unknown is zero. So the stand-in's
solution is one of the system itself.
"""

from typing import Any

import numpy as np

from .._data.arrays import OutOfRangeError
from .._data.matrices import CsrMatrix, Matrix
from .._types import Array
from .scaling import equilibrate


def with_pins(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    csr = matrix.to_csr()
    try:
        row_scales, column_scales = equilibrate(abs(matrix.to_scipy()))
    except OutOfRangeError:
        return matrix
    pins: Any = 1 / (row_scales[rows] * column_scales[columns])
    order = np.argsort(all_rows := np.append(csr.rows, rows), kind="stable")
    entries = all_rows[order], np.append(csr.indices, columns)[order]
    values = np.append(csr.values, pins)[order]
    return CsrMatrix.from_rows(matrix.name, matrix.shape, *entries, values, matrix.precision)


def idle_unknowns(block: Matrix, incoming: Matrix, outgoing: Matrix) -> Array:
    """Those of a diagonal block whose row or column is empty in the whole system."""
    if not block.has_empty_lines:
        return np.zeros(0, int)
    no_row, no_column = block.empty_lines()
    return np.flatnonzero(
        (no_row & incoming.empty_lines()[0]) | (no_column & outgoing.empty_lines()[1])
    )
