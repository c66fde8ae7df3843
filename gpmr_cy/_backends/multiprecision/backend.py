"""The multiprecision backend."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from ... import _foreign as foreign
from ... import _machine as machine
from ..._data.functions import Function
from ..._data.matrices import CsrMatrix, Matrix
from ..._data.precision import Precision, is_short
from ..._extras import missing_extra
from ..._factors import Factorised
from ..._types import Array, Real, Scalar
from ..arithmetic import Request
from ..base import Backend
from ..maps import Job, Map
from . import maps, scalars
from .basis import WideBasis
from .inverse import InverseMap, InversePart
from .storage import storage_type

_CONCURRENT_WORK = 5000  # entries of a block whose solve takes longer than its share of Python


class MultiprecisionBackend(Backend[Array]):
    def __init__(self, request: Request):
        super().__init__(request)
        self.storage = storage_type()(request.precision)
        self.gmpy2, self.kind = self.storage.gmpy2, self.storage.kind
        self.dtype, self.itemsize = np.dtype(object), self.storage.itemsize
        with self.context():
            self.eps = self.gmpy2.exp2(1 - self.precision.bits)
            self._zero = self.kind(0)

    @classmethod
    def missing(cls) -> str | None:
        return None if find_spec("gmpy2") else missing_extra("gmpy2", "multiprecision")

    @classmethod
    def claims(cls, request: Request) -> bool:
        return not request.precision.is_native

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, type(self.storage)

    def context(self) -> Any:
        """A fresh context for this thread; the caller's comes back untouched."""
        return self.gmpy2.context(precision=self.precision.bits)

    def scalar(self, value: Any) -> Any:
        return scalars.converted(self.gmpy2, value)

    def _numbers(self, values: Array) -> list[Any]:
        """A plus sign rounds several times faster than the constructor."""
        kind, quick = self.kind, (self.gmpy2.mpfr, int)
        return [
            +v if type(v) is kind else kind(v if type(v) in quick else self.scalar(v))
            for v in values.flat
        ]

    def small(self, values: Any, name: str = "a coefficient") -> Array:
        array = np.array(values, dtype=object)
        return np.fromiter(self._numbers(array), object, array.size).reshape(array.shape)

    def small_zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.full(shape, self._zero, object)

    def hypot(self, *values: Real) -> Any:
        return self.gmpy2.sqrt(self.gmpy2.fsum([value * value for value in values]))

    def load(self, array: Any, name: str) -> Array:
        array = foreign.on_host(array)
        if array.dtype.char in "?bBhHiIefdFD":  # exact in double precision
            return self.storage.from_doubles(array)
        return self.storage.from_numbers(self._numbers(array))

    def export(self, vector: Array) -> Array:
        return self.storage.to_numbers(vector)

    def in_doubles(self, vector: Array) -> tuple[Array, Real]:
        values, exponent = self.storage.to_doubles(vector)
        return values, self.gmpy2.exp2(exponent)

    def narrowed(self, vector: Array, precision: Precision) -> Array:
        if not precision.is_native:
            return self.export(vector)
        values, exponent = self.storage.to_doubles(vector)
        with np.errstate(under="ignore"):
            return (values * 2.0**exponent).astype(precision.dtype)

    def last_entry(self, vector: Array) -> Any:
        return self.export(vector[-1:])[0]

    def zeros(self, size: int) -> Array:
        return self.storage.zeros(size)

    def assign(self, out: Array, x: Array) -> None:
        out[...] = x

    def fill_zero(self, x: Array) -> None:
        x[...] = self.storage.zero

    def add_combinations(self, outputs: list[Array], weights: Array, vectors: list[Array]) -> None:
        for out, row in zip(outputs, weights, strict=True):
            self.storage.combine(out, self.load(row, "a weight"), vectors, self.threads)

    def dots(self, pairs: Sequence[tuple[Array, Array]]) -> list[Scalar]:
        return [self.export(self.storage.dots([x], y, self.threads))[0] for x, y in pairs]

    def divide(self, x: Array, divisor: Real) -> None:
        weight = self.load(np.array([1 / self.scalar(divisor)]), "a weight")
        self.storage.combine(x, weight, [x], self.threads, adds=False)

    def norm(self, x: Array) -> Any:
        return self.gmpy2.sqrt(self.dots([(x, x)])[0].real)

    def basis(self, length: int) -> WideBasis:
        return WideBasis(self, length, self.storage)

    def matrix(self, matrix: Matrix) -> maps.WideSparseMap:
        csr = matrix.to_csr()
        return maps.WideSparseMap(csr, self.load(csr.values, matrix.name), self.storage)

    def inverse(self, block: Factorised) -> Map[Array]:
        return InverseMap(block, block.plans.get(self.key, lambda: self.matrix(block)))

    def restricted(self, full: Map[Array], inputs: CsrMatrix, outputs: CsrMatrix) -> Map[Array]:
        by_whole_solves = super().restricted(full, inputs, outputs)
        if not isinstance(full, InverseMap):
            return by_whole_solves
        return InversePart(full, inputs.indices, outputs.indices, by_whole_solves)

    def apply(self, jobs: Sequence[Job[Array]]) -> None:
        """Two solves run at once, since each has little use for a second thread."""
        are_solves = all(f.serial and f.thread_safe and f.work > _CONCURRENT_WORK for f, *_ in jobs)
        if self.threads == 1 or len(jobs) != 2 or not are_solves:
            return super().apply(jobs)
        machine.run_on_threads(lambda i: jobs[i][0].apply(self, *jobs[i][1:]), 2)

    def function(self, function: Function) -> Map[Array]:
        if self.request.names_short_type and is_short(self.precision.bits):
            return maps.HardwareFunctionMap(function, self.request)
        return maps.FunctionMap(function)
