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
        backend, k, sqrt = self.backend, self.size, self._storage.gmpy2.sqrt
        column, before, inside = self._measure()
        unit = sqrt(before - inside) if before > inside else backend.scalar(1).real
        self._project(column, unit)
        overlap, between, inside = self._measure()
        left = between - inside
        if k >= self.length or breakdown.is_dependent(before / unit**2, between, left, backend.eps):
            return column + unit * overlap
        if inside + ((between - 1) / 2) ** 2 > self._accepted**2:
            self._project(overlap, sqrt(left))
            column, unit = column + unit * overlap, unit * sqrt(left)
        self.size += 1
        return np.append(column, backend.small([unit]))

    def _measure(self) -> tuple[Array, Real, Real]:
        """The candidate's coordinates, its squared norm, and the part of that inside the span."""
        z, storage = self[self.size], self._storage
        sums = storage.dots(self.vectors[: self.size + 1], z, self.backend.threads)
        dots = storage.to_numbers(sums)
        if not (square := dots[-1].real) < math.inf:
            raise NonFiniteError
        (inside,) = storage.to_numbers(storage.dots([sums[:-1]], sums[:-1], 1))
        return dots[:-1], square, inside.real

    def _project(self, coordinates: Array, norm: Real) -> None:
        backend, vectors = self.backend, self.vectors[: self.size + 1]
        weights = self._storage.from_numbers([*coordinates / -norm, self._storage.kind(1 / norm)])
        self._storage.combine(vectors[-1], weights, vectors, backend.threads, adds=False)
