"""Several steps of the process for two passes over the bases (an s-step method).

The next `s` vectors of each side are generated against their two predecessors alone, then
orthonormalised as a block. With `T` the coordinates of these raw vectors `Z`, the relation
`A Z_u = Z_v H_raw` becomes `A U T_u = V T_v H_raw`, which yields the columns of `H` that
single steps would have. It also multiplies rounding errors by `inv(T_u)`, so that matrix is
tracked over the whole cycle. Steps at which it grows too large are discarded, and the blocks
shrink, down to single steps.

After `k` steps a basis has `k + p` vectors. The last `p` wait to be multiplied: one, or two for
Block-GMRES. The raw vectors are generated in the storage after them:

    0             k - p       k           k + p               k + p + s
    |   older     |           |  waiting  |    raw vectors    |
                  |<--- first window ---->|
                              |<--- the s sources --->|

Raw vector `j` is the product with source `j` of the other side, screened against the `2 p`
vectors before it. Every small array here has the sides along its first axis.
"""

from collections.abc import Sequence

import numpy as np

from .. import _machine as machine
from .._backends import Backend, Basis, Map
from .._types import Array

_LONGEST_BLOCK = 8  # what the kernel takes
_FIRST_STEP = 4  # before it, passes over the basis cost next to nothing
_EARLY_STEPS, _EARLY_BLOCK = 24, 4  # a short solve should not end with many spare products
_SERIAL_BLAS = 60_000  # multiply-adds


def _product(a: Array, b: Array) -> Array:
    """`a @ b`, in pieces too small for BLAS to wake threads that compete with the kernels'."""
    rows = max(1, _SERIAL_BLAS // max(1, b.size))
    if len(a) > rows:
        return np.vstack([a[top : top + rows] @ b for top in range(0, len(a), rows)])
    result: Array = a @ b
    return result


class BlockSteps:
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
        # Growth up to this costs an eighth of the digits, which a restart can regain.
        self._limit = float(backend.eps) ** (-1 / 8) if backend.precision.is_native else 0
        # H, and X = inv(T), over the whole cycle. Their first `_copied` columns are filled in.
        self._H = self._X = backend.small_zeros((len(bases), 0, 0))
        self._copied = 0

    def steps(self) -> list[Sequence[Array | None]]:
        """The columns of the next few steps; empty where a single step is better."""
        k, size = len(self.columns[0]), self.bases[0].size
        s = min(self._longest, self._last_step - k)
        if k < _EARLY_STEPS:
            s = min(s, _EARLY_BLOCK)
        has_window = 0 < size - k <= k
        if s < 2 or k < _FIRST_STEP or not has_window:
            return []
        if not all(map(self._suits, range(len(self.bases)))) or not machine.can_use_blas():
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
        size, window = k + p, 2 * p  # enough to make the raw vectors orthogonal when B = A^H
        if (H_raw := self._generate(k, size, window, s)) is None:
            return []
        if (coordinates := self.backend.extend_by_block(self.bases, s)) is None:
            return []
        # A column of T for each vector from the first window on. Those of the window are basis
        # vectors already.
        T = self.backend.small_zeros((len(self.bases), size + s, window + s))
        T[:, size - window : size, :window] = np.eye(window)
        T[:, :, window:] = coordinates

        # The sources, which are the other side's, are [old; new] in its first k + s vectors. So
        #     H[:, :k] old + H[:, k:] new = T H_raw,
        #     X[:, :k] old + X[:, k:] new = [0; I].
        self._catch_up(k, size + s)
        sources = T[::-1, : k + s, p : p + s]
        old, new = sources[:, :k], sources[:, k:]
        H, X = T @ H_raw, self.backend.small_zeros(sources.shape)
        X[:, k:] = np.eye(s)
        for i in range(len(self.bases)):
            H[i, :size] -= _product(self._H[i, :size, :k], old[i])
            X[i, :k] = -_product(self._X[i, :k, :k], old[i])
        inverse, within_block = np.linalg.inv(np.stack([new, T[:, size:, window:]]))
        H, X = H @ inverse, X @ inverse

        # Errors grow by X in the relation, and by the inverse triangle in the vectors themselves.
        growth = np.linalg.norm(np.concatenate([X, within_block], axis=1), axis=1).max(axis=0)
        good = int(np.append(growth <= self._limit, False).argmin())
        self._H[:, : size + s, k : k + good] = H[:, :, :good]
        self._X[:, : k + s, k : k + good] = X[:, :, :good]
        self._copied = k + good
        return [[side[: size + j + 1, j].copy() for side in H] for j in range(good)]

    def _generate(self, k: int, size: int, window: int, s: int) -> Array | None:
        """Make the raw vectors, and return `H_raw`, whose row 0 is the start of the first window.

        Its column `j` is a band: the coordinates in window `j`, and then in raw vector `j`.
        """
        bases = self.bases
        H_raw = self.backend.small_zeros((len(bases), window + s, s))
        for basis in bases:
            basis.reserve(size + s)
        for j in range(s):
            self.backend.apply(
                [(f, bases[-1 - i][k + j], bases[i][size + j]) for i, f in enumerate(self.maps)]
            )
            if (columns := self.backend.screen(bases, size + j, window)) is None:
                return None
            H_raw[:, j : j + window + 1, j] = columns
        return H_raw

    def _catch_up(self, k: int, room: int) -> None:
        """Make room, and copy in the columns of single steps, for which `T` is the identity."""
        if (size := self._H.shape[1]) < room:
            H, X = self.backend.small_zeros((2, len(self.bases), *2 * [room + room // 2]))
            H[:, :size, :size], X[:, :size, :size] = self._H, self._X
            self._H, self._X = H, X
        for j in range(self._copied, k):
            self._X[:, j, j] = 1
            for i, columns in enumerate(self.columns):
                self._H[i, : len(columns[j]), j] = columns[j]
