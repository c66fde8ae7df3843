"""The graph of a matrix, and fill-reducing orderings of it."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu

from .._kernels import dissection
from .._types import Array


def narrow_indices(matrix: Any) -> Any:
    """`matrix` with 32-bit indices, the only ones that SuperLU and the kernels take."""
    indices, indptr = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, indices, indptr), matrix.shape)


def permuted(matrix: Any, order: Array) -> Any:
    """`matrix[order][:, order]`, for compressed rows. Its indices are not sorted."""
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    rows = matrix[order]
    arrays = rows.data, position[rows.indices], rows.indptr
    return narrow_indices(scipy.sparse.csr_array(arrays, matrix.shape))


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


def minimum_degree(graph: Any) -> Array:
    """The nodes in elimination order. SciPy has this only as part of a factorisation, so it is
    read off an incomplete one that drops everything."""
    size = graph.shape[0]
    pattern = scipy.sparse.triu(graph, format="csc")
    pattern.data[:] = 1e-30
    dropped = spilu(
        narrow_indices(pattern + scipy.sparse.identity(size, format="csc")),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "Equil": False},
    )
    return np.argsort(dropped.perm_c)


def level_dissection(graph: Any) -> Array:
    """The nodes in elimination order."""
    graph = narrow_indices(graph)
    return dissection.dissect(graph.indptr, graph.indices)


def nested_dissection(graph: Any) -> Array:
    """The nodes in elimination order."""
    import pymetis

    return np.asarray(pymetis.nested_dissection(metis_adjacency(graph))[0])
