"""The units of the unknowns of a block that mixes fields, as the blocks of a bisection do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.row_sizes import reduced_by_rows, spread_over
from .._types import Array
from .scaling import by_rows

_DOMINANT = 1 - 1e-8  # the share of its row from which one entry just fixes an unknown
_MIXED = 1e3  # on a mesh, the unknowns of one field respond within this factor of each other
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


def natural_sizes(matrix: Any, response: Array) -> NaturalSizes | None:
    """None if the unknowns are all alike.

    `response` is the solution for a random right-hand side of the size of the rows. It is small
    here and there by chance, so each unknown is raised until it matters in some equation.
    """
    terms = abs(matrix)
    sizes = abs(response)
    if not 0 < sizes.max() < np.inf:
        return None
    sizes = sizes / sizes.max()
    with np.errstate(all="ignore"):
        totals = terms @ sizes
        largest = reduced_by_rows(np.maximum, terms.data * sizes[terms.indices], terms.indptr)
        # A row that only fixes one unknown, as a penalty does, says nothing of its units.
        totals[largest >= _DOMINANT * totals] = np.inf
        terms.data = by_rows(terms, totals) / terms.data
    limits = terms.T.tocsr()
    sizes = reduced_by_rows(np.minimum, limits.data, limits.indptr, empty=np.inf)
    if not len(known := sizes[np.isfinite(sizes)]):
        return None
    least, most = np.quantile(known, [_TAIL, 1 - _TAIL])
    if not most > _MIXED * least > 0:
        return None
    sizes = np.minimum(sizes / known.max(), 1)
    shrinkage = (abs(matrix) @ sizes) / (abs(matrix) @ np.ones(len(sizes)))
    return NaturalSizes(sizes, _smallest(sizes), _smallest(shrinkage))


def _smallest(values: Array) -> Array:
    return spread_over(np.flatnonzero(values <= np.quantile(values, _TAIL)), _SAMPLES)
