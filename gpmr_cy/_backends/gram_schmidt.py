"""Classical Gram-Schmidt in two passes, as stable as with reorthogonalisation.

The first pass over the basis `W` finds `c = W^H z`. The second subtracts `W p` and, from
the rows that are still in cache, measures `g = W^H z` for what is left. So the departure
`E = W^H W - I` is known, and `p = (I - E) c` keeps it from being amplified at the next
step. Only when `g` is well above rounding level does a third pass subtract it too.
"""

import math
from abc import abstractmethod
from collections.abc import Generator

import numpy as np

from .._data.types import Array, Scalar
from .base import Backend, Basis, NonFiniteError

_ACCEPTED_LOSS = 32  # of orthogonality, in units of eps
_DEPENDENT = 4  # what is left of a candidate in the span, likewise


class GramSchmidtBasis(Basis):
    """The orthogonalisation of the backends that can afford a decision between passes."""

    safe_squares: tuple[Scalar, Scalar] = (0, math.inf)
    """Sums of squares between these have neither overflowed nor lost digits."""

    cached_entries = 2**15
    """A pass over fewer entries is cheaper than keeping track of `E`."""

    def __init__(self, backend: Backend, length: int):
        self.backend = backend
        self.length = length
        self.dimension = length
        self._E: Array | None = None

    @abstractmethod
    def sweep(
        self, first: int, C: Array, project: bool, update: bool, measure: bool
    ) -> Array:
        """One pass over the vectors `[W Z]` that start at `first`; `Z` are the last `len(C)`.

        With `C.T = [P; R]`, `update` sets `Z = (Z - W P) / R`. `P` is skipped unless
        `project`, and a zero diagonal stands for `R = I`. If `measure`, the result is then
        the transpose of `[W Z]^H Z`.
        """

    def truncate(self, size: int) -> None:
        self.size = size
        if size == 0:
            self._E = None

    def orthonormalise(self) -> Generator[Array, None, Array]:
        """Take in the candidate. Yields the sums over rows, which a caller may add to."""
        backend, k = self.backend, self.size
        C, scale = backend.small_zeros((1, k + 1)), 1
        yield (D := self.sweep(0, C, False, False, True))
        if not self.safe_squares[0] < D[0, k].real < self.safe_squares[1]:
            scale = backend.norm(self[k])
            if not scale < math.inf:
                raise NonFiniteError
            if scale == 0:
                return C[0, :k]
            backend.divide(self[k], scale)
            yield (D := self.sweep(0, C, False, False, True))
        before = D[0, k].real
        if k:
            C[:, :k] = self.corrected(D[:, :k])
            yield (D := self.sweep(0, C, True, True, True))
        column = C[0].copy()
        g, after = D[0, :k], D[0, k].real
        loss = np.vdot(g, g).real
        again = not self._worth_tracking() or loss > (_ACCEPTED_LOSS * backend.eps) ** 2 * after
        noise = max(after / 16, (_DEPENDENT * backend.eps) ** 2 * before)
        if k == self.dimension or after - loss <= noise:
            column[:k] += g
            return column[:k] * scale
        if again:
            C[0, :k] = g
            column[:k] += C[0, :k]
            after -= loss
        column[k] = C[0, k] = after**0.5
        self.sweep(0, C, again, True, False)
        self.admit(1, None if again else D[:, :k] / column[k])
        return column if scale == 1 else column * scale

    def screen(self, index: int, window: int) -> Array | None:
        C = self.backend.small_zeros((1, window + 1))
        D = self.sweep(index - window, C, False, False, True)
        squares = D[0, window].real
        if not self.safe_squares[0] < squares < self.safe_squares[1]:
            return None
        C[:, :window] = D[:, :window]
        # Any scale would do, so Pythagoras is accurate enough and saves a pass.
        C[0, window] = max(squares - (abs(D[0, :window]) ** 2).sum(), squares * 1e-6) ** 0.5
        self.sweep(index - window, C, True, True, False)
        column: Array = C[0]
        return column

    def extend_by_block(self, count: int) -> Array | None:
        k = self.size
        C = self.backend.small_zeros((count, k + count))
        C[:, :k] = self.corrected(self.sweep(0, C, False, False, True)[:, :k])
        D = self.sweep(0, C, True, True, True)
        try:
            L = np.linalg.cholesky(D[:, k:].T).conj()  # R^T, where Z^H Z = R^H R
        except np.linalg.LinAlgError:
            return None
        # Tracking makes a loss harmless while its square is below rounding level.
        overlaps = np.einsum("lj,ji->li", np.linalg.inv(L), D[:, :k])
        again = abs(overlaps).max() > self.backend.eps ** (2 / 3)
        last = C.copy()
        last[:, :k], last[:, k:] = D[:, :k] * again, L
        self.sweep(0, last, bool(again), True, False)
        self.admit(count, None if again else overlaps)
        coordinates: Array = (C + last).T
        return coordinates

    def _worth_tracking(self) -> bool:
        return self.size * self.length > self.cached_entries and self.dimension > 8 * self.size

    def corrected(self, c: Array) -> Array:
        """The rows of `c` times `inv(W^H W)^T`, to first order."""
        if self._E is None:
            return c
        E = self._E[: self.size, : self.size]
        # einsum keeps BLAS, and so a second pool of threads, out of the loop.
        correction: Array = c @ E.T if c.dtype == object else np.einsum("lj,ij->li", c, E)
        result: Array = c - correction
        return result

    def admit(self, count: int, overlaps: Array | None) -> None:
        """Count in new vectors; the rows of `overlaps` are `W^H z`, or None if negligible."""
        k, size = self.size, self.size + count
        self.size = size
        if self._E is None and overlaps is None:
            return
        if self._E is None or len(self._E) < size:
            grown = self.backend.small_zeros((size + size // 2,) * 2)
            if self._E is not None:
                grown[:k, :k] = self._E[:k, :k]
            self._E = grown
        self._E[k:size, :size] = self._E[:size, k:size] = 0
        if overlaps is not None:
            self._E[:k, k:size] = overlaps.T
            self._E[k:size, :k] = overlaps.conj()

    def extend(self) -> Array:
        """`orthonormalise`, where one process holds all the rows."""
        passes = self.orthonormalise()
        try:
            while True:
                next(passes)
        except StopIteration as done:
            column: Array = done.value
            return column
