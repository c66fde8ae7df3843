"""The projected problem: minimise `|t - S z|` while `S` gains columns.

If the system is singular, the bases come to hold its null vectors, and `S` gets tiny singular
values. The minimiser then has huge multiples of those vectors, which buy next to nothing.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backends import Backend
from .._kernels import givens
from .._types import Array, Real
from .rotations import Rotations, grown

NEARLY_NULL = 0.38
"""A singular value below this power of eps, 1e-6 in doubles, may be a null one."""

SINGULAR = 100  # eps: and below this it is one
_MUCH_SHORTER = 4  # the factor by which such vectors must lengthen the minimiser to be removed
_PRICE = 30  # the residual may grow by this factor for it, which a few more steps make up
CLEARLY_LARGER = 5  # an earlier residual, from which the error is estimated
_MOST_NULL_VECTORS = 4  # one for each starting vector, and as many again from rounding errors


class LeastSquares(Rotations):
    """Keeps `R` as well, to solve at any time."""

    def __init__(self, backend: Backend, t: Array):
        super().__init__(backend, t)
        self.columns = 0
        self._kept: list[int] = []  # the columns of S that R has
        self._residual_norms: list[Real] = []
        self._R = backend.small_zeros(0)  # packed by columns
        self._chosen: Array | None = None  # the solution for R that `drop_null_vectors` chose

    def resume(self, residual_norm: Real, norms: list[Real | None], *arrays: Array) -> None:
        """From the `projected` problem of `src/cycle.pyx`."""
        self.t, self._R, self._planes, self._rotations = arrays
        self._kept = [column for column, norm in enumerate(norms) if norm is not None]
        self._residual_norms = [norm for norm in norms if norm is not None]
        self.rows, self.columns, self.rank = len(self.t), len(norms), len(self._kept)
        self.residual_norm, self._count = residual_norm, len(self._planes)

    def append(self, column: Array) -> None:
        """Add a column, which is overwritten."""
        if (r := self.eliminate(column)) is not None:
            end = self.rank * (self.rank + 1) // 2
            if len(self._R) < end:
                self._R = grown(self._R, end + 200, self.backend)
            self._R[end - self.rank : end] = r
            self._kept.append(self.columns)
            self._residual_norms.append(self.residual_norm)
        self.columns += 1
        self._chosen = None

    def solve(self, rotated: Array | None = None) -> Array:
        """The minimiser, with zeros for the columns left out; by default for `t`."""
        if rotated is not None or (kept := self._chosen) is None:
            kept = self._over_R((self.t if rotated is None else rotated)[: self.rank])
        z = self.backend.small_zeros(self.columns)
        z[self._kept[: len(kept)]] = kept
        return z

    @contextlib.contextmanager
    def recent_change(self) -> Iterator[Real]:
        """Let `solve` give what the minimiser has gained since its residual was clearly larger.

        Yields that residual, or zero if it never was.
        """
        limit, chosen = CLEARLY_LARGER * self.residual_norm, self._chosen
        rank = sum(norm > limit for norm in self._residual_norms[: self.rank])
        t = self.t[: self.rank].copy()
        t[:rank] = self.backend.small_zeros(rank)
        self._chosen = self._over_R(t)
        try:
            yield self._residual_norms[rank - 1] if rank else 0
        finally:
            self._chosen = chosen

    def _over_R(self, t: Array) -> Array:
        givens.substitute(z := t.copy(), self._R, False)
        return z

    def _over_adjoint(self, z: Array) -> Array:
        givens.substitute(w := z.copy(), self._R, True)
        return w

    @property
    def _largest(self) -> Real:
        return givens.largest(self._R[: self.rank * (self.rank + 1) // 2])

    def drop_null_vectors(self, rounding: Real = 0) -> Real:
        """Let `solve` leave out null vectors that dominate the minimiser. Returns its residual.

        Such a `z` is itself nearly null. The best solution that is orthogonal to it comes from
        `t` less its component along `inv(R^H) z`, and that component is the price in the residual.
        A price near `rounding`, what the rounding errors of `z` cost anyway, is always paid.
        """
        if not self.rank:
            return self.residual_norm
        t, residual = self.t[: self.rank], self._residual_norms[self.rank - 1]
        self._chosen = z = self._over_R(t)
        if givens.growth(z, self._R) < (nearly_null := self.backend.eps**-NEARLY_NULL):
            return residual
        size, length, paid, price = self._largest, givens.norm(z), 0.0, 0.0
        allowed = min(_PRICE * residual, givens.norm(t) / 3)  # a restart keeps most of its progress
        allowed = max(allowed, _PRICE * rounding)
        shortest = length / _MUCH_SHORTER
        directions: list[Array] = []
        with np.errstate(all="ignore"):
            while len(directions) < _MOST_NULL_VECTORS and 0 < length < math.inf:
                w = self._over_adjoint(z / length) * size
                for direction in 2 * directions:
                    w -= direction * (direction.conj() @ w)
                if not nearly_null < (growth := givens.norm(w)) < math.inf:
                    break
                directions.append(w := w / growth)
                along: Any = w.conj() @ t
                if not (paid := self.backend.hypot(paid, abs(along))) <= allowed:
                    break
                z = self._over_R(t := t - along * w)
                if (length := givens.norm(z)) < shortest:
                    self._chosen, shortest, price = z, length / _MUCH_SHORTER, paid
        return self.backend.hypot(residual, price)

    def is_singular(self) -> bool:
        """To working precision, whatever the sizes of the columns."""
        if len(self._kept) < self.columns or not self.rank:
            return len(self._kept) < self.columns
        starts = np.cumsum(np.arange(self.rank + 1))
        sizes = np.maximum.reduceat(abs(self._R[: starts[-1]]), starts[:-1])
        with np.errstate(all="ignore"):
            probe = self.backend.small(np.sin(np.arange(1, self.rank + 1))) * sizes
            return not givens.norm(self._over_adjoint(probe)) * SINGULAR * self.backend.eps < 1

    def retreat(self, seen: Real) -> bool:
        """Give up what rounding, `eps |S| |z|`, costs more than it gains: null vectors, or else
        the last columns. That happens when `S` is nearly singular. Nothing may be appended after.

        `seen` is the cost that a true residual has shown, which includes that of the block solves.
        """
        if not self._kept:
            return False
        before = self.solve()
        largest = abs(before).max()
        size = max(self._largest * self.backend.eps, seen / (largest or 1))

        def bound(residual: Real, z: Array) -> Real:
            total: Real = residual + size * abs(z).max()
            return total if total == total else math.inf

        def bound_at(rank: int) -> Real:
            return bound(self._residual_norms[rank - 1], self._over_R(self.t[:rank]))

        ranks = {*range(1, self.rank, self.rank // 32 + 1), *range(self.rank, 0, -1)[:8]}
        with np.errstate(all="ignore"):
            best = min(sorted(ranks), key=bound_at)
            if not bound(self.drop_null_vectors(size * largest), self.solve()) <= bound_at(best):
                self.rank = best
                self.drop_null_vectors()
        return bool((self.solve() != before).any())
