"""A residual on the CPU that is computed in the pass that judges it."""

import math

import numpy as np

from .._data.norms import SAFE_SQUARES
from .._kernels import residuals
from .._types import Array
from .arithmetic import Arithmetic
from .doubles import Doubles, PendingDefect, Term


class CpuDefect(PendingDefect):
    def __init__(
        self, backend: Arithmetic[Array], rows: residuals.Rows, other: Array, own: Array, rhs: Array
    ):
        self.values, self.unit = np.empty(len(rhs), backend.dtype), 1
        self._backend, self._rows, self._vectors = backend, rows, (other, own, rhs)

    def relative_squares(
        self, weight: float, d: Doubles, d_weight: float, p: Term, q: Term
    ) -> tuple[float, float, float, float]:
        self._squares, sums = self._rows.judged_defect(
            self._vectors, self.values, weight, d_weight, p, q
        )
        return sums

    def norm(self) -> float:
        low, high = SAFE_SQUARES[self._backend.precision.bits]
        is_safe = low < self._squares < high
        return math.sqrt(self._squares) if is_safe else self._backend.norm(self.values)
