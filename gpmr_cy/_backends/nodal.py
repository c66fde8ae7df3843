"""Products and sweeps on the CPU with a matrix that is stored by nodes."""

from typing import Any, Self

from .._data.arrays import rounded
from .._kernels import nodal
from .._types import Array
from .arithmetic import Arithmetic
from .maps import Map


class NodalProduct(Map[Array]):
    serial = False

    def __init__(self, matrix: Any, blocks: Array):
        self.shape, self.work = matrix.shape, blocks.size
        self.arrays = matrix.indptr, matrix.indices, blocks

    @classmethod
    def of(cls, matrix: Any, dtype: Any) -> Self | None:
        """None unless the matrix has blocks, and the vectors are real."""
        is_suited = matrix.format == "bsr" and matrix.nnz and dtype.kind == "f"
        return cls(matrix, rounded(matrix.data, dtype, "a level")) if is_suited else None

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        nodal.multiply(*self.arrays, x, None, out, backend.threads)

    def add_to(self, backend: Arithmetic[Array], x: Array, base: Array, out: Array) -> None:
        nodal.multiply(*self.arrays, x, base, out, backend.threads)


class NodalSweep(Map[Array]):
    """Solves `out = x + T out`, where `T` is the entries that it has passed in their own stripe."""

    serial = False

    def __init__(self, matrix: NodalProduct, stripes: Array, backwards: bool):
        self.shape, self.work = matrix.shape, matrix.work
        self._terms = *matrix.arrays, stripes, backwards

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        nodal.sweep(*self._terms, x, out, backend.threads)
