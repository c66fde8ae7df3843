"""From the sizes of the rows to the weights of a balanced norm."""

import math
from collections.abc import Sequence

import numpy as np

from .._backends import Doubles
from .._data.matrices import Matrix
from .._data.row_sizes import light_and_median, magnitudes
from .._operators.weights import Weights
from .._types import Array, Real
from .fields import ALIKE_ROWS, HalfSizes
from .gauge import Gauge

_WIDEST = 2.0**-900  # weights are doubles


def weights_for(
    gauge: Gauge, halves: Sequence[HalfSizes], fields: tuple[Real, Real]
) -> Weights | None:
    """One over the row sizes, such that the least weight is one."""
    system, team = gauge.system, gauge.team
    sizes = [half.at(np.arange(len(half.rhs))) for half in halves]
    own = [Doubles(s, half.unit).largest() for s, half in zip(sizes, halves, strict=True)]
    tops = team.maxima(own)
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
            light, median = light_and_median(known)
            are_alike = known.max() < ALIKE_ROWS * light
            sizes[:] = 1 / median
            sizes[is_known] = sizes[is_known] if are_alike else 1 / known
    return sizes


def _nearest_power(values: Array) -> Array:
    """Of two, so that weighting and unweighting are exact."""
    return np.asarray(np.exp2(np.log2(values.clip(_WIDEST, 1 / _WIDEST)).round()))
