"""The maps of the compiled kernels."""

import numpy as np

from .._data.matrices import CsrMatrix
from .._kernels import maps
from .._types import Array
from .arithmetic import Arithmetic
from .maps import FEWEST_SHARING, SPARSE_WIDTH, Map, apply_in_turn, heaviest

_WIDTH = 32  # vectors for a solve: enough for a pass on each of two threads


class CompiledMap(Map[Array]):
    def __init__(
        self, kernel: maps.Kernel, shape: tuple[int, int], work: float, serial: bool, width: int = 1
    ):
        self.kernel, self.shape, self.work = kernel, shape, work
        self.serial, self.width = serial, width

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        maps.apply(self.kernel, x, out, backend.threads)

    def apply_to_all(self, backend: Arithmetic[Array], xs: list[Array], outs: list[Array]) -> None:
        if len(xs) < FEWEST_SHARING:
            return super().apply_to_all(backend, xs, outs)
        maps.apply_to_all(self.kernel, xs, outs, backend.threads)

    def add_to(self, backend: Arithmetic[Array], x: Array, base: Array, out: Array) -> None:
        if isinstance(self.kernel, maps.Sparse):
            self.kernel.add_to(x, base, out, backend.threads)
        else:
            super().add_to(backend, x, base, out)


class Room:
    """Work space for many right-hand sides, which the solves of one call take in turn."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)

    def of(self, count: int) -> Array:
        if len(self._memory) < count:
            self._memory = np.empty(count, np.uint8)
        return self._memory


class CompiledSolve(CompiledMap):
    kernel: maps.Solve
    works_in_place = True

    def __init__(
        self, kernel: maps.Solve, shape: tuple[int, int], work: float, serial: bool, room: Room
    ):
        super().__init__(kernel, shape, work, serial, _WIDTH)
        self._room = room

    def apply_to_all(self, backend: Arithmetic[Array], xs: list[Array], outs: list[Array]) -> None:
        if len(xs) < FEWEST_SHARING:
            return super().apply_to_all(backend, xs, outs)
        work = self._room.of(self.kernel.bytes_for(len(xs), backend.threads))
        maps.apply_to_all(self.kernel, xs, outs, backend.threads, work)


class CompiledChain(CompiledMap):
    """`second(first(x))`."""

    def __init__(self, first: CompiledMap, second: CompiledMap):
        super().__init__(
            maps.Chain(first.kernel, second.kernel),
            (second.shape[0], first.shape[1]),
            first.work + second.work,
            first.serial or second.serial,
            heaviest((first, second)).width,
        )
        self._parts = first, second

    def apply_to_all(self, backend: Arithmetic[Array], xs: list[Array], outs: list[Array]) -> None:
        if len(xs) < FEWEST_SHARING:
            return super().apply_to_all(backend, xs, outs)
        apply_in_turn(backend, *self._parts, xs, outs)


class SparseProduct(CompiledMap):
    """`values` are those of the matrix, in the type of the vectors."""

    def __init__(self, matrix: CsrMatrix, values: Array, width: int = SPARSE_WIDTH):
        self.arrays = matrix.indptr, matrix.indices, values
        kernel = maps.Sparse(matrix.shape, *self.arrays)
        super().__init__(kernel, matrix.shape, values.size, serial=False, width=width)


class FewRows(SparseProduct):
    """A sparse matrix whose rows are nearly all empty, as those of a thin coupling are."""

    def __init__(self, matrix: CsrMatrix, values: Array):
        super().__init__(matrix, values, width=1)
        self._rows = np.flatnonzero(matrix.indptr[1:] > matrix.indptr[:-1])
        starts = matrix.indptr[np.append(self._rows, matrix.shape[0])]
        shape = len(self._rows), matrix.shape[1]
        self._compact = maps.Sparse(shape, starts, matrix.indices, values)

    def add_to(self, backend: Arithmetic[Array], x: Array, base: Array, out: Array) -> None:
        if out is not base:
            out[...] = base
        self._compact.add_to(x, sums := out[self._rows], sums, backend.threads)
        out[self._rows] = sums
