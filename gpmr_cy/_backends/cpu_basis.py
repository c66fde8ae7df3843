"""A basis in main memory, allocated in chunks so that it is never copied."""

import numpy as np

from .._kernels.basis import Orthogonaliser
from .._types import Array
from . import breakdown
from .arithmetic import Arithmetic
from .basis import Basis

SAFE_SQUARES = {24: (1e-16, 1e30), 53: (1e-240, 1e290)}
"""By precision: sums of squares in this range have neither overflowed nor lost digits."""

_CACHE_LINE = 64
_SMALLEST_CHUNK = 2**15  # bytes
_CACHED = 2**20  # bytes of basis that single steps read from cache


class CpuBasis(Orthogonaliser, Basis[Array]):
    takes_blocks = True

    def __init__(self, backend: Arithmetic[Array], length: int):
        squares = SAFE_SQUARES[backend.precision.bits]
        dependence = breakdown.NOISE, breakdown.LEAST_SHARE
        super().__init__(length, backend.dtype, backend.threads, squares, dependence)
        self.backend = backend
        self._vectors: list[Array] = []

    def __getitem__(self, index: int) -> Array:
        if index >= len(self._vectors):
            self.reserve(index + 1)
        return self._vectors[index]

    def reserve(self, count: int) -> None:
        """Allocate room for `count` vectors, and a little more where that is cheap."""
        have = len(self._vectors)
        if count <= have:
            return
        # An odd number of cache lines apart, vectors do not compete for the same cache sets.
        stride = (-(-self.length * self.backend.itemsize // _CACHE_LINE) | 1) * _CACHE_LINE
        most = min(self.limit, self.dimension + 1)
        added = max(count - have, min(max(have // 16, _SMALLEST_CHUNK // stride), most - have))
        chunk = np.empty(added * stride + _CACHE_LINE, np.uint8)
        skip = -chunk.__array_interface__["data"][0] % _CACHE_LINE
        rows = chunk[skip : skip + added * stride].view(self.backend.dtype).reshape(added, -1)
        self._vectors.extend(rows[:, : self.length])
        self.attach(self._vectors[have:])

    @property
    def nbytes(self) -> int:
        return len(self._vectors) * self.length * self.backend.itemsize

    def prefers_blocks(self, product_work: float) -> bool:
        entries = self.size * self.dimension
        tall = self.dimension > 16 * self.size
        return tall and product_work < 2 * entries and entries * self.backend.itemsize > _CACHED
