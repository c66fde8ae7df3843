"""A vector as the scaling measures it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._kernels import residuals
from .._types import Array, Real

Term = tuple[Array, float]
"""Doubles on the host, one for each row or a single one for them all; and their weight."""


class Doubles:
    """`unit * values`, where those are of a hardware type. Only `largest` counts the unit."""

    is_on_host = True

    def __init__(self, values: Any, unit: Real = 1):
        self.values, self.unit = values, unit

    def __len__(self) -> int:
        return len(self.values)

    def largest(self) -> Real:
        """Of the real and imaginary parts."""
        return self.unit * residuals.largest(self.values)

    def magnitudes(self, rows: Array | None = None) -> Array:
        """On the host; by default of all the rows."""
        sizes: Array = abs(self.values if rows is None else self.values[rows]).astype(float)
        return sizes

    def largest_ratio(self, scale: float, sizes: Array) -> float:
        """Of `|values| / scale / sizes`."""
        with np.errstate(all="ignore"):
            return float((self.magnitudes() / scale / sizes).max())

    def relative_squares(
        self, weight: float, d: "Doubles", d_weight: float, p: Term, q: Term
    ) -> tuple[float, float, float, float]:
        """As in `src/residuals.pyx`, with these values for `r`."""
        return residuals.relative_squares(self.values, weight, d.values, d_weight, *p, *q)


class PendingDefect(Doubles, ABC):
    """Half of a residual. `relative_squares` computes its `values` as it judges them."""

    @abstractmethod
    def norm(self) -> Real:
        """After that."""


DefectRows: TypeAlias = Callable[[Any, Any, Any], PendingDefect]
"""From the other half of an iterate, its own half, and that of the right-hand side."""
