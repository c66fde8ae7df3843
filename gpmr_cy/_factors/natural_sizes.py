"""The units of the unknowns of a block that mixes fields, as the blocks of a bisection do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.arrays import real_sizes
from .._data.row_sizes import spread_over
from .._kernels import magnitudes
from .._types import Array
from .scaling import has_wide_rows

_DOMINANT = 1 - 1e-8  # a row with such a term, as a penalty has, says nothing of any units
_MIXED = 1e2  # units that are closer than this cost the smaller field under two digits
_TAIL = 0.01  # a smaller share of the unknowns is not a field
_SAMPLES = 31


@dataclass(frozen=True)
class NaturalSizes:
    """Coefficients that vary widely can look like units. So these are only believed while the
    solution is small at `small_unknowns`, or the right-hand side at `light_rows`."""

    sizes: Array
    """Of each unknown, at most one."""
    small_unknowns: Array
    light_rows: Array
    """Some of the rows that those sizes shrink the most."""


def may_mix_units(entries: Array, indptr: Array) -> bool:
    """A necessary condition, from the magnitudes of the entries alone."""
    return has_wide_rows(real_sizes(entries), indptr, _MIXED)


def natural_sizes(matrix: Any, response: Array) -> NaturalSizes | None:
    """None if the unknowns are all alike.

    `response` is the solution for a random right-hand side of the size of the rows. It is small
    here and there by chance, so each unknown is raised until it matters in some equation.
    """
    arrays = matrix.indptr, matrix.indices, real_sizes(matrix.data)
    if not (may_mix_units(arrays[2], matrix.indptr) and 0 < (top := abs(response).max()) < np.inf):
        return None
    sizes = magnitudes.raise_until_felt(*arrays, abs(response) / top, _DOMINANT)
    if not len(known := sizes[np.isfinite(sizes)]):
        return None
    if not _quantile(known, 1 - _TAIL) > _MIXED * _quantile(known, _TAIL) > 0:
        return None
    sizes = np.minimum(sizes / known.max(), 1)
    rows, shrunk = (magnitudes.row_sums(*arrays, unknowns) for unknowns in (None, sizes))
    shrinkage = np.divide(shrunk, rows, np.ones(len(rows)), where=rows > 0)
    return NaturalSizes(sizes, _smallest(sizes), _smallest(shrinkage))


def _quantile(values: Array, share: float) -> float:
    place = int(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


def _smallest(values: Array) -> Array:
    return spread_over(np.flatnonzero(values <= _quantile(values, _TAIL)), _SAMPLES)
