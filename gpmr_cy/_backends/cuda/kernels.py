"""Compiling `kernels.cu`, and launching its kernels with arguments of exactly the right types.

A `RawKernel` checks nothing, and takes a Python number for a 64-bit one.
"""

import functools
import importlib.resources
import weakref
from typing import Any

import numpy as np

from ..._types import Array

THREADS = 256
WARPS = THREADS // 32
GROUP = 4
MOST_BLOCKS = 1024
OPTIONS = ("--std=c++17",)
TYPES = {"f": "float", "d": "double", "F": "Complex<float>", "D": "Complex<double>"}

# For each argument: an array (*), an int, a 64-bit offset (q) or a double.
_SIGNATURES = {
    "largest": "*q*",
    "dots": "*i*q*i*",
    "add_shares": "*ii*",
    "project": "*i*q*i*",
    "normalise": "*i*q*i**dd*",
    "combine": "*i**q",
    "add_multiple": "*dd*q",
    "divide": "*dq",
    "gather": "****q",
    "scatter": "****q",
    "add_border": "***q",
    "multiply": "***q",
    "largest_ratio": "*d*q*",
    "relative_squares": "*d*d*id*idq*",
    "dense_rows": "*qq*i**",
    "short_rows": "****q*i**",
    "long_rows": "****q*i**",
    "substitute": "*****ii*",
}
_SCALARS = {"i": np.int32, "q": np.int64, "d": np.float64}
_INDEXED = ("short_rows", "long_rows")
_residents: dict[tuple[Any, ...], Any] = {}


@functools.cache
def source() -> str:
    return importlib.resources.files(__package__).joinpath("kernels.cu").read_text()


def _expression(name: str, dtype: np.dtype[Any], wide: bool) -> str:
    index = (", long long" if wide else ", int") if name in _INDEXED else ""
    return f"{name}<{TYPES[dtype.char]}{index}>"


def expressions(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """Every instantiation for one type."""
    return tuple(
        sorted({_expression(n, dtype, wide) for n in _SIGNATURES for wide in (False, True)})
    )


@functools.cache
def _module(cupy: Any, code: str, dtype: np.dtype[Any]) -> Any:
    return cupy.RawModule(code=code, options=OPTIONS, name_expressions=expressions(dtype))


def blocks_for(items: int, per_block: int = THREADS) -> int:
    """It depends on the size alone, so sums are added in the same order on every device."""
    return max(1, min(MOST_BLOCKS, -(-items // per_block)))


class Kernels:
    """The kernels for one type, on the current device and stream."""

    def __init__(self, cupy: Any, dtype: np.dtype[Any]):
        self.cupy, self.dtype = cupy, dtype
        self._module = _module(cupy, source(), dtype)
        self._functions: dict[tuple[str, bool], Any] = {}

    def launch(
        self, name: str, grid: int | tuple[int, int], *args: Any, wide: bool = False
    ) -> None:
        if (function := self._functions.get((name, wide))) is None:
            function = self._module.get_function(_expression(name, self.dtype, wide))
            self._functions[name, wide] = function
        typed = tuple(
            arg if code == "*" else _SCALARS[code](arg)
            for code, arg in zip(_SIGNATURES[name], args, strict=True)
        )
        function(grid if isinstance(grid, tuple) else (grid,), (THREADS,), typed)

    def upload(self, array: Array, dtype: Any = None) -> Any:
        return self.cupy.asarray(np.ascontiguousarray(array, dtype))

    def resident(self, array: Array) -> Any:
        """A copy of doubles that never change. It is made once, and lives as long as they do."""
        key = id(array), self.cupy, self.cupy.cuda.runtime.getDevice()
        if (copy := _residents.get(key)) is None:
            copy = self.upload(array, float)
            self.finish_uploads()
            _residents[key] = copy
            weakref.finalize(array, _residents.pop, key, None)
        return copy

    def table(self, vectors: list[Any]) -> Any:
        """The addresses of vectors, on the device."""
        return self.upload(np.array([vector.data.ptr for vector in vectors] + [0], np.uint64))

    def finish_uploads(self) -> None:
        """Wait, so that what is about to be cached is ready for other streams too."""
        self.cupy.cuda.get_current_stream().synchronize()
