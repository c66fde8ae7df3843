"""A square matrix that owns its factors, and what backends have made of them."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._cache import Cache, Once
from .._data.arrays import OutOfRangeError
from .._data.matrices import CsrMatrix, Matrix
from .._data.row_sizes import magnitudes
from .._types import Array
from .factorize import factorize
from .lu import LU, SingularBlockError
from .natural_sizes import NaturalSizes, may_mix_units

_INTERFACES_KEPT = 8  # a coupling whose pattern keeps changing must not fill the memory


class Factorised(Matrix):
    def __init__(self, matrix: Matrix):
        super().__init__(matrix.name, matrix.shape, matrix.values, matrix.precision)
        self._matrix = matrix
        self._lu: Once[LU | None] = Once()
        self.plans: Cache[Hashable, Any] = Cache()
        """By backend, whatever it prepares for whole solves."""
        self.restricted_plans: Cache[Hashable, Any] = Cache(_INTERFACES_KEPT)
        """Likewise, by backend and interface."""

    def take(self, rows: Array, columns: Array, name: str | None = None) -> Matrix:
        return self._matrix.take(rows, columns, name)

    def to_csr(self) -> CsrMatrix:
        return self._matrix.to_csr()

    def public(self) -> Any:
        return self._matrix.public()

    @property
    def is_ready(self) -> bool:
        return self._lu.is_built

    def try_factors(self, interface: Array | None = None) -> LU | None:
        """The factors, computed on first use; None if doubles cannot invert the matrix.

        `interface` marks the unknowns to which most solves will be restricted. It is only a hint.
        """

        def build() -> LU | None:
            try:
                return factorize(self.to_scipy(), interface)
            except OutOfRangeError:
                return None

        return self._lu.get(build)

    def factors(self) -> LU:
        if (lu := self.try_factors()) is None:
            raise singular_block(self.name)
        return lu

    @property
    def condition(self) -> float:
        """A lower bound on the condition number of the equilibrated matrix."""
        return math.inf if (lu := self.try_factors()) is None else lu.condition

    @property
    def may_mix_units(self) -> bool:
        """False if it is plain, without factorising, that `natural_sizes` is None."""
        if self.is_ready:
            return self.natural_sizes() is not None
        with np.errstate(over="ignore", under="ignore"):
            return may_mix_units(magnitudes(csr := self.to_csr()), csr.indptr)

    def natural_sizes(self) -> NaturalSizes | None:
        """The relative sizes of the unknowns, if they are in different units."""
        return None if (lu := self.try_factors()) is None else lu.natural_sizes


def singular_block(name: str) -> SingularBlockError:
    return SingularBlockError(
        f"{name} is singular, so it cannot be factorised. Give {name}_solve, a solve with a "
        f"nonsingular approximation of {name}, or split the system differently"
    )
