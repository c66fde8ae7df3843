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
from .._data.types import Array

_LONGEST_BLOCK = 8
_WINDOW = 2  # enough to make the raw vectors orthogonal when B = A^H


def _product(a: Array, b: Array) -> Array:
    """`a @ b` without BLAS, whose threads would compete with the kernels'."""
    result: Array = np.einsum("ij,jk->ik", a, b)
    return result


def stacked(columns: Sequence[Array], rows: int, backend: Backend) -> Array:
    """The matrix with these columns, padded with zeros."""
    matrix = backend.small_zeros((rows, len(columns)))
    for j, column in enumerate(columns):
        matrix[: len(column), j] = column
    return matrix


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
        self._inverses: list[dict[int, Array]] = [{} for _ in bases]  # columns of inv(T)

    def steps(self) -> list[Sequence[Array]]:
        """The columns of the next few steps; empty where a single step is better."""
        k = len(self.columns[0])
        s = min(self._longest, self._last_step - k, 4 if k < 24 else _LONGEST_BLOCK)
        if s < 2 or k < 4 or not all(self._suits(i, k) for i in range(len(self.bases))):
            return []
        with np.errstate(all="ignore"):
            steps = self._block(k, s)
        for basis in self.bases:
            basis.truncate(k + 1 + len(steps))
        if len(steps) < s:
            self._longest = min(len(steps), s // 2)
        return steps

    def _suits(self, i: int, k: int) -> bool:
        """The sides are level, and passes over the basis cost more than spare products."""
        basis = self.bases[i]
        level = len(self.columns[i]) == k and basis.size == k + 1
        return level and basis.prefers_blocks(self.maps[i].work)

    def _block(self, k: int, s: int) -> list[Sequence[Array]]:
        bases, sides = self.bases, range(len(self.bases))
        raw = [self.backend.small_zeros((s + _WINDOW, s)) for _ in sides]
        for basis in bases:
            basis.reserve(k + 1 + s)
        for j in range(s):
            self.backend.apply(
                [(self.maps[i], bases[-1 - i][k + j], bases[i][k + j + 1]) for i in sides]
            )
            for i in sides:
                if (column := bases[i].screen(k + j + 1, _WINDOW)) is None:
                    return []
                raw[i][j : j + _WINDOW + 1, j] = column
        T = []  # the coordinates of the raw vectors, from the first of the window on
        for basis in bases:
            if (block := basis.extend_by_block(s)) is None:
                return []
            T.append(np.hstack([np.eye(k + 1 + s, _WINDOW, _WINDOW - k - 1, block.dtype), block]))
        recovered = (self._recover(i, k, T[i], raw[i], T[-1 - i]) for i in sides)
        H, X, growth = zip(*recovered, strict=True)
        good = int(np.append(np.max(growth, axis=0) <= self._limit, False).argmin())
        for i in sides:
            self._inverses[i].update({k + j: X[i][: k + j + 1, j] for j in range(good)})
        return [[H[i][: k + j + 2, j].copy() for i in sides] for j in range(good)]

    def _recover(self, i: int, k: int, T: Array, raw: Array, source: Array) -> tuple[Array, ...]:
        """The new columns of `H` and of `inv(T)`, and how much each step amplifies rounding."""
        s = raw.shape[1]
        old, new = np.split(source[: k + s, _WINDOW - 1 : _WINDOW - 1 + s], [k])
        inverse = np.linalg.inv(new)
        H = _product(T, raw)
        H[: k + 1] -= _product(stacked(self.columns[i], k + 1, self.backend), old)
        earlier = np.eye(k, dtype=T.dtype)
        for j, column in self._inverses[i].items():
            earlier[: j + 1, j] = column
        X = _product(np.vstack([-_product(earlier, old), np.eye(s, dtype=T.dtype)]), inverse)
        own = np.linalg.inv(T[k + 1 :, _WINDOW:])
        growth = np.maximum(np.linalg.norm(X, axis=0), np.linalg.norm(own, axis=0))
        return _product(H, inverse), X, growth
