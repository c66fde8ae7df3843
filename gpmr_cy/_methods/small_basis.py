"""Vectors of coordinates, on the host, that get longer as the bases grow."""

from .. import _machine as machine
from .._backends import Backend
from .._types import Array, Real


def padded(backend: Backend, vector: Array, length: int) -> Array:
    """A copy of `vector`, cut or filled with zeros to `length`."""
    result = backend.small_zeros(length)
    result[: len(vector)] = vector[:length]
    return result


def interleaved(backend: Backend, x: Array, y: Array) -> Array:
    """Coordinates in `V` and in `U`, as the even and the odd rows of a column of `S`."""
    column = backend.small_zeros(2 * max(len(x), len(y)))
    column[0 : 2 * len(x) : 2] = x
    column[1 : 2 * len(y) : 2] = y
    return column


class SmallBasis:
    """Orthonormal if built by `extend`. A remainder below `negligible`, relatively, is dropped."""

    def __init__(self, backend: Backend, negligible: Real):
        machine.require_blas()
        self.backend, self.negligible = backend, negligible
        self.size = self.length = 0
        self._rows = backend.small_zeros((0, 0))

    @property
    def vectors(self) -> Array:
        """One to a row."""
        return self._rows[: self.size, : self.length]

    @property
    def newest(self) -> Array:
        return self._rows[self.size - 1, : self.length]

    def _make_room(self, length: int) -> None:
        if self.size == len(self._rows) or length > self._rows.shape[1]:
            rows = self.backend.small_zeros((2 * self.size + 8, 2 * max(length, self.length) + 8))
            rows[: self.size, : self.length] = self.vectors
            self._rows = rows
        self.length = max(self.length, length)

    def append(self, vector: Array) -> None:
        self._make_room(len(vector))
        self._rows[self.size, : len(vector)] = vector
        self.size += 1

    def extend(self, vector: Array, scale: Real | None = None) -> tuple[Array, bool]:
        """The coordinates of `vector`, and whether it added to the basis."""
        backend = self.backend
        self._make_room(len(vector))
        rest, coordinates = padded(backend, vector, self.length), backend.small_zeros(self.size + 1)
        scale = backend.hypot(*abs(rest)) if scale is None else scale
        for _ in range(2 if self.size else 0):
            along = (self.vectors @ rest.conj()).conj()
            rest -= along @ self.vectors
            coordinates[:-1] += along
        coordinates[-1] = norm = backend.hypot(*abs(rest))
        if not norm > self.negligible * scale:
            return coordinates[:-1], False
        self.append(rest / norm)
        return coordinates, True

    def combine(self, weights: Array, length: int) -> Array:
        if not len(weights):
            return self.backend.small_zeros(length)
        return padded(self.backend, weights @ self.vectors[: len(weights)], length)
