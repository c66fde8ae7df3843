"""Products and solves on the device."""

import itertools
from typing import Any

import numpy as np

from ..._data.arrays import offsets, rounded
from ..._data.matrices import Matrix
from ..._factors import LU, Panels, Symmetry
from ..._kernels import symbolic
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map
from .kernels import WARPS, Kernels, blocks_for

_LONG_ROW = 16  # entries from which a row gets a warp rather than a thread
_NARROW_LEVEL = 4 * WARPS  # rows up to which one block takes a level, to save a launch


class SparseMap(Map[Any]):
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

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        for name, threads, rows in self.rows:
            grid = blocks_for(threads * len(rows))
            self.kernels.launch(name, grid, *self.arrays, rows, len(rows), x, out, wide=self.wide)


class Triangle:
    """The reach of `rows` in a triangular factor, or in its transpose, scheduled by levels."""

    def __init__(
        self, panels: Panels, rows: Array, kernels: Kernels, transpose: bool, conjugate: bool
    ):
        strict, inverse, used = panels.to_sparse(panels.reach(rows))
        if conjugate:
            strict, inverse = strict.conj(), inverse.conj()
        T = (strict.T if transpose else strict).tocsr()
        starts, columns = T.indptr.astype(np.int64), T.indices.astype(np.int32)
        levels = symbolic.levels(starts, columns, transpose)[used]
        widths = np.bincount(levels)
        self.arrays = (
            kernels.upload(starts),
            kernels.upload(columns),
            kernels.upload(rounded(T.data, kernels.dtype, "a factor")),
            kernels.upload(rounded(inverse, kernels.dtype, "a factor")),
            kernels.upload(used[np.argsort(levels, kind="stable")], np.int32),
            kernels.upload(offsets(widths)),
        )
        self.launches: list[tuple[int, int, int]] = []  # blocks, first level, and the level after
        for is_narrow, group in itertools.groupby(
            range(len(widths)), lambda i: widths[i] <= _NARROW_LEVEL
        ):
            run = list(group)
            wide = [(blocks_for(int(widths[i]), WARPS), i, i + 1) for i in run]
            self.launches += [(1, run[0], run[-1] + 1)] if is_narrow else wide

    def solve(self, kernels: Kernels, x: Any) -> None:
        for blocks, first, stop in self.launches:
            kernels.launch("substitute", blocks, *self.arrays, first, stop, x)


class LevelSchedule:
    """`inv(M)[outputs, inputs]`, analysed and uploaded once."""

    def __init__(self, lu: LU, inputs: Array | slice, outputs: Array | slice, kernels: Kernels):
        factors = lu.triangles
        rows, columns = factors.row_position[inputs], factors.column_position[outputs]
        self.order, self.shape = factors.lower.size, (len(columns), len(rows))
        self.scatter = kernels.upload(rows), kernels.upload(lu.row_scale[inputs])
        self.gather = kernels.upload(columns), kernels.upload(lu.column_scale[outputs])
        is_conjugated = factors.is_conjugated
        is_adjoint = (factors.symmetry is not Symmetry.SYMMETRIC) != is_conjugated
        self.lower = Triangle(
            factors.lower, rows, kernels, transpose=False, conjugate=is_conjugated
        )
        self.upper = Triangle(factors.upper, columns, kernels, transpose=True, conjugate=is_adjoint)
        middle = factors.middle_matrix()
        self.middle = None if middle is None else SparseMap(middle, kernels)
        kernels.finish_uploads()


class SolveMap(Map[Any]):
    def __init__(self, plan: LevelSchedule, kernels: Kernels):
        self.plan, self.shape, self.kernels = plan, plan.shape, kernels
        self._work = kernels.cupy.zeros(plan.order, kernels.dtype)
        self._divided = kernels.cupy.zeros(plan.order if plan.middle else 0, kernels.dtype)

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        kernels, plan, work = self.kernels, self.plan, self._work
        if len(x) < len(work):
            work.fill(0)
        kernels.launch("scatter", blocks_for(len(x)), x, *plan.scatter, work, len(x))
        plan.lower.solve(kernels, work)
        if plan.middle:
            plan.middle.apply(backend, work, self._divided)
            work = self._divided
        plan.upper.solve(kernels, work)
        kernels.launch("gather", blocks_for(len(out)), work, *plan.gather, out, len(out))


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
