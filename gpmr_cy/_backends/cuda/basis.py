"""A basis in device memory, extended by classical Gram-Schmidt, twice, with no host decision."""

from typing import TYPE_CHECKING, Any

from ..base import Basis
from .kernels import GROUP, MOST_BLOCKS, Kernels, blocks_for

if TYPE_CHECKING:
    from .backend import CudaBackend

_DEPENDENT = 4  # what is left of a candidate in the span, in units of eps
_SMALLEST_CHUNK = 2**20  # bytes


class Reducer:
    """Inner products of one vector with many, left on the device."""

    def __init__(self, kernels: Kernels):
        self.kernels = kernels
        self.maxima = kernels.cupy.empty(MOST_BLOCKS, kernels.dtype.char.lower())
        self._shares = kernels.cupy.empty(MOST_BLOCKS, kernels.dtype)

    def find_scale(self, z: Any) -> int:
        """Fill `maxima`, and return how many there are."""
        self.kernels.launch("largest", blocks := blocks_for(len(z)), z, len(z), self.maxima)
        return blocks

    def dots(self, table: Any, k: int, z: Any, maxima: int, totals: Any) -> None:
        """`totals[:k + 1] = [W y]^H y`, where `y` is `z` over its scale if `maxima` are given."""
        kernels, blocks = self.kernels, blocks_for(len(z))
        if len(self._shares) < (k + 1) * blocks:
            self._shares = kernels.cupy.empty(2 * (k + 1) * blocks, kernels.dtype)
        grid = blocks, blocks_for(k + 1, GROUP)
        kernels.launch("dots", grid, table, k, z, len(z), self.maxima, maxima, self._shares)
        kernels.launch("add_shares", blocks_for(32 * (k + 1)), self._shares, blocks, k + 1, totals)


class DeviceBasis(Basis):
    backend: "CudaBackend"

    def __init__(self, backend: "CudaBackend", length: int):
        self.backend, self.length = backend, length
        self._vectors: list[Any] = []

    def __getitem__(self, index: int) -> Any:
        while index >= len(self._vectors):
            self._grow()
        return self._vectors[index]

    def _grow(self) -> None:
        backend, have, n = self.backend, len(self._vectors), self.length
        wanted = max(have // 8, _SMALLEST_CHUNK // max(1, n * backend.itemsize))
        added = max(1, min(wanted, min(self.limit, n + 1) - have))
        chunk = backend.cupy.empty(added * n, backend.dtype)
        backend.check_headroom()
        vectors = self._vectors + [chunk[i * n : (i + 1) * n] for i in range(added)]
        self._table = backend.kernels.table(vectors)
        self._sums = backend.cupy.empty(2 * len(vectors), backend.dtype)
        self._vectors = vectors

    @property
    def nbytes(self) -> int:
        return len(self._vectors) * self.length * self.backend.itemsize

    def orthonormalise(self, column: Any) -> None:
        """Seven launches, whatever the size. `column` is as the kernel `normalise` leaves it."""
        kernels, reducer = self.backend.kernels, self.backend.reducer
        k, z, n = self.size, self[self.size], self.length
        c, g = self._sums[: k + 1], self._sums[k + 1 :]
        noise = (_DEPENDENT * self.backend.eps) ** 2 if k < n else 4.0
        maxima = reducer.find_scale(z)
        shared = self._table, k, z, n, reducer.maxima, maxima
        reducer.dots(self._table, k, z, maxima, c)
        kernels.launch("project", blocks_for(n), *shared, c)
        reducer.dots(self._table, k, z, 0, g)
        kernels.launch("normalise", blocks_for(n), *shared, c, g, noise, column)
