"""How large each row of a matrix is: `|A| u`, for unknowns of the sizes `u`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from .._cache import lazy
from .._kernels.magnitudes import relative_sizes, row_sums
from .._kernels.vectors import are_finite
from .._types import Array, Real
from .arrays import all_zero, as_doubles, real_sizes
from .matrices import CsrMatrix, Matrix

_SAMPLES = 200  # enough to meet the lightest rows
_LIGHTEST = 0.03  # the share of rows that may be lighter still: less than a field ever has
_OUTLIER = 1e5  # unless a single one is lighter by this much
_SCATTER = 100  # probes of rows of one size differ by less than this, all but very rarely


@dataclass(eq=False)
class RowSizes:
    """`unit * values`. The largest of `values` is one, so `unit` may be beyond doubles."""

    values: Array
    """One for each row, or a single one for them all."""
    unit: Real
    sample: Array
    """Some of the rows that are not zero; if most have several entries, only of those."""
    _compared: "tuple[RowSizes, float] | None" = field(default=None, repr=False)

    @classmethod
    def uniform(cls, unit: Real) -> "RowSizes":
        return cls(_ONE, unit, _FIRST)

    @classmethod
    def of(cls, sizes: Array, unit: Real = 1, is_busy: Array | None = None) -> "RowSizes":
        """It takes over `sizes`."""
        largest, least, rows = relative_sizes(sizes, is_busy)
        if least >= largest:
            return cls.uniform(unit * largest if largest else 0)
        return cls(sizes, unit * largest, spread_over(rows))

    @classmethod
    def of_matrix(cls, matrix: Matrix, unknowns: Array | None = None) -> "RowSizes | None":
        """By default for unknowns of size one. None if the entries are beyond doubles."""
        if isinstance(matrix, CsrMatrix):
            sums = row_sums(matrix.indptr, matrix.indices, real_sizes(matrix.values), unknowns)
            is_busy = (matrix.lengths > 1).view(np.uint8)
        else:
            with np.errstate(over="ignore", under="ignore"):
                sizes, is_busy = magnitudes(matrix), None
                sums = sizes.sum(axis=1) if unknowns is None else sizes @ unknowns
        is_lost = unknowns is None and not np.count_nonzero(sums) and not all_zero(matrix.values)
        return None if is_lost or not are_finite(sums) else cls.of(sums, 1, is_busy)

    @classmethod
    def of_probes(cls, products: Sequence[tuple[Array, Real]]) -> "RowSizes":
        """From products with random vectors, each as doubles and their unit."""
        if not (unit := max(own for _, own in products)) > 0:
            return cls.uniform(0)
        sizes = np.max(
            [abs(values).astype(float) * float(own / unit) for values, own in products], 0
        )
        sizes[~np.isfinite(sizes)] = 0  # the iteration will meet that, and report it
        if sizes.any():
            typical = np.median(sizes[sizes > 0])
            sizes[(typical / _SCATTER < sizes) & (sizes < typical * _SCATTER)] = typical
        return cls.of(sizes, unit)

    def at(self, rows: Array) -> Array:
        return self.values[rows] if len(self.values) > 1 else np.ones(len(rows))

    @lazy
    def spread(self) -> tuple[float, float]:
        """The `values` of a light row and of the median one."""
        return light_and_median(self.at(self.sample))

    def typical_ratio_to(self, other: "RowSizes") -> float:
        """The median of `values / other.values`, where the latter is not zero."""
        if len(self.values) == len(other.values) == 1:
            return 1
        # The last answer is kept with the later of the two, as couplings change more than blocks.
        if (known := other._compared) is None or known[0] is not self:
            rows = self.sample if len(other.values) == 1 else other.sample
            with np.errstate(over="ignore", under="ignore"):
                (ratios := self.at(rows) / other.at(rows)).sort()
            known = other._compared = self, float(ratios[len(rows) // 2])
        return known[1]


_ONE, _FIRST = np.ones(1), np.zeros(1, int)


def magnitudes(matrix: Matrix) -> Array:
    """Of the stored entries, as fresh doubles."""
    sizes: Array = abs(as_doubles(matrix.values))
    return sizes


def light_and_median(sizes: Array) -> tuple[float, float]:
    (sizes := sizes.copy()).sort()
    light = min(sizes[int(_LIGHTEST * len(sizes))], _OUTLIER * float(sizes[0]))
    return float(light), float(sizes[len(sizes) // 2])


def spread_over(rows: Array, count: int = _SAMPLES) -> Array:
    """At most `count` of them. The golden ratio keeps out of step with interleaved fields."""
    if len(rows) <= count:
        return rows
    chosen: Array = rows[(_golden(count) * len(rows)).astype(int)]
    return chosen


@cache
def _golden(count: int) -> Array:
    return np.arange(count) * 0.6180339887498949 % 1
