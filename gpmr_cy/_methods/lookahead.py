"""Several steps of the process for two passes over the bases (an s-step method).

The next `s` vectors of each side are generated against their two predecessors alone, then
orthonormalised as a block. With `T` the coordinates of these raw vectors `Z`, the relation
`A Z_u = Z_v H_raw` becomes `A U T_u = V T_v H_raw`, which yields the columns of `H` that
single steps would have. It also multiplies rounding errors by `inv(T_u)`, so that matrix is
tracked over the whole cycle. Steps at which it grows too large are discarded, and the blocks
shrink, down to single steps.
"""

from collections.abc import Sequence

import numpy as np

from .._backends import Backend, Basis, Map
from .._types import Array

_LONGEST_BLOCK = 8
_SERIAL_BLAS = 60_000  # multiply-adds


def _product(a: Array, b: Array) -> Array:
    """`a @ b`, in pieces too small for BLAS to wake threads that compete with the kernels'."""
    rows = max(1, _SERIAL_BLAS // max(1, b.size))
    if len(a) > rows:
        return np.vstack([a[top : top + rows] @ b for top in range(0, len(a), rows)])
    result: Array = a @ b
    return result


class Lookahead:
    """Shares the bases, maps and columns of a `Process` during one cycle."""

    def __init__(
        self,
        backend: Backend,
        bases: Sequence[Basis],
        maps: Sequence[Map],
        columns: Sequence[list[Array]],
        steps: int,
    ):
        self.backend, self.bases, self.maps, self.columns = backend, bases, maps, columns
        self._last_step = steps
        self._longest = _LONGEST_BLOCK
        self._limit = float(backend.eps) ** (-1 / 8) if backend.precision.is_native else 0
        self._H = self._X = backend.small_zeros((len(bases), 0, 0))  # X is inv(T)
        self._copied = 0

    def steps(self) -> list[Sequence[Array | None]]:
        """The columns of the next few steps; empty where a single step is better."""
        k = len(self.columns[0])
        s = min(self._longest, self._last_step - k, 4 if k < 24 else _LONGEST_BLOCK)
        size = self.bases[0].size
        if (
            s < 2
            or k < 4
            or not k < size <= 2 * k
            or not all(map(self._suits, range(len(self.bases))))
        ):
            return []
        with np.errstate(all="ignore"):
            steps = self._block(k, size - k, s)
        for basis in self.bases:
            basis.truncate(size + len(steps))
        if len(steps) < s:
            self._longest = min(len(steps), s // 2)
        return steps

    def _suits(self, i: int) -> bool:
        """The sides are level, and passes over the basis cost more than spare products."""
        basis = self.bases[i]
        level = len(self.columns[i]) == len(self.columns[0]) and basis.size == self.bases[0].size
        return level and basis.prefers_blocks(self.maps[i].work)

    def _block(self, k: int, p: int, s: int) -> list[Sequence[Array | None]]:
        """`s` steps after the first `k`, when `p` vectors are waiting to be multiplied."""
        bases, sides = self.bases, range(len(self.bases))
        size, window = k + p, 2 * p  # enough to make the raw vectors orthogonal when B = A^H
        raw = self.backend.small_zeros((len(bases), s + window, s))
        for basis in bases:
            basis.reserve(size + s)
        for j in range(s):
            self.backend.apply(
                [(self.maps[i], bases[-1 - i][k + j], bases[i][size + j]) for i in sides]
            )
            if (columns := self.backend.screen(bases, size + j, window)) is None:
                return []
            raw[:, j : j + window + 1, j] = columns
        # The coordinates of the raw vectors, from the first of the window on.
        T = self.backend.small_zeros((len(bases), size + s, window + s))
        T[:, size - window : size, :window] = np.eye(window)
        if (blocks := self.backend.extend_by_block(bases, s)) is None:
            return []
        T[:, :, window:] = blocks
        self._catch_up(k, size + s)
        source = T[::-1, : k + s, p : p + s]
        old, new = source[:, :k], source[:, k:]
        inverse, own = np.linalg.inv(np.stack([new, T[:, size:, window:]]))
        H, X = T @ raw, self.backend.small_zeros(source.shape)
        X[:, k:] = np.eye(s)
        for i in sides:
            H[i, :size] -= _product(self._H[i, :size, :k], old[i])
            X[i, :k] = -_product(self._X[i, :k, :k], old[i])
        H, X = H @ inverse, X @ inverse
        growth = np.linalg.norm(np.concatenate([X, own], axis=1), axis=1).max(axis=0)
        good = int(np.append(growth <= self._limit, False).argmin())
        self._H[:, : size + s, k : k + good] = H[:, :, :good]
        self._X[:, : k + s, k : k + good] = X[:, :, :good]
        self._copied = k + good
        return [[H[i, : size + j + 1, j].copy() for i in sides] for j in range(good)]

    def _catch_up(self, k: int, room: int) -> None:
        """Make room, and copy in the columns of single steps, for which `T` is the identity."""
        if (size := self._H.shape[1]) < room:
            more = ((0, 0), *[(0, room + room // 2 - size)] * 2)
            self._H, self._X = np.pad(self._H, more), np.pad(self._X, more)
        for j in range(self._copied, k):
            self._X[:, j, j] = 1
            for i, columns in enumerate(self.columns):
                self._H[i, : len(columns[j]), j] = columns[j]
