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
from ..._kernels import packed, wide_lu
from ..._types import Array

_EXPANDED_BITS = 8, 11, 113, 237  # the formats of src/expansions.h
_SPARE_BITS = 64  # of their sums in MPFR: no fewer than expansions have


class Storage(ABC):
    """Its methods need gmpy2's context to have the right precision."""

    itemsize: int
    zero: Any
    """What fills a vector of zeros."""

    def __init__(self, precision: Precision):
        self.gmpy2 = require("gmpy2", "multiprecision")
        self.precision = precision
        self.kind = self.gmpy2.mpc if precision.is_complex else self.gmpy2.mpfr
        self.double = np.dtype(complex if precision.is_complex else float)
        self.sum_bits = precision.bits + _SPARE_BITS * (precision.bits in _EXPANDED_BITS)
        """Sums of products are formed in so many bits, or in expansions, and rounded once."""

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
    def combine(
        self, y: Array, weights: Array, vectors: list[Array], threads: int, adds: bool = True
    ) -> None:
        """`y = adds * y + sum(weights[j] * vectors[j])`.

        `weights` is a vector too, and `y` may be among the `vectors`.
        """

    @abstractmethod
    def multiply(
        self, A: CsrMatrix, values: Array, x: Array, out: Array, threads: int, adds: bool
    ) -> None:
        """`out = adds * out + A x`, with the entries of `A` in `values`."""

    @abstractmethod
    def field(self) -> wide_lu.Field:
        """Arithmetic on single entries, for one thread."""


class ObjectStorage(Storage):
    """NumPy arrays of gmpy2 numbers."""

    def __init__(self, precision: Precision):
        super().__init__(precision)
        self.itemsize = 40 + (1 + precision.is_complex) * (56 + 8 * math.ceil(precision.bits / 64))
        with self.gmpy2.context(precision=precision.bits):
            self.zero = self.kind(0)

    def zeros(self, size: int) -> Array:
        return np.full(size, self.zero, object)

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

    def _summing(self) -> Any:
        return self.gmpy2.context(precision=self.sum_bits)

    def dots(self, vectors: list[Array], x: Array, threads: int) -> Array:
        with self._summing():
            x = x.conj() if self.precision.is_complex else x
            # Older NumPy gives None for the product of empty object arrays.
            sums = [self.kind(v.dot(x) if len(x) else 0).conjugate() for v in vectors]
        return self.from_numbers([+total for total in sums])

    def combine(
        self, y: Array, weights: Array, vectors: list[Array], threads: int, adds: bool = True
    ) -> None:
        with self._summing():
            terms = (vector * weight for weight, vector in zip(weights, vectors, strict=True))
            total = sum(terms, y if adds else self.zeros(len(y)))
        np.positive(total, out=y)

    def multiply(
        self, A: CsrMatrix, values: Array, x: Array, out: Array, threads: int, adds: bool
    ) -> None:
        if not adds:
            out[...] = self.zero
        if len(filled := np.flatnonzero(np.diff(A.indptr))):
            with self._summing():
                out[filled] += np.add.reduceat(values * x[A.indices], A.indptr[filled])
            np.positive(out, out=out)

    def field(self) -> wide_lu.Field:
        return wide_lu.Objects(self.gmpy2.log2)


class PackedStorage(Storage):
    """Rows of machine words, for the loops of `src/packed.pyx`."""

    zero = 0

    def __init__(self, precision: Precision):
        super().__init__(precision)
        self.loops = packed.Numbers(
            _mpfr_functions(), precision.bits, self.sum_bits, precision.is_complex
        )
        self.itemsize, self.parts = 8 * self.loops.width, 1 + precision.is_complex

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

    def combine(
        self, y: Array, weights: Array, vectors: list[Array], threads: int, adds: bool = True
    ) -> None:
        self.loops.combine(y, weights, vectors, threads, adds)

    def multiply(
        self, A: CsrMatrix, values: Array, x: Array, out: Array, threads: int, adds: bool
    ) -> None:
        packed.sparse_product(self.loops, A.indptr, A.indices, values, x, out, threads, adds)

    def field(self) -> wide_lu.Field:
        return wide_lu.Packed(_mpfr_functions(), self.precision.bits, self.precision.is_complex)


def storage_type() -> type[Storage]:
    """Packed wherever it works, unless `GPMR_CY_MPFR=objects` says otherwise."""
    wanted = os.environ.get("GPMR_CY_MPFR") != "objects"
    return PackedStorage if wanted and _can_pack() else ObjectStorage


@functools.cache
def _mpfr_functions() -> dict[str, int]:
    """Their addresses in gmpy2's own MPFR, found through its extension module; or none."""
    try:
        library = ctypes.CDLL(require("gmpy2", "multiprecision").gmpy2.__file__)
        if not library.mpfr_buildopt_tls_p():  # its flags would be shared among threads
            return {}
        functions = {name: getattr(library, name) for name in packed.FUNCTIONS}
    except (OSError, AttributeError):
        return {}
    return {name: ctypes.cast(f, ctypes.c_void_p).value or 0 for name, f in functions.items()}


@functools.cache
def _can_pack() -> bool:
    """Checks what the loops assume."""
    gmpy2 = require("gmpy2", "multiprecision")
    if ctypes.sizeof(ctypes.c_long) != 8 or gmpy2.mp_limbsize() != 64 or not _mpfr_functions():
        return False
    with gmpy2.context(precision=200):
        third = gmpy2.mpc(1, -2) / 3
        layout = (ctypes.c_long * 8).from_address(id(third) + object.__basicsize__)
        if (layout[0], layout[2], layout[4], layout[6]) != (200, -1, 200, 0):
            return False
        storage = PackedStorage(Precision(200, is_complex=True))
        x = storage.from_numbers([third, third * 0])
        square, _ = storage.to_numbers(storage.dots([x, x], x, 1))
        return bool(square == third.real**2 + third.imag**2)
