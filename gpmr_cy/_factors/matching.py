"""A row permutation that puts large entries on the diagonal, and scalings that make them one.

It maximises their product by shortest augmenting paths. SciPy's
`min_weight_full_bipartite_matching`, and even its `structural_rank`, can run for many minutes on
a small circuit matrix.
"""

from typing import Any

import numpy as np

from .._kernels import assignment
from .._types import Array
from .graphs import narrow_indices


def _assigned(matrix: Any) -> tuple[Any, Array, Array, Array]:
    costs = narrow_indices(abs(matrix).tocsc())
    costs.eliminate_zeros()
    costs.data = -np.log(costs.data)
    return costs, *assignment.assign(costs.indptr, costs.indices, costs.data)


def match(matrix: Any) -> tuple[Array, Any] | None:
    """The row that goes with each column, and the permuted magnitudes, scaled to be at most one
    and exactly one on the diagonal. None if the matrix is structurally singular."""
    costs, rows, row_prices, column_prices = _assigned(matrix)
    if (rows < 0).any():
        return None
    prices = row_prices[costs.indices] + np.repeat(column_prices, np.diff(costs.indptr))
    costs.data = np.exp(-(costs.data - prices).clip(0, 700))
    return rows, costs.tocsr()[rows]


def unmatched(matrix: Any) -> tuple[Array, Array]:
    """The rows and the columns that a largest matching leaves over."""
    rows = _assigned(matrix)[1]
    return np.setdiff1d(np.arange(len(rows)), rows), np.flatnonzero(rows < 0)
