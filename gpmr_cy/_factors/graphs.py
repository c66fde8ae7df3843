"""The graph of a matrix, and fill-reducing orderings of it."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from .._data.types import Array

# Separator work per entry above which nested dissection repays its own cost.
_DISSECTION_GAIN = 30


def symmetric_graph(matrix: Any) -> Any:
    """`|C| + |C|^T` without its diagonal. METIS returns nonsense on anything else."""
    magnitudes = abs(matrix)
    graph = scipy.sparse.csr_array(magnitudes + magnitudes.T)
    graph.data[graph.indices == np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))] = 0
    graph.eliminate_zeros()
    return graph


def metis_adjacency(graph: Any) -> Any:
    import pymetis

    index = pymetis.zero_copy_dtype()
    return pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))


def has_wide_separators(graph: Any) -> bool:
    """Whether factorising costs much more than ordering, as on 3-D meshes and unlike 2-D ones.

    The levels of a breadth-first search stand in for the separators.
    """
    if graph.nnz == 0:
        return False
    start = int(np.argmax(np.diff(graph.indptr)))
    farthest = csgraph.breadth_first_order(graph, start, return_predecessors=False)[-1]
    order, parents = csgraph.breadth_first_order(graph, farthest)
    levels, node = 1, order[-1]
    while node != farthest and levels**3 < len(order) ** 2:
        levels, node = levels + 1, parents[node]
    return bool((len(order) / levels) ** 3 > _DISSECTION_GAIN * graph.nnz)


def nested_dissection(graph: Any) -> Array:
    """The nodes in elimination order."""
    import pymetis

    return np.asarray(pymetis.nested_dissection(metis_adjacency(graph))[0])
