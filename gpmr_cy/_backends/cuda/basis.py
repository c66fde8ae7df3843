"""A basis in device memory, extended by classical Gram-Schmidt, twice, with no host decision."""

from typing import Any

from .. import breakdown
from ..arithmetic import Arithmetic
from ..basis import Basis
from .kernels import GROUP, MOST_BLOCKS, Kernels, blocks_for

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

    def largest(self, count: int) -> float:
        """Of the `maxima` that `find_scale` has filled, brought to the host."""
        return float(self.maxima[:count].get().max())

    def dots(self, table: Any, k: int, z: Any, maxima: int, totals: Any) -> None:
        """`totals[:k + 1] = [W y]^H y`, where `y` is `z` over its scale if `maxima` are given."""
        kernels, blocks = self.kernels, blocks_for(len(z))
        if len(self._shares) < (k + 1) * blocks:
            self._shares = kernels.cupy.empty(2 * (k + 1) * blocks, kernels.dtype)
        grid = blocks, blocks_for(k + 1, GROUP)
        kernels.launch("dots", grid, table, k, z, len(z), self.maxima, maxima, self._shares)
        kernels.launch("add_shares", blocks_for(32 * (k + 1)), self._shares, blocks, k + 1, totals)


class DeviceBasis(Basis[Any]):
    """`headroom` is the number of entries that must still fit after the basis has grown."""

    def __init__(self, backend: Arithmetic[Any], length: int, reducer: Reducer, headroom: int):
        self.backend, self.length = backend, length
        self._reducer, self._kernels, self._headroom = reducer, reducer.kernels, headroom
        self._vectors: list[Any] = []

    def __getitem__(self, index: int) -> Any:
        while index >= len(self._vectors):
            self._grow()
        return self._vectors[index]

    def _grow(self) -> None:
        backend, have, n = self.backend, len(self._vectors), self.length
        wanted = max(have // 8, _SMALLEST_CHUNK // max(1, n * backend.itemsize))
        added = max(1, min(wanted, min(self.limit, n + 1) - have))
        chunk = self._kernels.cupy.empty(added * n, backend.dtype)
        # Run out of memory now rather than later. The pool keeps the block for next time.
        self._kernels.cupy.empty(self._headroom, backend.dtype)
        vectors = self._vectors + [chunk[i * n : (i + 1) * n] for i in range(added)]
        self._table = self._kernels.table(vectors)
        self._sums = self._kernels.cupy.empty(2 * len(vectors), backend.dtype)
        self._vectors = vectors

    @property
    def nbytes(self) -> int:
        return len(self._vectors) * self.length * self.backend.itemsize

    def orthonormalise(self, column: Any) -> None:
        """Seven launches, whatever the size. `column` is as the kernel `normalise` leaves it."""
        kernels, reducer = self._kernels, self._reducer
        k, z, n = self.size, self[self.size], self.length
        c, g = self._sums[: k + 1], self._sums[k + 1 :]
        # A full basis takes nothing more: no projection doubles a norm.
        noise = (breakdown.NOISE * self.backend.eps) ** 2 if k < n else 4.0
        maxima = reducer.find_scale(z)
        shared = self._table, k, z, n, reducer.maxima, maxima
        reducer.dots(self._table, k, z, maxima, c)
        kernels.launch("project", blocks_for(n), *shared, c)
        reducer.dots(self._table, k, z, 0, g)
        kernels.launch(
            "normalise", blocks_for(n), *shared, c, g, noise, breakdown.LEAST_SHARE, column
        )
