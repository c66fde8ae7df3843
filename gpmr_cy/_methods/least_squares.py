"""The projected problem: minimise `|t - S z|` while `S` gains columns."""

import numpy as np

from .._backends import Backend
from .._data.types import Array, Scalar
from .._kernels import givens

_DEPENDENT = 4  # a column this many eps from the span of the others is left out


def grown(array: Array, size: int, backend: Backend) -> Array:
    """`array`, or a copy of it with zeros appended, of at least `size` rows."""
    if len(array) >= size:
        return array
    shape = (2 * size + 32, *array.shape[1:])
    larger = np.zeros(shape, np.intp) if array.dtype == np.intp else backend.small_zeros(shape)
    larger[: len(array)] = array
    return larger


class LeastSquares:
    """A QR factorisation of `S` by Givens rotations, updated a column at a time.

    A column may have any length, so the sides of the process need not grow together.
    """

    def __init__(self, backend: Backend, t: Array):
        self.backend = backend
        self.residual_norm: Scalar = backend.hypot(*map(abs, t))
        self.columns = 0
        self.rows = len(t)
        self.t = t.copy()  # Q^H t
        self._kept: list[int] = []  # the columns of S that R has
        self._residual_norms: list[Scalar] = []
        self._R = backend.small_zeros(0)  # packed by columns
        self._planes = np.zeros((0, 2), np.intp)
        self._rotations = backend.small_zeros((0, 4))
        self._count = 0
        self._negligible = _DEPENDENT * backend.eps

    @property
    def rank(self) -> int:
        return len(self._kept)

    def append(self, column: Array) -> None:
        """Add a column, which is overwritten."""
        backend, j = self.backend, len(self._kept)
        self.rows = rows = max(self.rows, len(column), j + 1)
        if len(column) < rows:
            column = grown(column, rows, backend)[:rows]
        self.t = grown(self.t, rows, backend)
        if len(self._planes) < (room := self._count + rows - j):
            self._planes = grown(self._planes, room, backend)
            self._rotations = grown(self._rotations, room, backend)
        outcome = givens.eliminate(
            column, j, self.t, self._planes, self._rotations, self._count, self._negligible
        )
        if outcome is not None:
            self._count, self.residual_norm = outcome
            top = j * (j + 1) // 2
            self._R = grown(self._R, top + j + 1, backend)
            self._R[top : top + j + 1] = column[: j + 1]
            self._kept.append(self.columns)
            self._residual_norms.append(self.residual_norm)
        self.columns += 1

    def rotated(self, vector: Array) -> Array:
        """`Q^H vector`."""
        result = grown(vector, self.rows, self.backend)[: self.rows].copy()
        givens.rotate(result, self._planes, self._rotations, 0, self._count)
        return result

    def solve(self, rotated: Array | None = None) -> Array:
        """The minimiser, with zeros for the columns left out; by default for `t`."""
        kept = (self.t if rotated is None else rotated)[: self.rank].copy()
        givens.back_substitute(kept, self._R)
        z = self.backend.small_zeros(self.columns)
        z[self._kept[: len(kept)]] = kept
        return z

    def retreat(self) -> bool:
        """Drop the last columns if rounding, `eps |S| |z|`, costs more than they gain.

        That happens when `S` is nearly singular. Nothing may be appended afterwards.
        """
        if not self._kept:
            return False
        size = abs(self._R).max() * self.backend.eps

        def bound(rank: int) -> Scalar:
            largest = abs(self.solve(self.t[:rank])).max()
            total = self._residual_norms[rank - 1] + size * largest
            return total if total == total else float("inf")

        ranks = {*range(1, self.rank, self.rank // 32 + 1), *range(self.rank, 0, -1)[:8]}
        with np.errstate(all="ignore"):
            best = min(sorted(ranks), key=bound)
        shorter = best < self.rank
        del self._kept[best:]
        return shorter
