"""What the factors of a matrix show of its null vectors."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .. import _watch as watch
from .lu import Factors, probe

_SETTLED = 1e-3  # a pivot that is a rounding error has three correct digits only by rare chance
_RIGID_MOTIONS = 6
_SUPPORT = 1e-6  # of a null vector, relative to its largest entry


def is_singular(lu: Factors, matrix: Any) -> bool:
    """To working precision.

    A tiny pivot may be exact, as in a graded matrix. If it is a rounding error instead, a step of
    refinement changes a random solution by about its own size.
    """
    if lu.pivots.zeros or not lu.pivots.tiny:
        return lu.pivots.zeros > 0
    rows, columns = lu.equilibration
    with np.errstate(all="ignore"):
        step = lu.solve(probe(len(rows)) / rows - matrix @ lu.response, watch.current().threads)
        return not abs(step / columns).max() < _SETTLED * abs(lu.response / columns).max()


def has_floating_part(lu: Factors, matrix: Any) -> bool:
    """Whether its null vectors point to a part that nothing holds, or to redundant constraints.

    A few that reach across a connected graph are ordinary instead: the constant pressure of an
    enclosed flow, or the motions of a free body.
    """
    if not (count := lu.pivots.zeros + lu.pivots.tiny):
        return False
    is_ordinary = count <= _RIGID_MOTIONS and _reach_across(lu, matrix, are_several=count > 1)
    return not is_ordinary and is_singular(lu, matrix)


def _reach_across(lu: Factors, matrix: Any, are_several: bool) -> bool:
    """Whether the support of the null vectors, with its neighbours, is most of the graph, and is
    in one piece."""
    columns, sizes = lu.equilibration[1], abs(matrix)
    z = probe(len(columns)) * columns
    with np.errstate(all="ignore"):
        null = abs(z - lu.solve(matrix @ z, watch.current().threads)) / columns
    is_reached = null > _SUPPORT * null.max()
    reached = np.flatnonzero(is_reached | (sizes @ is_reached.astype(float) > 0))
    if 2 * len(reached) <= len(columns):
        return False
    return (
        not are_several or connected_components(sizes[reached][:, reached], directed=False)[0] == 1
    )
