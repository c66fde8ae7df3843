"""Products on the device."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._data.arrays import rounded
from ..._data.matrices import Matrix
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map
from .kernels import WARPS, Kernels, blocks_for

_LONG_ROW = 16  # entries from which a row gets a warp rather than a thread


class _Product(Map[Any]):
    @abstractmethod
    def launch(self, x: Any, adds: bool, base: Any, out: Any) -> None:
        """`out` gets the product, plus `base` if it `adds`."""

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        self.launch(x, False, out, out)

    def add_to(self, backend: Arithmetic[Any], x: Any, base: Any, out: Any) -> None:
        self.launch(x, True, base, out)


class SparseMap(_Product):
    def __init__(self, matrix: Matrix, kernels: Kernels):
        csr = matrix.to_csr()
        self.shape, self.work, self.kernels = matrix.shape, len(csr.values), kernels
        self.wide = csr.indices.dtype == np.int64
        self.arrays = (
            kernels.upload(csr.indptr, np.int64),
            kernels.upload(csr.indices),
            kernels.upload(rounded(csr.values, kernels.dtype, matrix.name)),
        )
        is_long = np.diff(csr.indptr) >= _LONG_ROW
        self.rows = [
            (name, threads, kernels.upload(np.flatnonzero(mask), csr.indices.dtype))
            for name, threads, mask in (("short_rows", 1, ~is_long), ("long_rows", 32, is_long))
            if mask.any()
        ]
        kernels.finish_uploads()

    def launch(self, x: Any, adds: bool, base: Any, out: Any) -> None:
        for name, threads, rows in self.rows:
            grid, matrix = blocks_for(threads * len(rows)), (*self.arrays, rows, len(rows))
            self.kernels.launch(name, grid, *matrix, x, adds, base, out, wide=self.wide)


class DenseMap(_Product):
    def __init__(self, name: str, values: Array, kernels: Kernels):
        self.shape, self.work = (values.shape[0], values.shape[1]), values.size
        self.kernels, self.values = kernels, kernels.upload(rounded(values, kernels.dtype, name))
        kernels.finish_uploads()

    def launch(self, x: Any, adds: bool, base: Any, out: Any) -> None:
        grid = blocks_for(self.shape[0], WARPS)
        self.kernels.launch("dense_rows", grid, self.values, *self.shape, x, adds, base, out)


class DiagonalMap(Map[Any]):
    """Of real numbers. Equal ones, such as the weights of a whole field, are not uploaded."""

    def __init__(self, values: Array, kernels: Kernels):
        self.shape, self.work, self.kernels = (len(values), len(values)), len(values), kernels
        self.first = float(values[0]) if len(values) else 0.0
        self.values = None if (values == self.first).all() else kernels.upload(values, float)
        kernels.finish_uploads()

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        if self.values is None:
            backend.fill_zero(out)
            backend.add(out, self.first, x)
        else:
            self.kernels.launch("multiply", blocks_for(len(x)), x, self.values, out, len(x))


class BorderedMap(Map[Any]):
    """Reads the last entry of its argument where it is, on the device."""

    def __init__(self, inner: Map[Any], column: Any, kernels: Kernels):
        self.inner, self.column, self.kernels = inner, column, kernels
        self.shape = (inner.shape[0] + 1, inner.shape[1] + 1)

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        self.inner.apply(backend, x[:-1], out[:-1])
        self.kernels.launch(
            "add_border", blocks_for(len(out)), self.column, x[-1:], out, len(out) - 1
        )
