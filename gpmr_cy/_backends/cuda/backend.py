"""The cuda backend."""

import contextlib
import functools
import importlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import _foreign as foreign
from ..._data.arrays import OutOfRangeError, offsets, rounded
from ..._data.functions import Function
from ..._data.matrices import DenseMatrix, Matrix
from ..._extras import missing_extra
from ..._factors import Factors
from ..._types import Array, Real, Scalar
from ..._wording import argument
from ..arithmetic import Request
from ..basis import NonFiniteError
from ..doubles import Doubles
from ..factored import FactoredBackend
from ..maps import Map
from ..user_maps import FunctionCall
from . import costs, maps
from .basis import DeviceBasis, Reducer
from .doubles import DeviceDoubles
from .kernels import Kernels, blocks_for
from .solves import Choice, SolveMap

_HEADROOM = 6  # vectors that must still fit, to finish a cycle that runs out of memory


@functools.cache
def _compile_something(cupy: Any) -> None:
    """CuPy imports, and finds the device, with a driver alone."""
    cupy.isfinite(cupy.zeros(1, float))


class CudaBackend(FactoredBackend[Any]):
    def __init__(self, request: Request):
        if not request.precision.is_native:
            raise ValueError("the cuda backend runs in single and double precision only")
        super().__init__(request)
        if request.precision.bits == 24:  # CuPy compiles every kernel with -ftz=true
            self.smallest = float(np.finfo(np.float32).smallest_normal)
        self.cupy = importlib.import_module("cupy")
        self.device: int = self.cupy.cuda.runtime.getDevice()
        self.kernels = Kernels(self.cupy, self.dtype)
        with self.context():
            self.reducer = Reducer(self.kernels)
            self._no_vectors = self.kernels.table([])
        self._longest = 0
        self._ways: set[str] = set()

    @classmethod
    def missing(cls) -> str | None:
        try:
            cupy = importlib.import_module("cupy")
            devices = cupy.cuda.runtime.getDeviceCount()
        except ModuleNotFoundError:
            return missing_extra("CuPy", "cuda12") + " or [cuda13]"
        except (ImportError, RuntimeError) as error:
            return f"CuPy finds no usable CUDA driver or device ({' '.join(str(error).split())})"
        if not devices:
            return "there is no CUDA device"
        try:
            _compile_something(cupy)
        except Exception as error:  # each missing piece has an error of its own type
            return (
                f"CuPy cannot compile a kernel ({' '.join(str(error).split())[:200]}). It needs "
                "NVRTC and the CUDA headers: install gpmr-cy with the extra [cuda12] or [cuda13]"
            )
        return None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.on_device and request.precision.is_native and request.team.comm is None

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, self.cupy, self.device

    @contextlib.contextmanager
    def context(self) -> Iterator[None]:
        try:
            yield
        except self.cupy.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"the GPU is out of memory ({error}); lower {argument('restart')} or "
                f"{argument('max_memory')}, or use single precision or the cpu backend"
            ) from None

    def free_memory(self, beside: int) -> int:
        free, pool = self.cupy.cuda.runtime.memGetInfo()[0], self.cupy.get_default_memory_pool()
        allowed = pool.get_limit() - pool.used_bytes() if pool.get_limit() else math.inf
        return int(min(free + pool.free_bytes(), allowed)) + beside

    def load(self, array: Any, name: str) -> Any:
        if not foreign.is_device_array(array):
            self._longest = max(self._longest, len(array))
            return self.kernels.upload(rounded(array, self.dtype, name))
        if array.device.id != self.device:
            raise ValueError(f"{name} is on device {array.device.id}, not on the current one")
        self._longest = max(self._longest, len(array))
        vector = self.cupy.ascontiguousarray(array, self.dtype)
        if array.dtype.itemsize > self.dtype.itemsize // (1 + self.precision.is_complex):
            overflowed = not self.cupy.isfinite(vector).all()
            if overflowed or (array.any() and not vector.any()):
                raise OutOfRangeError(f"{name} is outside the range of {self.dtype}")
        return vector

    def export(self, vector: Any) -> Any:
        return vector if self.request.on_device else vector.get()

    def on_host(self, vector: Any) -> Array:
        array: Array = vector.get()
        return array

    def zeros(self, size: int) -> Any:
        return self.cupy.zeros(size, self.dtype)

    def assign(self, out: Any, x: Any) -> None:
        out[...] = x

    def fill_zero(self, x: Any) -> None:
        x.fill(0)

    def add(self, y: Any, alpha: Scalar, x: Any) -> None:
        self.kernels.launch(
            "add_multiple", blocks_for(len(y)), y, alpha.real, alpha.imag, x, len(y)
        )

    def add_combinations(self, outputs: list[Any], weights: Array, vectors: list[Any]) -> None:
        table = self.kernels.table(vectors)
        for out, row in zip(outputs, weights, strict=True):
            row = self.kernels.upload(row, self.dtype)
            self.kernels.launch(
                "combine", blocks_for(len(out)), table, len(vectors), row, out, len(out)
            )

    def divide(self, x: Any, divisor: Real) -> None:
        self.kernels.launch("divide", blocks_for(len(x)), x, divisor, len(x))

    def dots(self, pairs: Sequence[tuple[Any, Any]]) -> list[Scalar]:
        totals = self.cupy.empty(2 * len(pairs), self.dtype)
        for i, (x, y) in enumerate(pairs):
            self.reducer.dots(self.kernels.table([x]), 1, y, 0, totals[2 * i :])
        return list(totals.get()[::2].tolist())

    def norm(self, x: Any) -> float:
        total, count = self.cupy.empty(1, self.dtype), self.reducer.find_scale(x)
        self.reducer.dots(self._no_vectors, 0, x, count, total)
        return self.reducer.largest(count) * math.sqrt(total.get()[0].real)

    def basis(self, length: int) -> DeviceBasis:
        return DeviceBasis(self, length, self.reducer, 2 * _HEADROOM * self._longest)

    def extend(self, bases: Sequence[DeviceBasis]) -> list[Array]:
        """The columns of all the bases come back in one transfer."""
        if not bases:
            return []
        starts = offsets(np.array([basis.size + 1 for basis in bases])).tolist()
        on_device = self.cupy.empty(starts[-1], self.dtype)
        for basis, start in zip(bases, starts, strict=False):
            basis.orthonormalise(on_device[start:])
        if not np.isfinite(on_host := on_device.get()).all():
            raise NonFiniteError
        columns = np.split(on_host, starts[1:-1])
        for basis, column in zip(bases, columns, strict=True):
            basis.size += bool(column[-1])
        return [column[: basis.size] for basis, column in zip(bases, columns, strict=True)]

    def measured(self, vector: Any) -> Doubles:
        return DeviceDoubles(vector, self.reducer)

    def matrix(self, matrix: Matrix) -> Map[Any]:
        if isinstance(matrix, DenseMatrix):
            return maps.DenseMap(matrix.name, matrix.values, self.kernels)
        return maps.SparseMap(matrix, self.kernels)

    def diagonal(self, name: str, values: Array) -> Map[Any]:
        if values.dtype.kind == "c":
            return super().diagonal(name, values)
        return maps.DiagonalMap(values, self.kernels)

    def plan_solve(self, lu: Factors, inputs: Array | slice, outputs: Array | slice) -> Choice:
        return Choice(lu, inputs, outputs, costs.EVERY_ITERATION)

    def plan_stage(self, lu: Factors, inputs: Array | slice, outputs: Array | slice) -> Choice:
        return Choice(lu, inputs, outputs, costs.ONCE_A_CYCLE)

    def solve_map(self, plan: Choice) -> Map[Any]:
        return SolveMap(plan, self.kernels, self._ways.add)

    @property
    def words(self) -> str | None:
        return f"factors applied {' and '.join(sorted(self._ways))}" if self._ways else None

    def bordered(self, inner: Map[Any], column: Any) -> Map[Any]:
        return maps.BorderedMap(inner, column, self.kernels)

    def function(self, function: Function) -> Map[Any]:
        if self.request.on_device and not function.is_on_host:
            return FunctionCall(function, self, self.cupy)
        return super().function(function)
