"""The sizes of the rows before there is a solution to take them from.

The sizes of the two fields are foreseen from the blocks and the right-hand side. That only saves
iterations: if it is wrong, the backward error shows it, and the weights are made anew.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._backends import Doubles
from .._data.row_sizes import RowSizes
from .._factors import NaturalSizes
from .._types import Array, Real
from .fields import BELIEVED_BELOW, Fields, HalfSizes
from .gauge import Gauge

_CANCELLATION = 30  # a half that is this much smaller than its terms says nothing of them
_SADDLE_COUPLING = 1e4  # the product of the drives, from which a diagonal block is negligible
_SADDLE_SHAPE = 1.2  # the ratio of the fields' lengths, from which the shorter is a constraint


class Forecast(NamedTuple):
    halves: Sequence[HalfSizes]
    fields: tuple[Real, Real]
    typical: Sequence[Real]
    """The root mean square of `s` in each half, brought down to that of `d` where `d` tells."""


def foreseen(gauge: Gauge, undefined: Sequence[RowSizes]) -> Forecast:
    """Row sizes under which the right-hand side is of order one."""
    forecast = _forecast(gauge, gauge.fields([None, None], undefined))
    believed = list(map(believed_sizes, forecast.halves, gauge.rhs, gauge.natural_sizes))
    if any(gauge.team.gathered(any(sizes is not None for sizes in believed))):
        return _forecast(gauge, gauge.fields(believed, undefined))
    return forecast


def believed_sizes(half: HalfSizes, rhs: Doubles, natural: NaturalSizes | None) -> Array | None:
    """The natural sizes, unless the right-hand side is large where they would have it small."""
    if natural is None or not half.unit:
        return None
    rows = natural.light_rows
    loads = rhs.magnitudes(rows) * min(float(rhs.unit / half.unit), 1e300)
    return None if (loads > BELIEVED_BELOW * half.at(rows)).any() else natural.sizes


def _forecast(gauge: Gauge, fields: Fields) -> Forecast:
    def sized(ratio: Real) -> tuple[list[Real], list[Real]]:
        halves = [fields.half(side, (1, ratio), gauge.rhs[side]) for side in range(2)]
        loads, _, typical = gauge.means(halves, gauge.rhs)
        return loads, typical

    limits = _limits(fields)
    finite = [limit for limit in limits if 0 < limit < math.inf] or [1]
    middle = finite[0] ** 0.5 * finite[-1] ** 0.5
    loads, typical = sized(middle)
    ratio = _ratio_of_fields(limits, middle, loads, gauge.lengths)
    if not 0.5 < ratio / middle < 2:
        loads, typical = sized(ratio)
    else:  # too close to matter, so one pass over the rows is enough
        ratio = middle
    x = max(loads) if 0 < max(loads) < math.inf else 1
    halves = [fields.half(side, (x, x * ratio), gauge.rhs[side]) for side in range(2)]
    seen = [load if load > x / _CANCELLATION else x for load in loads]
    return Forecast(halves, (x, x * ratio), [seen[0] * typical[0], seen[1] * typical[1]])


def _limits(fields: Fields) -> tuple[Real, Real]:
    """The ratios `size(y) / size(x)` at which `B x` balances `N y`, and `A y` balances `M x`."""
    of_x, of_y = fields.drive
    return of_y, 1 / of_x if of_x else math.inf


def _ratio_of_fields(
    limits: tuple[Real, Real], middle: Real, loads: Sequence[Real], lengths: Sequence[int]
) -> Real:
    """`size(y) / size(x)`. `loads` are the halves of the right-hand side, against the rows that
    the ratio `middle` gives. A half that is too small to tell anything leaves it at that."""
    (second, first), (b, c), (m, n) = limits, loads, lengths
    if second <= first:  # weak coupling: each half of the right-hand side drives its own field
        told = middle * c / b if b else math.inf
        # The inverse of a block outgrows its entries: a mass matrix hardly, a Laplacian by up to
        # its order. The root of the order lies between.
        if told <= second / _CANCELLATION:
            return min(middle, second * n**0.5 / 2) or middle
        if told >= first * _CANCELLATION:
            return max(middle, 2 * first / m**0.5) if first < math.inf else middle
        return min(max(told, second), first)
    if second > _SADDLE_COUPLING * first:  # the constraints cannot balance the longer field
        if first > 0 and (second == math.inf or m > _SADDLE_SHAPE * n):
            return first
        if second < math.inf and (first == 0 or n > _SADDLE_SHAPE * m):
            return second
    told = middle * b / c if c else math.inf  # strong coupling: each half drives the other field
    is_telling = first / _CANCELLATION < told < second * _CANCELLATION
    return min(max(told, first), second) if is_telling else middle
