"""Graph bisection by METIS, and the repair of a bisection whose blocks are singular."""

from typing import Any

import numpy as np
import scipy.sparse

from .._data.types import Array
from .._factors import LU
from .._factors.factorize import factorize
from .._factors.graphs import metis_adjacency, symmetric_graph
from .._factors.matching import match
from .._factors.scaling import equilibrate

_HEAVIEST = 1000
_PERTURBATION = 1e-10
_SUPPORT = 1e-4  # of a null vector, relative to its largest entry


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


def perturbed_factors(block: Any) -> LU | None:
    """The factors of a nearby matrix that is nonsingular."""
    rows, columns = equilibrate(block)
    noise = _PERTURBATION * np.random.default_rng(0).uniform(1, 2, block.shape[0]) / rows / columns
    return factorize(scipy.sparse.csr_array(block + scipy.sparse.diags(noise)))


def repaired(matrix: Any, first: Array, singular: list[bool]) -> Array | None:
    """Move the unknowns of each singular block's null vectors to the other block, where their
    missing equations are. None if that would empty a block, or if the fault is in the pattern."""
    moved = first.copy()
    for is_singular, half in zip(singular, (first, ~first), strict=True):
        if not is_singular:
            continue
        block = matrix[half][:, half]
        if match(block) is None:
            return None
        if (lu := perturbed_factors(block)) is None:
            return None
        rhs = np.random.default_rng(0).uniform(-1, 1, block.shape[0])
        null = abs(lu.solve(rhs / lu.row_scale) / lu.column_scale)
        moved[np.flatnonzero(half)[null > _SUPPORT * null.max()]] ^= True
    return moved if len(first) / 10 < moved.sum() < 0.9 * len(first) else None
