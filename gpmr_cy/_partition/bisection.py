"""Graph bisection by METIS."""

from typing import Any

import numpy as np

from .._factors.graphs import metis_adjacency, symmetric_graph
from .._types import Array

_HEAVIEST = 1000


def bisect(matrix: Any, weighted: bool = False) -> Array:
    """A mask of about half the unknowns, with few entries between the halves.

    If `weighted`, it is the sum of those entries that is small; none may be much above one.
    """
    import pymetis

    graph, size = symmetric_graph(matrix), matrix.shape[0]
    first = np.zeros(size, bool)
    if graph.nnz:
        weights = None
        if weighted:
            weights = np.ceil(_HEAVIEST * graph.data).astype(pymetis.zero_copy_dtype())
        first = np.asarray(pymetis.part_graph(2, metis_adjacency(graph), eweights=weights)[1]) == 0
    return first if 0 < first.sum() < size else np.arange(size) < (size + 1) // 2
