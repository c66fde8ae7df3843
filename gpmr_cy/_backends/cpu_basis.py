"""A basis in main memory, allocated in chunks so that it is never copied."""

import numpy as np

from .._data.types import Array
from .._kernels import vectors
from .base import Backend
from .gram_schmidt import GramSchmidtBasis

_CACHE_LINE = 64
_SMALLEST_CHUNK = 2**15  # bytes
_CACHED = 2**19  # bytes of basis that single steps read from cache
SAFE_SQUARES = {24: (1e-16, 1e30), 53: (1e-240, 1e290)}


class CpuBasis(GramSchmidtBasis):
    def __init__(self, backend: Backend, length: int):
        super().__init__(backend, length)
        self.safe_squares = SAFE_SQUARES[backend.precision.bits]
        self._sums = np.complex128 if backend.precision.is_complex else np.float64
        self._vectors: list[Array] = []
        self._table = np.empty(0, np.uintp)
        self._nbytes = 0

    def __getitem__(self, index: int) -> Array:
        if index >= len(self._vectors):
            self.reserve(index + 1)
        return self._vectors[index]

    def reserve(self, count: int) -> None:
        """Allocate room for `count` vectors, and a little more where that is cheap."""
        have, itemsize = len(self._vectors), self.backend.itemsize
        if count <= have:
            return
        # An odd number of cache lines apart, vectors do not compete for the same cache sets.
        stride = (-(-self.length * itemsize // _CACHE_LINE) | 1) * _CACHE_LINE
        most = min(self.limit, self.dimension + 1)
        spare = min(max(have // 16, _SMALLEST_CHUNK // stride), most - have)
        added = max(count - have, spare)
        chunk = np.empty(added * stride + _CACHE_LINE, np.uint8)
        address = chunk.ctypes.data
        skip = -address % _CACHE_LINE
        rows = chunk[skip : skip + added * stride].view(self.backend.dtype).reshape(added, -1)
        self._vectors.extend(rows[:, : self.length])
        addresses = np.arange(address + skip, address + skip + added * stride, stride, np.uintp)
        self._table = np.concatenate([self._table, addresses])
        self._nbytes += added * self.length * itemsize

    def prefers_blocks(self, product_work: float) -> bool:
        entries = self.size * self.length
        tall = self.length > 16 * self.size
        return tall and product_work < 2 * entries and entries * self.backend.itemsize > _CACHED

    @property
    def nbytes(self) -> int:
        return self._nbytes

    def sweep(self, first: int, C: Array, project: bool, update: bool, measure: bool) -> Array:
        D = np.empty(C.shape, self._sums) if measure else C
        table = self._table[first : first + C.shape[1]]
        sums = D.view(np.float64) if measure else None
        vectors.sweep(C, table, self.length, project, update, sums, self.backend.threads)
        return D

    def combine(self, weights: Array) -> list[Array]:
        results = [self.backend.zeros(self.length) for _ in weights]
        outputs = np.array([result.ctypes.data for result in results], np.uintp)
        vectors.subtract_combinations(
            np.ascontiguousarray(-weights, self.backend.dtype),
            self._table[: weights.shape[1]],
            outputs,
            self.length,
            self.backend.threads,
        )
        return results
