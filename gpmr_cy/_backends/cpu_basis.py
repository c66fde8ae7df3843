"""A basis in main memory, allocated in chunks so that it is never copied."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._data.types import Array
from .._kernels import vectors
from .._kernels.basis import Orthogonaliser
from .base import Backend, Basis, NonFiniteError

SAFE_SQUARES = {24: (1e-16, 1e30), 53: (1e-240, 1e290)}
"""By precision: sums of squares in this range have neither overflowed nor lost digits."""

_CACHE_LINE = 64
_SMALLEST_CHUNK = 2**15  # bytes
_CACHED = 2**20  # bytes of basis that single steps read from cache


class CpuBasis(Orthogonaliser, Basis):
    def __init__(self, backend: Backend, length: int):
        squares = SAFE_SQUARES[backend.precision.bits]
        super().__init__(length, backend.dtype, backend.threads, squares)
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

    def combine(self, weights: Array) -> list[Array]:
        results = [np.zeros(self.length, self.backend.dtype) for _ in weights]
        negated = np.ascontiguousarray(-weights, self.backend.dtype)
        leading = self._vectors[: weights.shape[1]]
        vectors.subtract_combinations(results, negated, leading, self.backend.threads)
        return results

    def prefers_blocks(self, product_work: float) -> bool:
        entries = self.size * self.length
        tall = self.length > 16 * self.size
        return tall and product_work < 2 * entries and entries * self.backend.itemsize > _CACHED

    def extend_by_block(self, count: int) -> Array | None:
        size = self.size
        self.measure(count)
        coordinates = self.finish() if self.project() else None
        return None if coordinates is None or self.size == size else coordinates.T


def extend(bases: Sequence[CpuBasis], add_up: Callable[[Sequence[CpuBasis]], None]) -> list[Array]:
    """`Backend.extend`. `add_up` totals the `sums` of the bases over all processes."""
    for basis in bases:
        basis.measure(1)
    add_up(bases)
    scales = [1.0 if basis.project() else _rescale(basis, add_up) for basis in bases]
    add_up(bases)
    return list(map(_coordinates, bases, scales))


def _coordinates(basis: CpuBasis, scale: float) -> Array:
    if scale == 0:
        return basis.backend.small_zeros(basis.size)
    column: Array = basis.finish()[0]
    return column if scale == 1 else column * scale


def _rescale(basis: CpuBasis, add_up: Callable[[Sequence[CpuBasis]], None]) -> float:
    """Project a candidate whose squares are out of range, and return its norm."""
    norm: float = basis.backend.norm(basis[basis.size])
    if not norm < math.inf:
        raise NonFiniteError
    if norm:
        basis.backend.divide(basis[basis.size], norm)
        basis.measure(1)
        add_up([basis])
        basis.project()
    return norm
