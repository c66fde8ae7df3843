"""An orthonormal basis where arithmetic is the cost, and not passes over memory."""

import math

import numpy as np

from ..._types import Array, Real
from .. import breakdown
from ..arithmetic import Arithmetic
from ..basis import ListBasis, NonFiniteError
from .storage import Storage

_ACCEPTED_LOSS = 8  # of orthonormality by one vector, in eps; two projections leave about one
_FEWEST_BITS = 53  # with fewer, that loss is a share of all the digits


class WideBasis(ListBasis[Array]):
    """Classical Gram-Schmidt that normalises as it projects, since Pythagoras gives the norm.

    It then measures the result, and projects again only if that is not good enough.
    """

    def __init__(self, backend: Arithmetic[Array], length: int, storage: Storage):
        super().__init__(backend, length)
        self._storage = storage
        self._accepted = _ACCEPTED_LOSS * backend.eps * (backend.precision.bits >= _FEWEST_BITS)

    def extend(self) -> Array:
        backend, k = self.backend, self.size
        column, before, left = self._measure()
        unit = left**0.5 if left > 0 else backend.scalar(1).real
        self._project(column, unit)
        overlap, between, left = self._measure()
        if k >= self.length or breakdown.is_dependent(before / unit**2, between, left, backend.eps):
            return column + unit * overlap
        if backend.hypot(*abs(overlap), abs(between - 1) / 2) > self._accepted:
            self._project(overlap, left**0.5)
            column, unit = column + unit * overlap, unit * left**0.5
        self.size += 1
        return np.append(column, backend.small([unit]))

    def _measure(self) -> tuple[Array, Real, Real]:
        """The candidate's coordinates, its squared norm, and the part of that outside the span."""
        z, threads = self[self.size], self.backend.threads
        sums = self._storage.dots(self.vectors[: self.size + 1], z, threads)
        dots = self._storage.to_numbers(sums)
        if not (square := dots[-1].real) < math.inf:
            raise NonFiniteError
        return dots[:-1], square, square - self.backend.hypot(*abs(dots[:-1])) ** 2

    def _project(self, coordinates: Array, norm: Real) -> None:
        backend, vectors = self.backend, self.vectors[: self.size + 1]
        weights = backend.load(np.append(-coordinates / norm, 1 / norm), "a weight")
        self._storage.combine(vectors[-1], weights, vectors, backend.threads, adds=False)
