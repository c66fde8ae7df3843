"""The size of each row of the system, for given sizes of its two fields.

Row `i` of the first half has the size

    s_i = |lam| (|M| 1)_i size(x) + (|A| 1)_i size(y) + |b_i|,

which is `(|K| |z| + |d|)_i` with every unknown as large as the largest of its field. Like that,
it changes with the units of a row or a field exactly as the residual does. Unlike that, it does
not vanish where the solution decays, which no iteration could match with its residual.
"""

import math
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from .._backends import Doubles
from .._data.row_sizes import RowSizes
from .._factors import NaturalSizes
from .._teams import Team
from .._types import Array, Real

ALIKE_ROWS = 1e3
"""Varying coefficients part rows by this factor too, so within it they get one weight."""

BELIEVED_BELOW = 0.01
"""What natural sizes make small must be below this share of the rest, for them to be used."""


class HalfSizes(NamedTuple):
    """The three terms of `s` for one half, on this process. Their weights are at most one."""

    own: RowSizes
    own_weight: float
    coupling: RowSizes
    coupling_weight: float
    rhs: Doubles
    rhs_weight: float
    unit: Real
    is_complete: bool = False
    """Whether `|d|` has its part in `s`."""

    def norms(self, r: Doubles) -> tuple[Real, float, Real]:
        """The norms of `r / s`, of `d / s` and of `s`.

        If `s` is complete, a residual in a row of no size counts as wholly wrong.
        """
        own, own_weight, coupling, coupling_weight, rhs, rhs_weight, unit, is_complete = self
        if not unit > 0:
            unsized = r.relative_squares(1, rhs, 0, (own.values, 0), (own.values, 0))[3]
            return math.sqrt(unsized * is_complete), 0, 0
        # Only beyond doubles has `r` a unit of its own, and then the ratio may be beyond them too.
        inside = 1 / min(max(float(unit), 1e-300), 1e300) if r.unit == 1 else 1
        outside = r.unit / (unit * inside)
        errors, loads, sizes, unsized = r.relative_squares(
            inside, rhs, rhs_weight, (own.values, own_weight), (coupling.values, coupling_weight)
        )
        error = math.sqrt(errors) * outside + math.sqrt(unsized * is_complete)
        return error, math.sqrt(loads), math.sqrt(sizes) * unit

    def levelled(self, size: Real) -> "HalfSizes":
        """With this one size for all the rows."""
        return HalfSizes(RowSizes.uniform(1), 1, self.coupling, 0, self.rhs, 0, size)

    def at(self, rows: Array) -> Array:
        """`s / unit`."""
        given = self.rhs_weight * self.rhs.magnitudes(rows) if self.rhs_weight else 0
        sizes: Array = self.own_weight * self.own.at(rows) + given
        sizes += self.coupling_weight * self.coupling.at(rows)
        return sizes


class Fields:
    """The rows of the four blocks, with `lam` and `mu`, and how the fields drive each other."""

    def __init__(
        self,
        team: Team,
        own: Sequence[RowSizes],
        couplings: Sequence[RowSizes],
        shifts: Sequence[Real],
    ):
        self.own, self.couplings = own, couplings
        self._own_units = [rows.unit * shift for rows, shift in zip(own, shifts, strict=True)]
        reports = team.gathered([self._typical_ratio(side) for side in range(2)])
        self.drive: list[Real] = []
        """For `x`, and then `y`: the size, in units of the other field, at which its own block
        weighs as much as the coupling in a typical coupled row. Infinite for a zero block."""
        for ratios in zip(*reports, strict=True):
            self.drive.append(median_low([r for r in ratios if r is not None] or [0]))
        self._floors = _floors(*self.drive), _floors(*self.drive[::-1])

    def _typical_ratio(self, side: int) -> Real | None:
        own, coupling = self.own[side], self.couplings[side]
        if not coupling.unit:
            return None
        if not self._own_units[side]:
            return math.inf
        if not (inverse := own.typical_ratio_to(coupling)):
            return math.inf
        return coupling.unit / self._own_units[side] / inverse

    def raised(self, x: Real, y: Real, is_idle: Sequence[bool]) -> tuple[Real, Real]:
        """The sizes of the fields, each raised to where it begins to matter in some half.

        A field that is zero or has decayed, such as the velocity of a fluid at rest, is only known
        to within the effect of the other one on it. One that `is_idle`, with no load and no
        coupling in its rows, is zero, and counts only by its own effect on the other.
        """
        of_x, of_y = self._floors
        return max(x, of_x[is_idle[0]] * y), max(y, of_y[is_idle[1]] * x)

    def half(
        self, side: int, sizes: tuple[Real, Real], rhs: Doubles, rhs_norm: Real | None = None
    ) -> HalfSizes:
        """Without `rhs_norm`, the right-hand side has no part in `s`."""
        own = self._own_units[side] * sizes[side]
        coupling = self.couplings[side].unit * sizes[1 - side]
        unit = max(own, coupling, rhs_norm or 0)
        if not unit < math.inf:  # the terms overflow, and the residual is nothing beside them
            return HalfSizes(self.own[side], 0, self.couplings[side], 0, rhs, 0, 0)
        return HalfSizes(
            self.own[side],
            float(own / (unit or 1)),
            self.couplings[side],
            float(coupling / (unit or 1)),
            rhs,
            min(float(rhs.unit / unit), 1e300) if rhs_norm else 0,
            unit,
            rhs_norm is not None,
        )


def _floors(own: Real, other: Real) -> tuple[Real, Real]:
    """For a field with the first drive, in units of the other: if it is not idle, and if it is.

    In its own rows it matters from `own` on, and in the other's from `1 / other` on. If those are a
    constraint on it alone, any size matters there.
    """
    limit = 1 / other if 0 < other < math.inf else math.inf
    return floor if (floor := min(own, limit)) < math.inf else 0, limit if limit < math.inf else 0


def envelope(half: Doubles, top: Real, natural: NaturalSizes | None) -> Array | None:
    """Where a block mixes units: the size of each unknown, relative to the largest, `top`.

    It is as large as the largest in its natural units, unless that is more than in the user's.
    """
    if natural is None or not top:
        return None
    scale = float(top / half.unit)
    if half.magnitudes(natural.small_unknowns).max() > BELIEVED_BELOW * scale:
        return None
    most = half.largest_ratio(scale, natural.sizes)
    with np.errstate(all="ignore"):
        return np.asarray(np.minimum(natural.sizes * np.clip(most, 1, 1e300), 1))
