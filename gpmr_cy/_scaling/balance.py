"""Whether the first cycle needs a balanced norm, or the plain one will do."""

import math
from typing import TypeAlias

from .._backends import Doubles
from .._data.row_sizes import RowSizes, light_and_median
from .._operators.weights import Weights
from .._types import Real
from .fields import ALIKE_ROWS, HalfSizes
from .forecast import Forecast, believed_sizes, foreseen
from .gauge import Gauge
from .weights import weights_for

# The plain norm is kept within these factors. Inside them it costs a few more steps at worst.
_HIDDEN_FIELD = 3  # between a field's rows and the right-hand side
_BARE_UNITS = 100  # between the unknowns of a zero block and its rows

_Spreads: TypeAlias = list[tuple[Real, Real]]
"""For each process that has rows of a half, the size of a light one and the median."""


def first_weights(gauge: Gauge) -> Weights | None:
    """None where the plain norm will do. The cheapest evidence is taken first."""
    system = gauge.system
    if _halves_are_alike(gauge):
        if 0 not in system.shifts and _blocks_are_even(gauge):
            return None
        if system.rows.has_unknown_couplings or any(system.recoveries):
            # No product is spent on operators, unless the blocks that are known give cause.
            forecast = foreseen(gauge, [RowSizes.uniform(1)] * 2)
            if not _has_hidden_rows(gauge, _spreads(gauge, forecast)):
                return None
    gauge.probe_couplings()
    behind = [RowSizes.uniform(rows.lightest() if rows else 1) for rows in gauge.behind_solves]
    spreads = _spreads(gauge, forecast := foreseen(gauge, behind))
    if not (_has_hidden_field(gauge, forecast) or _has_hidden_rows(gauge, spreads)):
        return None
    # One weight for a whole field leaves GPMR's bases as they are in balanced units.
    halves = [
        half if any(typical > ALIKE_ROWS * light for light, _ in own) else half.levelled(typical)
        for half, typical, own in zip(forecast.halves, forecast.typical, spreads, strict=True)
    ]
    return weights_for(gauge, halves, forecast.fields)


def _halves_are_alike(gauge: Gauge) -> bool:
    """Then the plain norm sees both."""
    (b, c), (m, n) = gauge.rhs_norms, gauge.roots
    return 0 in gauge.lengths or max(b / m, c / n) <= _HIDDEN_FIELD * _luck(gauge) * min(
        b / m, c / n
    )


def _blocks_are_even(gauge: Gauge) -> bool:
    """Rows in other units would show in the diagonal blocks alone, whose spread is known."""
    is_even = _block_is_even(gauge, 0) & _block_is_even(gauge, 1)
    return all(gauge.team.gathered(is_even))


def _block_is_even(gauge: Gauge, side: int) -> bool:
    rows, natural = gauge.system.rows.of_block(side, None), gauge.natural_sizes[side]
    if rows is None or (natural is None and rows.spread[0] * ALIKE_ROWS >= 1):
        return True
    half = _carrying(rows, gauge.rhs[side])
    if (unknowns := believed_sizes(half, gauge.rhs[side], natural)) is not None:
        half = _carrying(gauge.system.rows.of_block(side, unknowns) or rows, gauge.rhs[side])
    light, median = (size * half.unit for size in half.own.spread)
    return bool(light * ALIKE_ROWS >= max(_spread_rhs(gauge), median))


def _carrying(rows: RowSizes, rhs: Doubles) -> HalfSizes:
    """Those rows alone, for unknowns that are just large enough to carry this right-hand side."""
    load = HalfSizes(rows, 1, rows, 0, rhs, 0, rhs.unit).norms(rhs)[0]
    return HalfSizes(rows, 1, rows, 0, rhs, 0, load * rhs.unit / math.sqrt(len(rhs)))


def _spread_rhs(gauge: Gauge) -> Real:
    """What the plain norm compares every row with."""
    return gauge.backend.hypot(*gauge.rhs_norms) / math.sqrt(sum(gauge.lengths))


def _luck(gauge: Gauge) -> float:
    """A half with few rows can be this much too small by luck, once in ten thousand times."""
    return float(1e4 ** (1 / (min(gauge.lengths) or max(gauge.lengths))))


def _has_hidden_field(gauge: Gauge, forecast: Forecast) -> bool:
    visible, luck = _spread_rhs(gauge), _luck(gauge)
    if any(0 < size * _HIDDEN_FIELD * luck < visible for size in forecast.typical):
        return True
    # Where a zero block has no solve, nothing else makes up for the units of its unknowns.
    for side in gauge.system.bare_sides():
        unknowns = forecast.fields[side] * (abs(gauge.system.shifts[1 - side]) or 1)
        smaller, larger = sorted([unknowns, forecast.typical[side]])
        if 0 < smaller * _BARE_UNITS * luck < larger:
            return True
    return False


def _spreads(gauge: Gauge, forecast: Forecast) -> list[_Spreads]:
    setup = gauge.system.setup
    own: list[_Spreads] = [[], []]
    for side, half in enumerate(forecast.halves):
        sizes = half.at(setup.couplings.sample_rows(side, setup.blocks[side].matrix))
        if len(sizes := sizes[sizes > 0]):
            light, median = light_and_median(sizes)
            own[side].append((light * half.unit, median * half.unit))
    reports = gauge.team.gathered(own)
    return [[pair for report in reports for pair in report[side]] for side in range(2)]


def _has_hidden_rows(gauge: Gauge, spreads: list[_Spreads]) -> bool:
    pairs = spreads[0] + spreads[1]
    heaviest = max([_spread_rhs(gauge), *(median for _, median in pairs)])
    return any(heaviest > ALIKE_ROWS * _luck(gauge) * light for light, _ in pairs)
