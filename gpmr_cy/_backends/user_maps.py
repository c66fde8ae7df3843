"""Calling the user's functions on arrays of a hardware type, without trusting them."""

from typing import Any

import numpy as np

from .._data import numbers
from .._data.functions import ComplexOutput, Function, checked_output
from .._foreign import array_likes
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
        self._needs_single = False
        # Across ranks a function may be collective, so one rank must not call it once more.
        self._is_alone = backend.team.comm is None
        self._real = backend.dtype.char.lower()
        self.argument = xp.empty(self.shape[1], self._real if self.by_parts else backend.dtype)

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        with backend.team.deferred():
            self._apply(backend, x, out)

    def _apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        into = self.function.into
        fits = into and out.dtype == self.function.dtype and out.flags.c_contiguous
        if into and fits and not np.may_share_memory(x, out):
            return into(x, out)
        if not self.by_parts:
            result = self._call(x)
            if result.dtype.kind == "c" and not backend.precision.is_complex:
                raise ComplexOutput
            if result.dtype.kind == "c" or not (backend.precision.is_complex and self._is_alone):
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
        result = self._narrowly(x) if self._needs_single else self._in_full(x)
        if result.dtype == object and all(map(numbers.is_number, result)):
            return self.xp.array(list(map(numbers.to_native, result)))
        if result.dtype.kind not in "biufc":
            raise TypeError(f"{self.function.name} returned {result.dtype}, not numbers")
        return result

    def _result(self, argument: Any) -> Any:
        result = array_likes.converted(self.function.call(argument))
        return checked_output(self.xp.asarray(result), self.function)

    def _in_full(self, x: Any) -> Any:
        """A factor or a multigrid in single precision refuses doubles with a `TypeError`."""
        self.argument[...] = x
        try:
            return self._result(self.argument)
        except TypeError as error:
            bits = self.function.precision.bits
            may_be_single = self.function.is_solve and (bits == 24 or (not bits and self._is_alone))
            if not (may_be_single and self.xp is np and self.argument.dtype.char in "dD"):
                raise
            try:
                result = self._narrowly(x)
            except TypeError:
                raise error from None
        self._needs_single = True
        return result

    def _narrowly(self, wide: Any) -> Any:
        """Scaled by a power of two, since a residual can be far outside the range of singles."""
        scale = np.ldexp(1.0, np.clip(np.frexp(abs(wide).max(initial=0))[1], -1000, 1000))
        with np.errstate(under="ignore"):
            narrow = (wide / scale).astype("F" if wide.dtype.kind == "c" else "f")
        result = self._result(narrow)
        return result.astype(np.result_type(float, result.dtype)) * scale
