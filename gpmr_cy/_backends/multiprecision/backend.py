"""The multiprecision backend."""

import math
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from ... import _foreign as foreign
from ..._data.functions import Function
from ..._data.matrices import Matrix
from ..._data.precision import Precision
from ..._extras import missing_extra
from ..._types import Array, Pair, Scalar
from ..base import Backend, Basis, Map, NonFiniteError, Request
from . import maps, scalars
from .storage import storage_type

_DEPENDENT = 4  # what is left of a candidate in the span, in units of eps


class ListBasis(Basis):
    """Each vector is an allocation of its own."""

    def __init__(self, backend: Backend, length: int):
        self.backend, self.length = backend, length
        self.vectors: list[Array] = []

    def __getitem__(self, index: int) -> Array:
        while len(self.vectors) <= index:
            self.vectors.append(self.backend.zeros(self.length))
        return self.vectors[index]

    @property
    def nbytes(self) -> int:
        return len(self.vectors) * self.length * self.backend.itemsize


class MultiprecisionBackend(Backend):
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

    def scalar(self, value: Any) -> Scalar:
        return scalars.converted(self.gmpy2, value)

    def _numbers(self, values: Array) -> list[Any]:
        kind, quick = self.kind, (self.kind, self.gmpy2.mpfr, int)
        return [kind(v if type(v) in quick else self.scalar(v)) for v in values.flat]

    def small(self, values: Any, name: str = "a coefficient") -> Array:
        array = np.array(values, dtype=object)
        return np.fromiter(self._numbers(array), object, array.size).reshape(array.shape)

    def small_zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.full(shape, self._zero, object)

    def hypot(self, *values: Scalar) -> Scalar:
        return self.gmpy2.sqrt(self.gmpy2.fsum([value * value for value in values]))

    def load(self, array: Any, name: str) -> Array:
        array = foreign.on_host(array)
        if array.dtype.char in "?bBhHiIefdFD":  # exact in double precision
            return self.storage.from_doubles(array)
        return self.storage.from_numbers(self._numbers(array))

    def export(self, vector: Array) -> Array:
        return self.storage.to_numbers(vector)

    def narrowed(self, vector: Array, precision: Precision) -> Array:
        if not precision.is_native:
            return self.export(vector)
        values, exponent = self.storage.to_doubles(vector)
        with np.errstate(under="ignore"):
            return (values * 2.0**exponent).astype(precision.dtype)

    def last_entry(self, vector: Array) -> Scalar:
        return self.export(vector[-1:])[0]

    def zeros(self, size: int) -> Array:
        return self.storage.zeros(size)

    def assign(self, out: Array, x: Array) -> None:
        out[...] = x

    def fill_zero(self, x: Array) -> None:
        x[...] = self.storage.zeros(1)

    def add_combinations(self, outputs: list[Array], weights: Array, vectors: list[Array]) -> None:
        for out, row in zip(outputs, weights, strict=True):
            self.storage.add_combination(out, self.load(row, "a weight"), vectors, self.threads)

    def dots(self, pairs: Sequence[Pair]) -> list[Scalar]:
        return [self.export(self.storage.dots([x], y, 1))[0] for x, y in pairs]

    def divide(self, x: Array, divisor: Scalar) -> None:
        x[...] = self.combined(self.small([[1 / self.scalar(divisor)]]), [x], len(x))[0]

    def norm(self, x: Array) -> Scalar:
        return self.gmpy2.sqrt(self.dots([(x, x)])[0].real)

    def basis(self, length: int) -> ListBasis:
        return ListBasis(self, length)

    def extend(self, bases: Sequence[ListBasis]) -> list[Array]:
        return list(map(self._extend, bases))

    def _extend(self, basis: ListBasis) -> Array:
        """Classical Gram-Schmidt, twice. Arithmetic is the cost here, not passes over memory."""
        k, z = basis.size, basis[basis.size]
        column, squares = self.small_zeros(k + 1), []
        for _ in range(2):
            dots = self.export(self.storage.dots(basis.vectors[: k + 1], z, self.threads))
            if not dots[k].real < math.inf:
                raise NonFiniteError
            self.add_combinations([z], -dots[np.newaxis, :k], basis.vectors[:k])
            column[:k] += dots[:k]
            squares.append(dots[k].real)
        left = squares[1] - self.hypot(*abs(dots[:k])) ** 2
        noise = max(squares[1] / 16, (_DEPENDENT * self.eps) ** 2 * squares[0])
        if k == basis.length or left <= noise:
            return column[:k]
        column[k] += self.gmpy2.sqrt(left)
        self.divide(z, column[k].real)
        basis.size += 1
        return column

    def matrix(self, matrix: Matrix) -> Map:
        return maps.SparseMap(matrix, self)

    def inverse(self, block: Matrix) -> Map:
        product = self.product(block)
        assert isinstance(product, maps.SparseMap)
        return maps.InverseMap(block, product)

    def function(self, function: Function) -> Map:
        return maps.FunctionMap(function)
