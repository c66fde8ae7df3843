"""Graph bisection by METIS."""

from typing import Any

import numpy as np

from .._data.types import Array
from .._factors.graphs import metis_adjacency, symmetric_graph


def bisect(matrix: Any) -> Array:
    """A mask of about half the unknowns, with few entries between the halves."""
    import pymetis

    graph, size = symmetric_graph(matrix), matrix.shape[0]
    first = np.zeros(size, bool)
    if graph.nnz:
        first = np.asarray(pymetis.part_graph(2, metis_adjacency(graph))[1]) == 0
    return first if 0 < first.sum() < size else np.arange(size) < (size + 1) // 2
