"""Single and double precision on NumPy arrays, with the compiled kernels."""

import math
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .. import _machine as machine
from .._data.arrays import rounded
from .._data.functions import Function
from .._data.matrices import CsrMatrix, Matrix
from .._data.norms import safe_norm
from .._data.precision import Precision
from .._factors import SHARED_ENTRIES, Factors, SolvePlan
from .._kernels import componentwise, maps, residuals
from .._kernels import vectors as kernels
from .._multigrid import Hierarchy
from .._types import Array, Real, Scalar
from .._wording import settings
from .arithmetic import Request
from .basis import NonFiniteError
from .compiled import CompiledChain, CompiledMap, CompiledSolve, FewRows, Room, SparseProduct
from .cpu_basis import CpuBasis
from .cpu_cycle import cycle_on_cpu, product_on_cpu
from .cpu_defect import CpuDefect
from .doubles import DefectRows, Doubles
from .factored import FactoredBackend
from .maps import Job, Map
from .user_maps import FunctionCall

_CONCURRENT_WORK = 4000  # multiply-adds below which a second thread costs more than it saves
_LOPSIDED = 3  # such unequal solves are faster in turn, each on all the threads
_MODERATE = 1e-300  # such a number has an inverse
_FEW_ROWS, _EMPTY_ROWS = 10_000, 10  # rows, and rows for an entry, from which they are skipped


class CpuBackend(FactoredBackend[Array]):
    """Single and double precision on NumPy arrays, with threaded SIMD kernels."""

    def __init__(self, request: Request):
        if not request.precision.is_native:
            raise ValueError(
                f"{settings('precision', request.precision.name)} needs the multiprecision backend"
            )
        super().__init__(request)
        self._room: Callable[[], Room | None] = lambda: None  # it goes with the last of the solves

    def load(self, array: Any, name: str) -> Array:
        return rounded(foreign.on_host(array), self.dtype, name)

    def export(self, vector: Array) -> Array:
        return vector

    def on_host(self, vector: Array) -> Array:
        return vector

    def measured(self, vector: Array) -> Doubles:
        return Doubles(vector)

    def zeros(self, size: int) -> Array:
        return np.zeros(size, self.dtype)

    def empty(self, size: int) -> Array:
        return np.empty(size, self.dtype)

    def quotient(self, x: Array, divisor: Real) -> Array:
        kernels.divide(x, divisor, result := np.empty(len(x), self.dtype), self.threads)
        return result

    def empty_rows(self, count: int, size: int) -> list[Array]:
        """The rows of one array, which gets huge pages and can be the user's result as it is."""
        return list(np.empty((count, size), self.dtype)) if count > 1 else [self.empty(size)]

    def quotients(self, xs: Sequence[Array], divisors: Sequence[Real]) -> list[Array]:
        rows = self.empty_rows(len(xs), len(xs[0]))
        for x, divisor, row in zip(xs, divisors, rows, strict=True):
            kernels.divide(x, divisor, row, self.threads)
        return rows

    def multiple(self, alpha: Scalar, x: Array, overwrite: bool = False) -> Array:
        if alpha.imag or not _MODERATE < abs(alpha) < 1 / _MODERATE:
            return super().multiple(alpha, x)
        result = x if overwrite else self.empty(len(x))
        kernels.divide(x, 1 / float(alpha.real), result, self.threads)
        return result

    def assign(self, out: Array, x: Array) -> None:
        out[...] = x

    def fill_zero(self, x: Array) -> None:
        x.fill(0)

    def add_combinations(self, outputs: list[Array], weights: Array, vectors: list[Array]) -> None:
        negated = np.ascontiguousarray(-weights, self.dtype)
        kernels.subtract_combinations(outputs, negated, vectors, self.threads)

    def dots(self, pairs: Sequence[tuple[Array, Array]]) -> list[Scalar]:
        return [kernels.dot(x, y, self.threads) for x, y in pairs]

    def inner_products(self, vectors: list[Array], others: list[Array]) -> Array:
        if not (vectors and others):
            return super().inner_products(vectors, others)
        return kernels.inner_products(vectors, others, self.threads).astype(self.dtype, copy=False)

    def add(self, y: Array, alpha: Scalar, x: Array) -> None:
        kernels.add_multiple(y, alpha, x, self.threads)

    def divide(self, x: Array, divisor: Real) -> None:
        kernels.divide(x, divisor, x, self.threads)

    def norm(self, x: Array) -> float:
        return safe_norm(x, self.threads)

    def basis(self, length: int) -> CpuBasis:
        return CpuBasis(self, length)

    def extend(self, bases: Sequence[CpuBasis]) -> list[Array]:
        for basis in bases:
            basis.measure(1)
        self.add_up(bases)
        scales = [1.0 if basis.project() else self._rescale(basis) for basis in bases]
        self.add_up(bases)
        return list(map(self._coordinates, bases, scales))

    def add_up(self, bases: Sequence[CpuBasis]) -> None:
        """Total the `sums` of the bases over all processes; here there is only one."""

    def _rescale(self, basis: CpuBasis) -> float:
        """Project a candidate whose squares are out of range, and return its norm."""
        if not (norm := self.norm(basis[basis.size])) < math.inf:
            raise NonFiniteError
        if norm:
            self.divide(basis[basis.size], norm)
            basis.measure(1)
            self.add_up([basis])
            basis.project()
        return norm

    def _coordinates(self, basis: CpuBasis, scale: float) -> Array:
        if scale == 0:
            return self.small_zeros(basis.size)
        column: Array = basis.finish()[0]
        return column if scale == 1 else column * scale

    def screen(self, bases: Sequence[CpuBasis], index: int, window: int) -> list[Array] | None:
        for basis in bases:
            basis.measure_window(index, window)
        self.add_up(bases)
        columns = [column for basis in bases if (column := basis.screen()) is not None]
        return columns if len(columns) == len(bases) else None

    def extend_by_block(self, bases: Sequence[CpuBasis], count: int) -> list[Array] | None:
        size = bases[0].size + count
        for basis in bases:
            basis.measure(count)
        self.add_up(bases)
        if not all(basis.project() for basis in bases):
            return None
        self.add_up(bases)
        blocks = [basis.finish().T for basis in bases]
        return blocks if all(basis.size == size for basis in bases) else None

    def matrix(self, matrix: Matrix) -> Map[Array]:
        values = rounded(matrix.values, self.dtype, matrix.name)
        if not isinstance(matrix, CsrMatrix):
            return CompiledMap(maps.Dense(values), matrix.shape, values.size, serial=False)
        has_few_rows = matrix.shape[0] > max(_FEW_ROWS, _EMPTY_ROWS * values.size)
        return FewRows(matrix, values) if has_few_rows else SparseProduct(matrix, values)

    def componentwise(
        self, terms: Sequence[tuple[Map[Array], list[Array]]], rhs: list[Array]
    ) -> list[list[float]] | None:
        blocks = [(*f.arrays, f.shape[1], xs) for f, xs in terms if isinstance(f, SparseProduct)]
        if len(blocks) < len(terms) or any(block[0].dtype != np.int32 for block in blocks):
            return None
        return componentwise.norms(blocks, rhs, self.threads)

    def defect_rows(
        self, coupling: Map[Array], shift: Scalar, block: Map[Array] | None
    ) -> DefectRows | None:
        terms: list[tuple[Scalar, int, tuple[Array, Array, Array] | None]] = []
        for factor, f in [(1, coupling), (shift, block)][: 1 + (shift != 0)]:
            if f is None:
                terms.append((factor, coupling.shape[0], None))
            elif isinstance(f, SparseProduct) and f.arrays[1].itemsize == 4:
                terms.append((factor, f.shape[1], f.arrays))
            else:
                return None
        rows = residuals.Rows(terms, coupling.shape[0], self.dtype, self.threads)
        return partial(CpuDefect, self, rows) if self.team.is_alone else None

    def repeated(self, matrix: Matrix, copies: int) -> Map[Array]:
        if copies == 1:
            return self.matrix(matrix)
        csr, (m, n) = matrix.to_csr(), matrix.shape
        values = rounded(csr.values, self.dtype, matrix.name)
        kernel = maps.Sparse(csr.shape, csr.indptr, csr.indices, values, copies)
        return CompiledMap(kernel, (copies * m, copies * n), copies * values.size, serial=False)

    def compact_product(self, hierarchy: Hierarchy) -> Map[Array] | None:
        return product_on_cpu(hierarchy, self)

    def plan_solve(self, lu: Factors, inputs: Array | slice, outputs: Array | slice) -> SolvePlan:
        return lu.plan(self.dtype, inputs, outputs)

    def solve_map(self, plan: SolvePlan) -> Map[Array]:
        shape = len(plan.outputs), len(plan.inputs)
        # On two threads, two like solves gain more from running at once than from sharing each.
        is_serial = self.threads <= 2 or not plan.can_share
        kernel = plan.kernel(self.threads)
        self._room = weakref.ref(room := self._room() or Room())
        return CompiledSolve(kernel, shape, plan.entries, is_serial, room)

    def multigrid(self, hierarchy: Hierarchy) -> Map[Array]:
        single = Precision(24, self.precision.is_complex)
        return cycle_on_cpu(hierarchy, self, CpuBackend(Request(single, self.threads)))

    def function(self, function: Function) -> Map[Array]:
        return FunctionCall(function, self, np)

    def chain(self, first: Map[Array], second: Map[Array]) -> Map[Array]:
        if not (isinstance(first, CompiledMap) and isinstance(second, CompiledMap)):
            return super().chain(first, second)
        return CompiledChain(first, second)

    def bordered(self, inner: Map[Array], column: Array) -> Map[Array]:
        if not isinstance(inner, CompiledMap):
            return super().bordered(inner, column)
        shape = (inner.shape[0] + 1, inner.shape[1] + 1)
        return CompiledMap(maps.Bordered(inner.kernel, column), shape, inner.work, inner.serial)

    def apply(self, jobs: Sequence[Job[Array]]) -> None:
        if self.threads == 1 or len(jobs) != 2:
            for f, x, out in jobs:
                f.apply(self, x, out)
            return
        (f, x, fx), (g, y, gy) = jobs
        independent = f.serial and g.serial and f.thread_safe and g.thread_safe
        lighter, heavier = sorted((f.work, g.work))
        are_compiled = isinstance(f, CompiledMap) and isinstance(g, CompiledMap)
        is_lopsided = are_compiled and heavier > max(_LOPSIDED * lighter, SHARED_ENTRIES)
        if not independent or lighter < _CONCURRENT_WORK or is_lopsided:
            super().apply(jobs)
        elif isinstance(f, CompiledMap) and isinstance(g, CompiledMap):
            maps.apply_both(f.kernel, x, fx, g.kernel, y, gy)
        else:
            machine.run_on_threads(lambda i: jobs[i][0].apply(self, *jobs[i][1:]), 2)
