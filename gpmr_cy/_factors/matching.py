"""A row permutation that puts large entries on the diagonal, and scalings that make them one.

It maximises their product by shortest augmenting paths. SciPy's
`min_weight_full_bipartite_matching`, and even its `structural_rank`, can run for many minutes on
a small circuit matrix.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _watch as watch
from .._kernels import assignment
from .._types import Array
from .graphs import narrow_indices

_WIDEST = 500  # binary orders of magnitude


class Matching(NamedTuple):
    rows: Array
    """The row that goes with each column."""
    scales: tuple[Array, Array]
    """Powers of two, for the permuted rows and for the columns, that bring the diagonal near one
    and leave nothing much larger."""


def _assigned(matrix: Any) -> tuple[Array, Array, Array]:
    watch.check()
    columns = narrow_indices(matrix.tocsc(copy=True))
    columns.eliminate_zeros()
    costs = -np.log2(abs(columns.data))
    return assignment.assign(columns.indptr, columns.indices, costs, watch.current().check)


def match(matrix: Any) -> Matching | None:
    """None if the matrix is structurally singular."""
    rows, row_prices, column_prices = _assigned(matrix)
    if (rows < 0).any():
        return None
    # Only the sums of the prices count, so they are centred to stay within range.
    shift = (row_prices.max() + row_prices.min() - column_prices.max() - column_prices.min()) / 4
    row_scales, column_scales = (
        np.exp2(prices.round().clip(-_WIDEST, _WIDEST))
        for prices in (row_prices[rows] - shift, column_prices + shift)
    )
    return Matching(rows, (row_scales, column_scales))


def unmatched(matrix: Any) -> tuple[Array, Array]:
    """The rows and the columns that a largest matching leaves over."""
    rows = _assigned(matrix)[0]
    is_left = np.ones(len(rows), bool)
    is_left[rows[rows >= 0]] = False
    return np.flatnonzero(is_left), np.flatnonzero(rows < 0)
