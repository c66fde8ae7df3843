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


def match(matrix: Any) -> tuple[Array, Any] | None:
    """The row that goes with each column, and the permuted magnitudes, scaled to be at most one
    and exactly one on the diagonal. None if the matrix is structurally singular."""
    costs = narrow_indices(abs(matrix).tocsc())
    costs.eliminate_zeros()
    costs.data = -np.log(costs.data)
    if (found := assignment.assign(costs.indptr, costs.indices, costs.data)) is None:
        return None
    rows, row_prices, column_prices = found
    prices = row_prices[costs.indices] + np.repeat(column_prices, np.diff(costs.indptr))
    costs.data = np.exp(-(costs.data - prices).clip(0, 700))
    return rows, costs.tocsr()[rows]
