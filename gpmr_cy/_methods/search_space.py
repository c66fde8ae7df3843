"""Directions that serve any right-hand side of one operator `T`.

With the directions as the columns of `P`, it maintains

    T P = C R,

where `C` is orthonormal and `R` is triangular. Of all the solutions in the span of `P`, that with
the least residual for `r` is `P inv(R) C^H r`, and the residual is `r - C C^H r`.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .. import _machine as machine
from .._backends import Backend
from .._data.arrays import as_doubles
from .._kernels import givens
from .._types import Array, Real, Scalar, Vector
from .least_squares import NEARLY_NULL
from .rotations import grown
from .small_basis import SmallBasis, padded

_BLOCK = 8  # images that join `C` in one pass
_DISTINCT = 1e-3  # of an image, the share that must be new for it to be taken in a block

Direction: TypeAlias = Sequence[Vector]
"""A column of `P`, of norm one, and then any vectors that are to be combined as it is."""


class SearchSpace:
    def __init__(self, backend: Backend, length: int):
        self.backend, self.images = backend, backend.basis(length)
        self.directions: list[Direction] = []
        self._R = backend.small_zeros(0)  # packed by columns
        self.gain: Real = 0
        """About the norm of `T`: the most that it has been seen to lengthen a direction."""

    @property
    def size(self) -> int:
        return len(self.directions)

    @property
    def nbytes(self) -> int:
        entries = self.size * sum(map(len, self.directions[0])) if self.size else 0
        return self.images.nbytes + entries * self.backend.itemsize

    def move_to(self, backend: Backend) -> None:
        """That of a later call, with the same key and threads."""
        self.backend = self.images.backend = backend

    def images_from(self, first: int) -> list[Vector]:
        return [self.images[j] for j in range(first, self.size)]

    # Growing

    def add(self, directions: Sequence[Direction], images: Sequence[Vector]) -> None:
        """One whose image is in the span of `C` is left out."""
        for first in range(0, len(images), _BLOCK):
            pairs = list(zip(directions, images, strict=True))[first : first + _BLOCK]
            if len(pairs) > 1 and self.images.takes_blocks and self._add_block(pairs):
                continue
            for direction, image in pairs:
                self.backend.assign(self.images[self.size], image)
                (column,) = self.backend.extend([self.images])
                if self.images.size > self.size:
                    self._append(direction, column)

    def _add_block(self, pairs: Sequence[tuple[Direction, Vector]]) -> bool:
        k = self.size
        self.images.reserve(k + len(pairs))
        for j, (_, image) in enumerate(pairs):
            self.backend.assign(self.images[k + j], image)
        blocks = self.backend.extend_by_block([self.images], len(pairs))
        if not blocks or ((new := abs(blocks[0][k:])).diagonal() < _DISTINCT * new.max(0)).any():
            self.images.truncate(k)
            return False
        for (direction, _), column in zip(pairs, blocks[0].T, strict=True):
            self._append(direction, column[: self.size + 1])
        return True

    def _append(self, direction: Direction, column: Array) -> None:
        self.directions.append(direction)
        self._R = grown(self._R, end := self.size * (self.size + 1) // 2, self.backend)
        self._R[end - self.size : end] = column
        self.gain = max(self.gain, givens.largest(np.ascontiguousarray(column)))

    # Solving

    def project(self, residuals: list[Vector], first: int = 0) -> Array:
        """Rid them of the columns of `C` from `first` on, and return their coordinates as rows."""
        images = self.images_from(first)
        coordinates = self.backend.inner_products(images, residuals)
        self.backend.add_combinations(residuals, -coordinates, images)
        return coordinates

    def weights(self, coordinates: Array, adjoint: bool = False) -> Array:
        """`inv(R)`, or its adjoint, times these. They may be fewer than the directions."""
        givens.substitute(weights := coordinates.copy(), self._R, adjoint)
        return weights

    def combined(self, weights: Sequence[Array], parts: Sequence[int]) -> list[list[Vector]]:
        """For each set of weights, those parts of that combination of the directions."""
        rows = np.array([padded(self.backend, row, self.size) for row in weights])
        sums = (
            self.backend.combined(
                rows, [own[i] for own in self.directions], len(self.directions[0][i])
            )
            for i in parts
        )
        return [list(own) for own in zip(*sums, strict=True)]

    @property
    def condition(self) -> Real:
        """An estimate of that of `R`, from one step of inverse iteration."""
        if not self.size:
            return 1
        probe = self.backend.small(np.sin(np.arange(1, self.size + 1)))
        with np.errstate(all="ignore"):
            image = self.weights(probe * self.gain)
            growth: Real = givens.norm(self.weights(image * self.gain, True)) / givens.norm(image)
        return growth if growth == growth else math.inf

    # Shrinking

    def truncated(self, size: int) -> "SearchSpace":
        """The first so many directions, in no more storage than they need."""
        space = SearchSpace(self.backend, self.images.length)
        space._take(self.directions[:size], self.images_from(0)[:size], self.gain)
        space._R = self._R[: space.size * (space.size + 1) // 2].copy()
        return space

    def truncate(self, size: int) -> None:
        del self.directions[size:]
        self.images.truncate(self.size)

    def _take(self, directions: Sequence[Direction], images: Sequence[Vector], gain: Real) -> None:
        self.directions, self.images.size, self.gain = list(directions), len(images), gain
        for j, image in enumerate(images):
            self.backend.assign(self.images[j], image)

    def distilled(
        self, size: int, wanted: Sequence[Array], centre: Scalar | None
    ) -> tuple["SearchSpace", list[Array]]:
        """A subspace of at most that size, the most useful directions first.

        It has the `wanted` combinations of `C`, whose new coordinates are returned too. The others
        are those on which `inv(T)` is furthest from `centre`, where the rest of its spectrum
        clusters. They are singular vectors, which unlike eigenvectors vary little from one space to
        the next. Without a centre they are simply the oldest. Null vectors are left out, since they
        would inflate later solutions.
        """
        backend, k = self.backend, self.size
        wanted = [padded(backend, row, k) for row in wanted]
        with machine.serial_blas():
            others = (
                backend.small(np.eye(size, k, dtype=int))
                if centre is None
                else self._telling(centre)
            )
            Q = self._orthonormal([*wanted, *others][:size])
            moved = [Q.conj() @ row for row in wanted]
        weights = list(map(self.weights, Q))
        directions = self.combined(weights, range(len(self.directions[0])))
        lengths = [backend.norm(direction[0]) for direction in directions]
        kept = [
            i for i, own in enumerate(lengths) if 0 < own * self.gain < backend.eps**-NEARLY_NULL
        ]
        space = SearchSpace(backend, self.images.length)
        images = backend.combined(Q[kept], self.images_from(0), self.images.length)
        space._take([directions[i] for i in kept], images, self.gain)
        space._R = backend.small_zeros(len(kept) * (len(kept) + 1) // 2)
        for j, i in enumerate(kept):
            space._R[j * (j + 3) // 2] += 1 / lengths[i]
            for vector in directions[i]:
                backend.divide(vector, lengths[i])
        return space, [row[kept] for row in moved]

    def _telling(self, centre: Scalar) -> Array:
        """As rows, combinations `q` by falling `|P inv(R) q - centre C q|`. Doubles are enough."""
        backend, k, P = self.backend, self.size, [direction[0] for direction in self.directions]
        R = np.zeros((k, k), complex if backend.precision.is_complex else float)
        R.T[np.tril_indices(k)] = as_doubles(self._R[: k * (k + 1) // 2] / self.gain)
        W, centre = np.linalg.inv(R), as_doubles(backend.small([centre * self.gain]))[0]
        squares = W.conj().T @ as_doubles(backend.inner_products(P, P)).T @ W
        if centre:
            across = as_doubles(backend.inner_products(self.images_from(0), P)).T @ W
            squares -= np.conj(centre) * across + centre * across.conj().T
        return backend.small(np.linalg.eigh(np.nan_to_num(squares))[1].T[::-1])

    def _orthonormal(self, rows: Sequence[Array]) -> Array:
        if self.backend.dtype != object:
            return np.ascontiguousarray(np.linalg.qr(np.array(rows).T)[0].T)
        basis = SmallBasis(self.backend, self.backend.eps**0.5)
        for row in rows:
            basis.extend(row)
        return basis.vectors.copy()
