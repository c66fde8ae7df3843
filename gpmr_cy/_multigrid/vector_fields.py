"""Which unknowns are the components of a vector at one node, and how such nodes move rigidly."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._types import Array

_MOST_COMPONENTS = 6  # as of a shell
_DIRECTION = np.sqrt([1, 2, 3, 5, 7, 11])  # no two points of a mesh are level along it


@dataclass(frozen=True)
class VectorField:
    nodes: Array
    """Of each unknown, from zero."""
    components: Array
    """Of each unknown; negative for one that is no value at a point, and is a node by itself."""
    width: int
    """The components of a complete node."""
    points: Array | None = None
    """Of each unknown, along the axes on which they differ."""

    @classmethod
    def of_components(cls, components: Array) -> Self:
        """The k-th unknown of each component belongs to the k-th node."""
        nodes = np.empty(len(components), np.int32)
        for component in range(width := int(components.max()) + 1):
            members = np.flatnonzero(components == component)
            nodes[members] = np.arange(len(members))
        return cls(nodes, components, width)

    @classmethod
    def at_points(cls, points: Array, fields: Sequence[int], matrix: Any) -> Self | None:
        """`fields` are the sizes of those in the matrix. None if most points have one unknown.

        Where a node lacks components, as on a roller, the entries tell which it has.
        """
        has_point = np.asarray(~np.isnan(points).any(axis=1))
        if not has_point.any() or points.shape[1] > len(_DIRECTION):
            return None
        points = _normalised(points, has_point)
        levels = np.where(has_point, (points * _DIRECTION[: points.shape[1]]).sum(axis=1), np.nan)
        order = np.lexsort((levels, field := np.repeat(np.arange(len(fields)), fields)))
        is_first = np.append(True, (np.diff(levels[order]) != 0) | (np.diff(field[order]) != 0))
        firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        counts = np.diff(firsts, append=len(order))[group]
        if (
            not 1
            < (width := int(np.bincount(counts[has_point[order]]).argmax()))
            <= _MOST_COMPONENTS
        ):
            return None
        nodes, components = np.empty((2, len(order)), np.int32)
        places = np.arange(len(order)) - firsts[group]
        nodes[order], components[order] = np.cumsum(places % width == 0) - 1, places % width
        components[~has_point] = -1
        _complete(components, nodes, width, matrix)
        return cls(nodes, components, width, points)

    @property
    def is_interleaved(self) -> bool:
        return np.array_equal(self.nodes[:: self.width], self.nodes[self.width - 1 :: self.width])

    def by_nodes(self, order: Array) -> Array:
        """With each node where its first unknown was. Those that are incomplete come last."""
        first = np.empty(self.nodes.max() + 1, np.int64)
        first[self.nodes[order[::-1]]] = np.arange(len(order))[::-1]
        first += len(order) * (np.bincount(self.nodes) != self.width)
        return np.argsort(first[self.nodes], kind="stable")

    def rigid_motions(self) -> Array | None:
        """As columns, if it has a component along each axis."""
        if self.points is None or self.points.shape[1] != self.width:
            return None
        along = [1.0 * (self.components == axis) for axis in range(self.width)]
        planes = itertools.combinations(range(self.width), 2)
        rotations = [self.points[:, a] * along[b] - self.points[:, b] * along[a] for a, b in planes]
        return np.column_stack(along + rotations)


def _complete(components: Array, nodes: Array, width: int, matrix: Any) -> None:
    """Correct the components of the nodes that lack some.

    A translation costs no energy, so the entries of a row's own component add up to zero. Each node
    takes the rising choice that comes nearest to that. Those with more components are settled
    first, and a neighbour that is not yet settled counts as being of the row's own.
    """
    counts = np.where(components < 0, width, np.bincount(nodes)[nodes])
    for count in range(width - 1, 0, -1):
        if not len(unsure := np.flatnonzero(counts == count)):
            continue
        unsure = unsure[np.argsort(nodes[unsure], kind="stable")]
        is_of = (components[:, np.newaxis] == np.arange(width)) | (counts <= count)[:, np.newaxis]
        rows, members = matrix[unsure], np.arange(len(unsure)).reshape(-1, count)
        choices = np.array(list(itertools.combinations(range(width), count)))
        misfits = abs(rows @ (1.0 * is_of))[members[:, np.newaxis], choices].sum(axis=2)
        components[unsure[members]] = choices[misfits.argmin(axis=1)]


def _normalised(points: Array, has_point: Array) -> Array:
    """Round the origin, and within one of it. An unknown without a point is put there."""
    known = points if has_point.all() else points[has_point]
    low, high = (np.array([end(axis) for axis in known.T]) / 2 for end in (np.min, np.max))
    extents = high - low
    is_used = extents > 1e-12 * extents.max()
    moved = (points[:, is_used] / 2 - (low + high)[is_used] / 2) / (extents.max() or 1)
    return np.asarray(np.nan_to_num(moved, copy=False))
