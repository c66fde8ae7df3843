"""Products and solves at full precision."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._data import numbers
from ..._data.functions import ComplexOutput, Function
from ..._data.matrices import Matrix
from ..._factors import try_factors
from ..._types import Array
from ..base import Map
from ..user_maps import checked_output
from . import scalars
from .exact_lu import ExactLU

if TYPE_CHECKING:
    from .backend import MultiprecisionBackend

_WORST_CONDITION = 1e12  # beyond it, refinement gains too few digits a step


class SparseMap(Map):
    def __init__(self, matrix: Matrix, backend: "MultiprecisionBackend"):
        self.csr = matrix.to_csr()
        self.values = backend.load(self.csr.values, matrix.name)
        self.shape, self.work = matrix.shape, len(self.values)

    def apply(self, backend: "MultiprecisionBackend", x: Array, out: Array) -> None:
        backend.fill_zero(out)
        backend.storage.add_product(self.csr, self.values, x, out, backend.threads)


class InverseMap(Map):
    """A solve in double precision, refined on full-precision residuals."""

    def __init__(self, block: Matrix, product: SparseMap):
        self.block, self.product, self.shape = block, product, block.shape
        lu = try_factors(block)
        self.lu = lu if lu and lu.condition < _WORST_CONDITION else None

    def apply(self, backend: "MultiprecisionBackend", x: Array, out: Array) -> None:
        if self.lu and self._refine(backend, x, out):
            return
        self.lu = None
        storage, product = backend.storage, self.product
        exact = self.block.memo.get(
            ("exact", backend.key), lambda: ExactLU(product.csr, storage.to_numbers(product.values))
        )
        out[...] = storage.from_numbers(exact.solve(storage.to_numbers(x)))

    def _refine(self, backend: "MultiprecisionBackend", rhs: Array, x: Array) -> bool:
        """False if the corrections stop shrinking before they are down to rounding error."""
        storage, lu, bits = backend.storage, self.lu, backend.precision.bits
        assert lu is not None
        backend.fill_zero(x)
        defect, sizes = backend.zeros(len(x)), []  # as powers of two
        backend.add(defect, -1, rhs)
        while True:
            values, exponent = storage.to_doubles(defect)
            if not np.isfinite(values).all():
                x[...] = rhs
                return True
            step = lu.solve(values)
            if not (size := abs(step / lu.column_scale).max()) < math.inf:
                return False
            if size == 0:
                return True
            sizes.append(math.log2(size) + exponent)
            backend.add(x, -storage.gmpy2.exp2(exponent), storage.from_doubles(step))
            gained, rate = sizes[0] - sizes[-1], sizes[-2:][0] - sizes[-1]
            if gained + rate >= bits + 4:
                return True
            if len(sizes) > 1 and rate < 2:
                return gained >= bits - math.log2(_WORST_CONDITION) - 4
            self.product.apply(backend, x, defect)
            backend.add(defect, -1, rhs)


class FunctionMap(Map):
    """The function gets an object array of gmpy2 numbers, and must keep their precision."""

    thread_safe = False

    def __init__(self, function: Function):
        self.function, self.shape = function, function.shape

    def apply(self, backend: "MultiprecisionBackend", x: Array, out: Array) -> None:
        name, bits = self.function.name, backend.precision.bits
        advice = f"at {bits} bits, {name} must take and return object arrays of gmpy2 numbers"
        try:
            with backend.context():  # whatever the function does to it
                result: Any = self.function.call(backend.export(x))
        except TypeError as error:
            raise TypeError(f"{name} failed ({error}); {advice}") from error
        result = checked_output(np.asarray(result), self.function)
        if not all(scalars.carries(value, bits) for value in result):
            raise TypeError(
                f"{name} returned doubles or other numbers of lower precision; {advice}"
            )
        if not backend.precision.is_complex and any(
            numbers.parts(v)[1] is not None for v in result
        ):
            raise ComplexOutput
        out[...] = backend.load(result, name)
