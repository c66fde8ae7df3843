"""The QR factorisation of the projected matrix `S`, while it gains columns."""

import numpy as np

from .._backends import Backend
from .._kernels import givens
from .._types import Array, Real

DEPENDENT = 4  # a column this many eps from the span of the others is left out


def grown(array: Array, size: int, backend: Backend) -> Array:
    """`array`, or a copy of it with zeros appended, of at least `size` rows."""
    if len(array) >= size:
        return array
    shape = (2 * size + 32, *array.shape[1:])
    larger = np.zeros(shape, np.intp) if array.dtype == np.intp else backend.small_zeros(shape)
    larger[: len(array)] = array
    return larger


class Rotations:
    """The Givens rotations `Q^H` that make `S` triangular, a column at a time, and `Q^H t`.

    A column may have any length, so the sides of the process need not grow together.
    """

    def __init__(self, backend: Backend, t: Array):
        self.backend = backend
        self.residual_norm: Real = backend.hypot(*map(abs, t))
        self.t = t.copy()
        self.rows = len(t)
        self.rank = 0
        self._planes = np.zeros((0, 2), np.intp)
        self._rotations = backend.small_zeros((0, 4))
        self._count = 0
        self._negligible = DEPENDENT * backend.eps

    def eliminate(self, column: Array) -> Array | None:
        """The column of `R`, or None if it depends on the others. `column` is overwritten."""
        backend, j = self.backend, self.rank
        self.rows = rows = max(self.rows, len(column))
        if rows == j:
            return None
        if len(column) < rows:
            column = grown(column, rows, backend)[:rows]
        if len(self.t) < rows:
            self.t = grown(self.t, rows, backend)
        if len(self._planes) < (room := self._count + rows - j):
            self._planes = grown(self._planes, room, backend)
            self._rotations = grown(self._rotations, room, backend)
        outcome = givens.eliminate(
            column, j, self.t, self._planes, self._rotations, self._count, self._negligible
        )
        if outcome is None:
            return None
        self._count, self.residual_norm = outcome
        self.rank += 1
        return column[: j + 1]

    def rotated_t(self) -> Array:
        return self.t[: self.rows].copy()

    def rotated_unit(self, row: int) -> Array:
        """`Q^H e_row`."""
        result = self.backend.small_zeros(self.rows)
        result[row] += 1
        givens.rotate(result, self._planes, self._rotations, self._count)
        return result

    def forget_above(self, row: int) -> int:
        """Given that later columns are zero above `row`, drop the rows that they cannot reach.

        Returns how many; the others are renumbered.
        """
        planes = self._planes[: self._count]
        first = int(np.append(planes[:, 1] >= row, True).argmax())
        dropped = max(0, int(planes[first:, 0].min(initial=min(row, self.rank))))
        self._planes = planes[first:] - dropped
        self._rotations = self._rotations[first : self._count]
        self._count -= first
        self.t = self.t[dropped:]
        self.rows -= dropped
        self.rank -= dropped
        return dropped
