"""Whether to iterate in a weighted norm, and with what weights.

The weight of a row is one over its size `s_i`. Before the first cycle there is no solution to take
that from, so the sizes of the fields are foreseen from the blocks and the right-hand side. That
only saves iterations: if it is wrong, the backward error shows it, and the weights are made anew.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.matrices import Matrix
from .._data.row_sizes import RowSizes, magnitudes
from .._factors import NaturalSizes
from .._operators.weights import Weights
from .._types import Array, Real
from .fields import BELIEVED_BELOW, Doubles, Fields, HalfSizes, largest
from .gauge import Gauge

# The plain norm is kept within these factors. Inside them it costs a few more steps at worst.
_HIDDEN_FIELD = 4  # between a field's rows and the right-hand side
_BARE_UNITS = 100  # between the unknowns of a zero block and its rows
_HIDDEN_ROWS = 1e3  # between the heavy and the light rows, which varying coefficients also part

_OUTLIER = 1e5  # a single row may be lighter by this much more
_LIGHTEST = 0.03  # the share of rows that may be lighter still: less than a field ever has
_CANCELLATION = 30  # a half that is this much smaller than its terms says nothing of them
_SADDLE_COUPLING = 1e4  # the product of the drives, from which a diagonal block is negligible
_SADDLE_SHAPE = 1.2  # the ratio of the fields' lengths, from which the shorter is a constraint
_WIDEST = 2.0**-900


class _Forecast(NamedTuple):
    halves: Sequence[HalfSizes]
    fields: tuple[Real, Real]
    typical: Sequence[Real]
    """The root mean square of `s` in each half, brought down to that of `d` where `d` tells."""


def first_weights(gauge: Gauge) -> Weights | None:
    """None where the plain norm will do."""
    system = gauge.system
    if system.rows.has_unknown_couplings or any(system.recoveries):
        # Halves of one size are both seen by the plain norm, so no product is spent on them.
        b, c = (n / math.sqrt(k or 1) for n, k in zip(gauge.rhs_norms, gauge.lengths, strict=True))
        are_alike = max(b, c) <= _HIDDEN_FIELD * _by_chance(gauge) * min(b, c)
        if are_alike and not _has_hidden_rows(gauge, _foreseen(gauge, [RowSizes.uniform(1)] * 2)):
            return None
        gauge.probe_couplings()
    behind = [RowSizes.uniform(rows.lightest() if rows else 1) for rows in gauge.behind_solves]
    forecast = _foreseen(gauge, behind)
    if not (_has_hidden_field(gauge, forecast) or _has_hidden_rows(gauge, forecast)):
        return None
    spreads = _spreads(gauge, forecast)
    # One weight for a whole field leaves GPMR's bases as they are in balanced units.
    halves = [
        half if any(typical > _HIDDEN_ROWS * light for light, _ in own) else half.levelled(typical)
        for half, typical, own in zip(forecast.halves, forecast.typical, spreads, strict=True)
    ]
    return weights_for(gauge, halves, forecast.fields)


def _foreseen(gauge: Gauge, undefined: Sequence[RowSizes]) -> _Forecast:
    """Row sizes under which the right-hand side is of order one."""
    forecast = _forecast(gauge, gauge.fields([None, None], undefined))
    believed = list(map(_believed, forecast.halves, gauge.rhs, gauge.natural_sizes))
    if any(gauge.team.gathered(any(sizes is not None for sizes in believed))):
        return _forecast(gauge, gauge.fields(believed, undefined))
    return forecast


def _believed(half: HalfSizes, rhs: Doubles, natural: NaturalSizes | None) -> Array | None:
    if natural is None or not half.unit:
        return None
    rows = natural.light_rows
    loads = abs(rhs.values[rows]).astype(float) * min(float(rhs.unit / half.unit), 1e300)
    return None if (loads > BELIEVED_BELOW * half.at(rows)).any() else natural.sizes


def _forecast(gauge: Gauge, fields: Fields) -> _Forecast:
    def sized(ratio: Real) -> tuple[list[Real], list[Real]]:
        halves = [fields.half(side, (1, ratio), gauge.rhs[side], 0) for side in range(2)]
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
    halves = [fields.half(side, (x, x * ratio), gauge.rhs[side], 0) for side in range(2)]
    seen = [load if load > x / _CANCELLATION else x for load in loads]
    return _Forecast(halves, (x, x * ratio), [seen[0] * typical[0], seen[1] * typical[1]])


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
        # The inverse of a block outgrows its entries, but by no more than its order.
        if told <= second / _CANCELLATION:
            return min(middle, second * n) or middle
        if told >= first * _CANCELLATION:
            return max(middle, first / m) if first < math.inf else middle
        return min(max(told, second), first)
    if second > _SADDLE_COUPLING * first:  # the constraints cannot balance the longer field
        if first > 0 and (second == math.inf or m > _SADDLE_SHAPE * n):
            return first
        if second < math.inf and (first == 0 or n > _SADDLE_SHAPE * m):
            return second
    told = middle * b / c if c else math.inf  # strong coupling: each half drives the other field
    is_telling = first / _CANCELLATION < told < second * _CANCELLATION
    return min(max(told, first), second) if is_telling else middle


def _spread_rhs(gauge: Gauge) -> Real:
    """What the plain norm compares every row with."""
    return gauge.backend.hypot(*gauge.rhs_norms) / math.sqrt(sum(gauge.lengths))


def _by_chance(gauge: Gauge) -> float:
    """A half with few rows can be this much too small by luck, once in ten thousand times."""
    return float(1e4 ** (1 / (min(gauge.lengths) or max(gauge.lengths))))


def _has_hidden_field(gauge: Gauge, forecast: _Forecast) -> bool:
    visible, luck = _spread_rhs(gauge), _by_chance(gauge)
    if any(0 < size * _HIDDEN_FIELD * luck < visible for size in forecast.typical):
        return True
    # Where a zero block has no solve, nothing else makes up for the units of its unknowns.
    for side in gauge.system.bare_sides():
        unknowns = forecast.fields[side] * (abs(gauge.system.shifts[1 - side]) or 1)
        smaller, larger = sorted([unknowns, forecast.typical[side]])
        if 0 < smaller * _BARE_UNITS * luck < larger:
            return True
    return False


def _spreads(gauge: Gauge, forecast: _Forecast) -> list[list[tuple[Real, Real]]]:
    """For each half and each process that has rows of it, a light row's size and the median."""
    setup = gauge.system.setup
    own: list[list[tuple[Real, Real]]] = [[], []]
    for side, half in enumerate(forecast.halves):
        sizes = half.at(setup.couplings.sample_rows(side, setup.blocks[side].matrix))
        sizes.sort()
        if len(sizes := sizes[sizes.searchsorted(0, "right") :]):
            light = min(sizes[int(_LIGHTEST * len(sizes))], _OUTLIER * sizes[0])
            median = sizes[len(sizes) // 2]
            own[side].append((float(light) * half.unit, float(median) * half.unit))
    reports = gauge.team.gathered(own)
    return [[pair for report in reports for pair in report[side]] for side in range(2)]


def _has_hidden_rows(gauge: Gauge, forecast: _Forecast) -> bool:
    pairs = [pair for own in _spreads(gauge, forecast) for pair in own]
    heaviest = max([_spread_rhs(gauge), *(median for _, median in pairs)])
    return any(heaviest > _HIDDEN_ROWS * _by_chance(gauge) * light for light, _ in pairs)


def weights_for(
    gauge: Gauge, halves: Sequence[HalfSizes], fields: tuple[Real, Real]
) -> Weights | None:
    """One over the row sizes, such that the least weight is one."""
    system, team = gauge.system, gauge.team
    sizes = [half.at(np.arange(len(half.rhs))) for half in halves]
    own = [largest(Doubles(s, half.unit)) for s, half in zip(sizes, halves, strict=True)]
    tops = [max(each) for each in zip(*team.gathered(own), strict=True)]
    if not 0 < (top := max(tops)) < math.inf:
        return None
    rows = []
    for s, half, own_top in zip(sizes, halves, tops, strict=True):
        with np.errstate(under="ignore"):
            relative = np.where(s > 0, s * float(half.unit / top), float(own_top / top) or 1)
        rows.append(_nearest_power(1 / relative.clip(_WIDEST)))
    unknowns: list[Array | None] = [None, None]
    for side in system.bare_sides():
        size = _sizes_of_bare_unknowns(gauge, side, rows[1 - side], float(fields[side] / top) or 1)
        unknowns[side] = _nearest_power(size * float(abs(system.shifts[1 - side]) or 1))
    return Weights(rows, unknowns)


def _sizes_of_bare_unknowns(gauge: Gauge, side: int, weights: Array, usual: float) -> Array:
    """Those of a zero block, such that each has an effect of order one on the weighted rows."""
    coupling = gauge.system.setup.couplings.products[1 - side].operand
    sizes = np.full(coupling.shape[1], usual, float)
    if isinstance(coupling, Matrix):
        csr = coupling.to_csr()
        with np.errstate(all="ignore"):
            effects = np.bincount(csr.indices, magnitudes(csr) * weights[csr.rows], len(sizes))
        if len(known := effects[is_known := (effects > 0) & np.isfinite(effects)]):
            are_alike = known.max() < _HIDDEN_ROWS * np.quantile(known, _LIGHTEST)
            sizes[:] = 1 / np.median(known)
            sizes[is_known] = sizes[is_known] if are_alike else 1 / known
    return sizes


def _nearest_power(values: Array) -> Array:
    """Of two, so that weighting and unweighting are exact."""
    return np.asarray(np.exp2(np.log2(values.clip(_WIDEST, 1 / _WIDEST)).round()))
