"""Fields of one matrix that nobody has named, told apart by their units.

Divide each row by its diagonal entry. Within a field an entry is then about as large as its mirror
image. Between two fields in different units it is lopsided, and misleads coarsening and smoothing.
"""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from .. import _machine as machine
from .._factors.graphs import from_arrays
from .._factors.scaling import scaled
from .._types import Array
from .clusters import strongest
from .products import entries_at, membership, product, rows_of

LOPSIDED = 6
"""The factor between an entry and its mirror image, from which they may join two fields."""

_WEAK = 0.03  # of the row's largest product of an entry and its image: less joins nothing
_MOST_FIELDS = 12  # with each component of a vector as one; more pieces are lines or materials
_SMALLEST = 0.02  # the share of the unknowns in a field; smaller pieces join a neighbour
_OVERLAP = 0.5  # the share of a field's unknowns that meet another; materials meet at a surface
_HARMLESS = 0.03  # of the diagonal: the size that a coupling without a mirror image is given


def labels_of(matrix: Any, diagonal: Array) -> Array | None:
    """The field of each unknown, from zero. None unless there are a few, on a common mesh."""
    unit, rows = abs(scaled(matrix, 1 / diagonal)), rows_of(matrix)
    own, mirror = unit.data * (rows != unit.indices), entries_at(unit, unit.indices, rows)
    products = own * mirror * ((own < LOPSIDED * mirror) & (mirror < LOPSIDED * own))
    is_joined = products > _WEAK * np.maximum.reduceat(products, unit.indptr[:-1])[rows]
    graph = from_arrays((is_joined, unit.indices.copy(), unit.indptr.copy()), unit.shape)
    graph.eliminate_zeros()
    labels = connected_components(graph, directed=False)[1]
    is_stray = np.bincount(labels)[labels] < _SMALLEST * len(labels)
    if is_stray.mean() > _OVERLAP:
        return None
    nearest = strongest(unit, np.minimum(own, mirror) * ~is_stray[unit.indices])
    nearest[is_stray[nearest]] = is_stray.argmin()  # as for a boundary condition
    labels[is_stray] = labels[nearest[is_stray]]
    labels = np.unique(labels, return_inverse=True)[1].astype(np.int32)
    if not 0 < labels.max() < _MOST_FIELDS:
        return None
    crosses, meets = labels[rows] != labels[unit.indices], np.zeros(len(labels))
    meets[rows[crosses]] = meets[unit.indices[crosses]] = 1
    shares = np.bincount(labels, meets) / np.bincount(labels, ~is_stray)
    is_fit = (shares > _OVERLAP) | (shares == 0)
    return labels if is_fit.all() and shares.any() else None


def balancing_units(matrix: Any, diagonal: Array, labels: Array) -> Array:
    """For each unknown, a power of two in which the fields act about equally on each other."""
    members = membership(labels, labels.max() + 1)
    couplings = (members.T @ product(abs(scaled(matrix, 1 / diagonal)), members)).toarray()
    couplings /= np.bincount(labels)[:, np.newaxis]
    np.fill_diagonal(couplings, 0)
    stand_ins = np.divide(_HARMLESS**2, couplings.T, couplings * 0, where=couplings.T > _HARMLESS)
    machine.require_blas()
    balanced = np.maximum(couplings, stand_ins)
    units: Array = scipy.linalg.matrix_balance(balanced, permute=False, separate=True)[1][0]
    return np.asarray(units[labels])
