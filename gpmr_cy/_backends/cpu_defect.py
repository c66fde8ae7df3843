"""A residual on the CPU that is computed in the pass that judges it."""

import math
from typing import Any

import numpy as np

from .._kernels import residuals
from .._types import Array
from .arithmetic import Arithmetic
from .cpu_basis import SAFE_SQUARES
from .doubles import Doubles, PendingDefect, Term


class CpuDefect(PendingDefect):
    """`terms` are as for `residuals.judged_defect`."""

    def __init__(self, backend: Arithmetic[Array], terms: list[tuple[Any, ...]], rhs: Array):
        super().__init__(np.empty_like(rhs))
        self._backend, self._terms, self._rhs, self._squares = backend, terms, rhs, math.nan

    def relative_squares(
        self, weight: float, d: Doubles, d_weight: float, p: Term, q: Term
    ) -> tuple[float, float, float, float]:
        self._squares, sums = residuals.judged_defect(
            self._terms, self.values, weight, self._rhs, d_weight, *p, *q, self._backend.threads
        )
        return sums

    def norm(self) -> float:
        low, high = SAFE_SQUARES[self._backend.precision.bits]
        is_safe = low < self._squares < high
        return math.sqrt(self._squares) if is_safe else self._backend.norm(self.values)
