"""Levels for edge elements, from the auxiliary spaces of Hiptmair and Xu (2007).

What a smoother leaves of an error is the gradient of a scalar field, or is interpolated from a
vector field at the vertices. So the second level has up to four scalar operators side by side, and
those are coarsened like any other.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .._factors.graphs import narrow_indices, on_pattern_of
from .._factors.scaling import scaled
from .._types import Array
from .hierarchy import Hierarchy, Recipe, sweep_order
from .level import Level
from .products import part_of, product
from .traits import Traits

_NULL = 1e-11  # of its terms: a gradient with less energy is one where there is no mass term


def edge_hierarchy(traits: Traits, gradient: Any, vertices: Array) -> Hierarchy:
    """The cycle runs in double precision, since a small mass term amplifies rounding errors."""
    traits = traits.core
    order = sweep_order(traits, traits.matrix)
    finest = Level.of(part_of(traits.matrix, order))
    spaces = [_seen_by(finest, P[order]) for P in _interpolations(gradient, vertices)]
    nodal = scipy.sparse.block_diag([matrix for _, matrix in spaces], "csr")
    nodal.sort_indices()
    below = Hierarchy(Traits(scipy.sparse.csr_array(nodal)), Recipe(components=1, is_double=True))
    P = scipy.sparse.hstack([P for P, _ in spaces], "csr")[:, below.order]
    R = scaled(P.T.tocsr(), below.row_signs[below.order].astype(float))
    top = replace(finest, prolongation=narrow_indices(P), restriction=narrow_indices(R))
    return below.under(top, order, traits)


def _interpolations(gradient: Any, vertices: Array) -> Iterator[Any]:
    """To the circulations along the edges: of a gradient, and of a field along each axis."""
    yield gradient
    for lengths in (gradient @ vertices).T:
        yield scaled(abs(gradient), lengths / 2)


def _seen_by(level: Level, P: Any) -> tuple[Any, Any]:
    """`P` without the columns that have no energy, and the matrix in that space."""
    (P := narrow_indices(scipy.sparse.csr_array(P))).eliminate_zeros()
    R = P.T.tocsr()
    (coarse := product(R, product(level.matrix, P))).sort_indices()
    terms = on_pattern_of(R, R.data**2) @ abs(level.diagonal)
    kept = np.flatnonzero(abs(coarse.diagonal()) > _NULL * terms)
    return P[:, kept], part_of(coarse, kept)
