"""Calling the user's functions on arrays of a hardware type, without trusting them."""

from typing import Any

from .._data import numbers
from .._data.functions import ComplexOutput, Function
from .._foreign import number_types
from .arithmetic import Arithmetic
from .maps import Map


class FunctionCall(Map[Any]):
    """Hands the function a scratch copy, which it may overwrite, keep or return.

    A real function is applied to the two parts of a complex vector in turn.
    `xp` is NumPy, or a library with its interface.
    """

    def __init__(self, function: Function, backend: Arithmetic[Any], xp: Any):
        self.function, self.xp = function, xp
        self.shape = function.shape
        self.thread_safe, self.work = function.thread_safe, function.work
        declared = function.dtype
        is_real = backend.request.real_operator if declared is None else declared.kind != "c"
        self.by_parts = is_real and backend.precision.is_complex
        self._real = backend.dtype.char.lower()
        self.argument = xp.empty(self.shape[1], self._real if self.by_parts else backend.dtype)

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        with backend.team.deferred():
            self._apply(backend, x, out)

    def _apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        if not self.by_parts:
            result = self._call(x)
            if result.dtype.kind == "c" and not backend.precision.is_complex:
                raise ComplexOutput
            if result.dtype.kind == "c" or not backend.precision.is_complex:
                out[...] = result
                return
            # It may have dropped the imaginary part, as a real factor of CuPy's does.
            self.by_parts, self.argument = True, self.xp.empty(self.shape[1], self._real)
        out[...] = self._call(x.real)
        result = self._call(x.imag)
        out.imag[...] += result.real
        if result.dtype.kind == "c":
            out.real[...] -= result.imag

    def _call(self, x: Any) -> Any:
        self.argument[...] = x
        result = checked_output(self.xp.asarray(self.function.call(self.argument)), self.function)
        if result.dtype == object and all(map(numbers.is_number, result)):
            return self.xp.array(list(map(numbers.to_native, result)))
        if result.dtype.kind not in "biufc":
            raise TypeError(f"{self.function.name} returned {result.dtype}, not numbers")
        return result


def checked_output(result: Any, function: Function) -> Any:
    size, result = function.shape[0], number_types.ordinary(result)
    if result.shape not in ((size,), (size, 1), (1, size)):
        raise ValueError(
            f"{function.name} must return a vector of length {size}, "
            f"but returned shape {result.shape}"
        )
    return result.reshape(size)
