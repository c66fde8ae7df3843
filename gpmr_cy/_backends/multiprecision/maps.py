"""Products, and the user's functions, at full precision."""

from dataclasses import replace

import numpy as np

from ... import _watch as watch
from ..._cache import Once, lazy
from ..._data import numbers
from ..._data.functions import ComplexOutput, Function, checked_output
from ..._data.matrices import CsrMatrix
from ..._data.precision import Precision
from ..._foreign import number_types
from ..._types import Array
from ..arithmetic import Arithmetic, Request
from ..cpu import CpuBackend
from ..maps import Map
from . import scalars
from .defects import Strips
from .storage import PackedStorage, Storage
from .wide_lu import WideLU


class WideSparseMap(Map[Array]):
    serial = False

    def __init__(self, csr: CsrMatrix, values: Array, storage: Storage):
        self.csr, self.values, self.storage = csr, values, storage
        self.shape, self.work = csr.shape, len(values)
        self._wide_lu: Once[WideLU] = Once()

    @lazy
    def strips(self) -> Strips | None:
        """For refinement in expansions, if this precision has them."""
        storage = self.storage
        if isinstance(storage, PackedStorage) and storage.precision.bits > 53:
            return Strips.of(self.csr, self.values, storage)
        return None

    def wide_lu(self) -> WideLU:
        return self._wide_lu.get(self._factorize)

    def _factorize(self) -> WideLU:
        with watch.phase("factorising in full precision"):
            return WideLU(self.csr, self.values, self.storage)

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        self.storage.multiply(self.csr, self.values, x, out, backend.threads, adds=False)

    def add_to(self, backend: Arithmetic[Array], x: Array, base: Array, out: Array) -> None:
        if out is not base:
            backend.assign(out, base)
        self.storage.multiply(self.csr, self.values, x, out, backend.threads, adds=True)


class HardwareFunctionMap(Map[Array]):
    """For a 16-bit precision. The function gets hardware numbers, and its result is rounded."""

    thread_safe = False

    def __init__(self, function: Function, request: Request):
        bits = 24 if function.precision.bits == 24 else 53
        precision = Precision(bits, request.precision.is_complex)
        self._host = CpuBackend(replace(request, precision=precision))
        self._call, self.shape = self._host.function(function), function.shape

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        values, unit = backend.in_doubles(x)
        self._call.apply(self._host, values, result := self._host.empty(len(out)))
        backend.assign(out, backend.multiple(unit, backend.load(result, "a product")))


class FunctionMap(Map[Array]):
    """The function gets an object array of gmpy2 numbers, and must keep their precision.

    In quad, one that declares the type of numpy-quaddtype gets that instead.
    """

    thread_safe = False

    def __init__(self, function: Function):
        self.function, self.shape = function, function.shape

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        name, bits = self.function.name, backend.precision.bits
        advice = f"at {bits} bits, {name} must take and return object arrays of gmpy2 numbers"
        try:
            with backend.context():  # whatever the function does to it
                result = self._call(backend, backend.export(x))
        except TypeError as error:
            raise TypeError(f"{name} failed ({error}); {advice}") from error
        result = checked_output(result, self.function)
        if not all(scalars.carries(value, bits) for value in result):
            raise TypeError(
                f"{name} returned doubles or other numbers of lower precision; {advice}"
            )
        if not backend.precision.is_complex and any(
            numbers.parts(v)[1] is not None for v in result
        ):
            raise ComplexOutput
        out[...] = backend.load(result, name)

    def _call(self, backend: Arithmetic[Array], x: Array) -> Array:
        function, precision = self.function, backend.precision
        if not (function.precision.is_quaddtype and precision.bits == number_types.QUAD_BITS):
            return np.asarray(function.call(x))
        parts = np.frompyfunc(numbers.parts, 1, 2)(x) if precision.is_complex else [x]
        images = [np.asarray(function.call(number_types.as_quaddtype(part))) for part in parts]
        real, *imag = map(number_types.ordinary, images)
        if imag and all(scalars.carries(value, precision.bits) for value in real.flat):
            return np.asarray(real + imag[0].astype(object) * backend.scalar(1j))
        return real  # of two parts, only to be refused
