"""Orthonormal bases, and one that works on any backend."""

import math
import sys
from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from .._types import Array, Real
from . import breakdown
from .arithmetic import Arithmetic, V


class NonFiniteError(ArithmeticError):
    """A vector that was to join a basis holds NaN or infinity."""


class Basis(ABC, Generic[V]):
    """A growing set of orthonormal vectors, followed by room for a candidate."""

    backend: Arithmetic[V]
    length: int
    size = 0
    limit = sys.maxsize
    """No storage is allocated in advance beyond this many vectors."""
    takes_blocks = False
    """Whether its backend has `screen` and `extend_by_block`."""

    @abstractmethod
    def __getitem__(self, index: int) -> V:
        """The storage of a vector; `basis[basis.size]` is the candidate's."""

    def combine(self, weights: Array) -> list[V]:
        """A fresh combination of the leading vectors for each row of `weights`."""
        count = min(self.size, weights.shape[1])
        leading = [self[j] for j in range(count)]
        return self.backend.combined(weights[:, :count], leading, self.length)

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The storage allocated so far."""

    def truncate(self, size: int) -> None:
        """Forget the later vectors, but keep their storage."""
        self.size = size

    def clear(self) -> None:
        """Forget all the vectors, for another solve."""
        self.truncate(0)

    def move_last_to(self, index: int) -> None:
        """Let the last vector take the place of an earlier one."""
        size = self.size - 1
        self.backend.assign(self[index], self[size])
        self.truncate(0)
        self.size = size

    def recombine(self, weights: Array) -> None:
        """Replace the vectors by orthonormal combinations of them, one to a row of `weights`.

        It goes through the rows in pieces, so as to need little more storage.
        """
        backend, old = self.backend, [self[j] for j in range(weights.shape[1])]
        piece = max(1024, -(-self.length // 16))
        for top in range(0, self.length if len(weights) else 0, piece):
            parts = [vector[top : top + piece] for vector in old]
            new = backend.combined(weights, parts, len(parts[0]))
            for part, value in zip(parts, new, strict=False):
                backend.assign(part, value)
        self.truncate(0)
        self.size = len(weights)

    def prefers_blocks(self, product_work: float) -> bool:
        """Whether passes over this basis cost enough to risk spare products of this work."""
        return False

    def reserve(self, count: int, is_used: bool = True) -> None:
        """Allocate room for `count` vectors. Unless it `is_used`, some may never be written to."""
        self[count - 1]


class ListBasis(Basis[V]):
    """Each vector is an allocation of its own, and is projected twice."""

    def __init__(self, backend: Arithmetic[V], length: int):
        self.backend, self.length = backend, length
        self.vectors: list[V] = []

    def __getitem__(self, index: int) -> V:
        while len(self.vectors) <= index:
            self.vectors.append(self.backend.zeros(self.length))
        return self.vectors[index]

    @property
    def nbytes(self) -> int:
        return len(self.vectors) * self.length * self.backend.itemsize

    def extend(self) -> Array:
        """Classical Gram-Schmidt on the candidate, as `Backend.extend` describes."""
        backend, k, z = self.backend, self.size, self[self.size]
        scale, column, squares = self._bring_into_range(z), backend.small_zeros(k + 1), []
        for _ in range(2):
            dots = self._inner_products(z)
            if not dots[k].real < math.inf:
                raise NonFiniteError
            backend.add_combinations([z], -dots[np.newaxis, :k], self.vectors[:k])
            column[:k] += dots[:k]
            squares.append(dots[k].real)
        before, between = squares
        left = between - backend.hypot(*abs(dots[:k])) ** 2
        if k < self.length and not breakdown.is_dependent(before, between, left, backend.eps):
            column[k] += left**0.5
            backend.divide(z, column[k].real)
            self.size += 1
        return column[: self.size] * scale

    def _bring_into_range(self, z: V) -> Real:
        """Divide `z` by the returned number, so that its squares can be added up."""
        if not (norm := self.backend.norm(z)) < math.inf:
            raise NonFiniteError
        self.backend.divide(z, norm or 1)
        return norm

    def _inner_products(self, z: V) -> Array:
        """With the basis, and with `z` itself."""
        pairs = [(w, z) for w in self.vectors[: self.size + 1]]
        return np.array(self.backend.dots(pairs), self.backend.dtype)
