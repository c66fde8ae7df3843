"""The minimum-residual iterate when `S` is banded, without keeping the basis.

With `S = Q R`, the directions `P = W inv(R)` obey a recurrence as short as the band, and the
iterate gains one term `t_j p_j` for each column.
"""

from abc import abstractmethod

import numpy as np

from .._backends import Backend
from .._types import Array, Pair, Real, Scalar, Vector
from .method import F, Method
from .rotations import Rotations


class ShortRecurrence(Method[F]):
    """Row `2i` of `S` belongs to `(v_i, 0)`, and row `2i + 1` to `(0, u_i)`."""

    vectors_per_step = 0

    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        super().__init__(backend, sizes)
        self._directions: list[Pair] = []  # for the rows from `_top` on
        self._spare: list[Pair] = []

    def _zeros(self) -> Pair:
        return self.backend.zeros(self.sizes[0]), self.backend.zeros(self.sizes[1])

    def begin(self, beta: Real, gamma: Real) -> None:
        self._norm = self.backend.hypot(beta, gamma)
        self._Q = Rotations(self.backend, self.backend.small([beta, gamma]))
        self._top = 0
        self._spare += self._directions
        self._directions = []
        self._iterate = self._zeros()
        self._singular = False
        self.residual_norm = self._Q.residual_norm / self._norm

    def append(
        self, side: int, k: int, w: Vector, shift: Scalar, first: int, coupling: Array, oldest: int
    ) -> None:
        """Add the direction `w`, which is vector `k` of `side`.

        Its image is `shift * w` on that side, and has the coordinates `coupling`, from vector
        `first` on, on the other. No later image involves a vector before `oldest`.
        """
        backend, Q, top = self.backend, self._Q, self._top
        column = backend.small_zeros(2 * max(k + 1, first + len(coupling)) - top)
        column[2 * k + side - top] = shift
        column[2 * first + 1 - side - top :: 2][: len(coupling)] = coupling
        if self._singular or (r := Q.eliminate(column)) is None:
            self._singular = True
            return
        p = self._spare.pop() if self._spare else self._zeros()
        for half in range(2):
            backend.fill_zero(p[half])
            if half == side:
                backend.add(p[half], 1 / r[-1], w)
            earlier = [direction[half] for direction in self._directions]
            backend.add_combinations([p[half]], -r[np.newaxis, :-1] / r[-1], earlier)
            backend.add(self._iterate[half], Q.t[len(r) - 1], p[half])
        self._directions.append(p)
        self.residual_norm = Q.residual_norm / self._norm
        done = Q.forget_above(2 * oldest - top)
        self._top += done
        self._spare += self._directions[:done]
        del self._directions[:done]

    def solution(self, scale: Real) -> Pair:
        scaled = self._zeros()
        for out, half in zip(scaled, self._iterate, strict=True):
            self.backend.add(out, scale, half)
        return scaled

    @property
    @abstractmethod
    def has_pending(self) -> bool:
        """Some vector has not been multiplied yet."""

    @property
    def exhausted(self) -> bool:
        return self._singular or not self.has_pending

    @property
    def nbytes(self) -> int:
        return len(self._directions + self._spare) * sum(self.sizes) * self.backend.itemsize
