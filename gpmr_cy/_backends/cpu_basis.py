"""A basis in main memory, allocated in chunks so that it is never copied."""

from itertools import repeat

import numpy as np

from .._data.norms import SAFE_SQUARES
from .._kernels.basis import Orthogonaliser
from .._types import Array
from . import breakdown
from .arithmetic import Arithmetic
from .basis import Basis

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
        # An odd number of cache lines apart, vectors do not compete for the same cache sets.
        self._stride = (-(-length * backend.itemsize // _CACHE_LINE) | 1) * _CACHE_LINE
        self._used = 0
        self._places: list[tuple[Array, int]] = []  # of each vector: its chunk and its first byte
        self._vectors: dict[int, Array] = {}  # those that Python has looked at

    def __getitem__(self, index: int) -> Array:
        if index >= self._used:
            self.reserve(index + 1)
        if (vector := self._vectors.get(index)) is None:
            vector = np.ndarray(self.length, self.backend.dtype, *self._places[index])
            self._vectors[index] = vector
        return vector

    def reserve(self, count: int, is_used: bool = True) -> None:
        """And a little more where that is cheap."""
        have, stride = self.attached, self._stride
        if count > have:
            most = min(self.limit, self.dimension + 1)
            added = max(count - have, min(max(have // 16, _SMALLEST_CHUNK // stride), most - have))
            chunk = np.empty(added * stride + _CACHE_LINE, np.uint8)
            skip = self.attach(chunk, added, stride)
            self._places += zip(repeat(chunk), range(skip, skip + added * stride, stride))
        self._used = max(self._used, count if is_used else 0)

    def combine(self, weights: Array) -> list[Array]:
        if len(weights) != 1:
            return super().combine(weights)
        return [self.combination(weights[0, : self.size].astype(self.backend.dtype))]

    def truncate(self, size: int) -> None:
        self._used = max(self._used, self.size)
        super().truncate(size)

    def clear(self) -> None:
        super().truncate(0)
        self._used = 0

    @property
    def nbytes(self) -> int:
        """Room that no vector has been written to takes no memory."""
        return max(self._used, self.size) * self.length * self.backend.itemsize

    def prefers_blocks(self, product_work: float) -> bool:
        entries = self.size * self.dimension
        tall = self.dimension > 16 * self.size
        return tall and product_work < 2 * entries and entries * self.backend.itemsize > _CACHED
