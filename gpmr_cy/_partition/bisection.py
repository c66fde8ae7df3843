"""Graph bisection."""

from typing import Any

import numpy as np

from .._data.row_sizes import spread_over
from .._factors import multilevel
from .._factors.balanced import Balanced
from .._factors.graphs import Graph
from .._types import Array

_OPENINGS = 4  # each way; one would do, but not every unknown can be spared


def bisect(graph: Graph) -> Array:
    """A mask of about half the nodes, with weak edges between the halves.

    No edge may be much stronger than one.
    """
    return _proper(multilevel.cut(graph) == 0)


def bisect_pairs(block: Balanced) -> tuple[Array, Array] | None:
    """Such a mask, which parts no weak unknown from its partner; and the leaders of those pairs.

    None if there are too few pairs to make two halves.
    """
    graph, leader = block.graph, block.pairs.copy()
    groups, group = graph.contracted(leader)
    first = bisect(groups).take(group)
    _open_both_sides(block, first, leader)
    return (first, leader) if 0 < np.count_nonzero(first) < len(first) else None


def _open_both_sides(block: Balanced, first: Array, leader: Array) -> None:
    """Give each half a few of the unknowns that its constraints share with the other.

    A smooth cut tends to leave all the velocities on it to one half. An incompressible flow is
    then enclosed in the other, whose pressure is free to shift, so its block is singular.
    """
    graph, is_constraint = block.graph, block.diagonal == 0
    crossing = np.flatnonzero(np.repeat(first, graph.degrees) != first.take(graph.indices))
    ends = np.searchsorted(graph.indptr, crossing.astype(np.int32), "right") - 1
    is_weak = np.zeros(block.size, bool)
    is_weak[block.weak] = True
    shared = graph.indices[crossing[is_constraint[ends]]]
    shared = np.unique(shared[~is_weak[shared]])

    def partner(node: int) -> int | None:
        neighbours = graph.neighbours(node)
        return next(iter(neighbours[leader[neighbours] == leader[node]]), None)

    for unknowns in (shared[first[shared]], shared[~first[shared]]):
        for unknown in spread_over(unknowns, _OPENINGS):
            if (constraint := partner(unknown)) is not None:
                others = graph.neighbours(constraint)
                others = others[~is_weak[others] & (first[others] == first[constraint])]
                if (spare := next((u for u in others if partner(u) is None), None)) is None:
                    continue
                leader[[constraint, spare]], leader[unknown] = min(constraint, spare), unknown
            first[unknown] ^= True


def bisect_pattern(matrix: Any) -> Array:
    """The paper's recipe: METIS alone, on the pattern."""
    return _proper(multilevel.metis_cut(Graph.of(abs(matrix)), weighted=False) == 0)


def _proper(first: Array) -> Array:
    size = len(first)
    return first if 0 < np.count_nonzero(first) < size else np.arange(size) < (size + 1) // 2
