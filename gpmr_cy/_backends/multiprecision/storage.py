"""Two ways to store and loop over vectors: packed for compiled loops, or as Python objects."""

import ctypes
import functools
import math
import os
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._data.matrices import CsrMatrix
from ..._data.precision import Precision
from ..._extras import require
from ..._kernels import packed
from ..._types import Array


class Storage(ABC):
    """Its methods need gmpy2's context to have the right precision."""

    itemsize: int

    def __init__(self, precision: Precision):
        self.gmpy2 = require("gmpy2", "multiprecision")
        self.precision = precision
        self.kind = self.gmpy2.mpc if precision.is_complex else self.gmpy2.mpfr
        self.double = np.dtype(complex if precision.is_complex else float)

    @abstractmethod
    def zeros(self, size: int) -> Array: ...

    @abstractmethod
    def from_numbers(self, values: list[Any]) -> Array:
        """From gmpy2 numbers of the type `kind`."""

    @abstractmethod
    def to_numbers(self, x: Array) -> Array: ...

    @abstractmethod
    def from_doubles(self, values: Array) -> Array: ...

    @abstractmethod
    def to_doubles(self, x: Array) -> tuple[Array, int]:
        """Doubles of magnitude below one, and the power of two that they are to be scaled by."""

    @abstractmethod
    def dots(self, vectors: list[Array], x: Array, threads: int) -> Array:
        """Each `vector^H x`, as a vector."""

    @abstractmethod
    def add_combination(self, y: Array, weights: Array, vectors: list[Array], threads: int) -> None:
        """`y += sum(weights[j] * vectors[j])`, where `weights` is a vector too."""

    @abstractmethod
    def add_product(self, A: CsrMatrix, values: Array, x: Array, out: Array, threads: int) -> None:
        """`out += A x`, with the entries of `A` in `values`."""


class ObjectStorage(Storage):
    """NumPy arrays of gmpy2 numbers."""

    def __init__(self, precision: Precision):
        super().__init__(precision)
        self.itemsize = 40 + (1 + precision.is_complex) * (56 + 8 * math.ceil(precision.bits / 64))

    def zeros(self, size: int) -> Array:
        return np.full(size, self.kind(0), object)

    def from_numbers(self, values: list[Any]) -> Array:
        return np.fromiter(values, object, len(values))

    def to_numbers(self, x: Array) -> Array:
        return x.copy()

    def from_doubles(self, values: Array) -> Array:
        return self.from_numbers(list(map(self.kind, values.tolist())))

    def to_doubles(self, x: Array) -> tuple[Array, int]:
        largest = max(map(abs, x), default=0)
        exponent = self.gmpy2.get_exp(largest) if 0 < largest < math.inf else 0
        return (x * self.gmpy2.exp2(-exponent)).astype(self.double), exponent

    def dots(self, vectors: list[Array], x: Array, threads: int) -> Array:
        if not self.precision.is_complex:
            return self.from_numbers([self.kind(vector.dot(x)) for vector in vectors])
        x = x.conj()
        return self.from_numbers([self.kind(vector.dot(x)).conjugate() for vector in vectors])

    def add_combination(self, y: Array, weights: Array, vectors: list[Array], threads: int) -> None:
        for weight, vector in zip(weights, vectors, strict=True):
            y += vector * weight

    def add_product(self, A: CsrMatrix, values: Array, x: Array, out: Array, threads: int) -> None:
        if len(filled := np.flatnonzero(np.diff(A.indptr))):
            out[filled] += np.add.reduceat(values * x[A.indices], A.indptr[filled])


class PackedStorage(Storage):
    """Rows of machine words, for the loops of `src/packed.pyx`."""

    def __init__(self, precision: Precision):
        super().__init__(precision)
        self.loops = packed.Numbers(precision.bits, precision.is_complex)
        self.itemsize = 8 * self.loops.width

    def zeros(self, size: int) -> Array:
        return np.zeros((size, self.loops.width), np.int64)

    def from_numbers(self, values: list[Any]) -> Array:
        self.loops.pack(values, self.kind, x := self.zeros(len(values)))
        return x

    def to_numbers(self, x: Array) -> Array:
        new = self.kind(1).__neg__  # arithmetic always makes a new object
        return np.fromiter(self.loops.unpack(x, new), object, len(x))

    def from_doubles(self, values: Array) -> Array:
        parts = np.ascontiguousarray(values, self.double).view(float)
        self.loops.from_doubles(parts, x := self.zeros(len(values)))
        return x

    def to_doubles(self, x: Array) -> tuple[Array, int]:
        values = np.empty(len(x), self.double)
        return values, self.loops.to_doubles(x, values.view(float))

    def dots(self, vectors: list[Array], x: Array, threads: int) -> Array:
        self.loops.dots(vectors, x, sums := self.zeros(len(vectors)), threads)
        return sums

    def add_combination(self, y: Array, weights: Array, vectors: list[Array], threads: int) -> None:
        self.loops.add_combination(y, weights, vectors, threads)

    def add_product(self, A: CsrMatrix, values: Array, x: Array, out: Array, threads: int) -> None:
        packed.add_sparse_product(self.loops, A.indptr, A.indices, values, x, out, threads)


def storage_type() -> type[Storage]:
    """Packed wherever it works, unless `GPMR_CY_MPFR=objects` says otherwise."""
    wanted = os.environ.get("GPMR_CY_MPFR") != "objects"
    return PackedStorage if wanted and _connect() else ObjectStorage


@functools.cache
def _connect() -> bool:
    """Find gmpy2's own MPFR through its extension module, and check what the loops assume."""
    gmpy2 = require("gmpy2", "multiprecision")
    try:
        library = ctypes.CDLL(gmpy2.gmpy2.__file__)
        functions = [getattr(library, name) for name in packed.FUNCTIONS]
        if ctypes.sizeof(ctypes.c_long) != 8 or gmpy2.mp_limbsize() != 64:
            return False
        if not library.mpfr_buildopt_tls_p():  # its flags would be shared among threads
            return False
    except (OSError, AttributeError):
        return False
    packed.connect([ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions])
    with gmpy2.context(precision=200):
        third = gmpy2.mpc(1, -2) / 3
        layout = (ctypes.c_long * 8).from_address(id(third) + object.__basicsize__)
        if (layout[0], layout[2], layout[4], layout[6]) != (200, -1, 200, 0):
            return False
        storage = PackedStorage(Precision(200, is_complex=True))
        x = storage.from_numbers([third, third * 0])
        square, _ = storage.to_numbers(storage.dots([x, x], x, 1))
        return bool(square == third.real**2 + third.imag**2)
