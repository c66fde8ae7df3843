r"""The structure of the factors, if no pivot is delayed, and the order of the work on them.

A supernode is a run of columns of `L` with about the same rows under them. It is eliminated in a
dense front, which leaves an update for its parent, and it is stored as panels of a limited width:

              width        height
           +----+----+-+-----------+
           |\   :    : |           |
     width | 0  :\   : |    U      |
           |    : 1  :2|           |
           +----+----+-+-----------+
    height |    :    : |  update   |
           +----+----+-+-----------+
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._cache import lazy
from .._kernels import schedule, symbolic
from .._types import Array
from .graphs import Graph
from .nodes import Nodes

# The share of the work in a task of each wave. Many threads need the small tasks of the first; a
# few threads gain from the later ones, whose fronts are still too small to share.
_SHARES = 1 / 256, 1 / 12, 1 / 2
_LEAST_STEPS = 3e5  # a smaller task does not repay handing it out
_MOST_STEPS = 4e8  # while a thread waits for a longer one to end, it would not hear Ctrl-C


def inverse_permutation(order: Array) -> Array:
    return symbolic.inverse_permutation(np.ascontiguousarray(order, np.int32))


@dataclass(frozen=True)
class Elimination:
    """In postorder: the nodes, their tree, the unknowns in each, and the rows under those."""

    order: Array
    parent: Array
    weights: Array
    counts: Array
    work: float
    """Multiply-adds to factorise."""
    entries: int
    """Under the diagonal of `L`."""

    @classmethod
    def analyse(cls, graph: Graph, order: Array) -> Self:
        order = np.ascontiguousarray(order, np.int32)
        return cls(*symbolic.eliminate(graph.indptr, graph.indices, graph.weights, order))

    def reach(self, nodes: Array) -> int:
        """The entries of `L` that a solve reads if its right-hand side has only these nodes."""
        reached = np.append(nodes.take(self.order), False)
        symbolic.mark_ancestors(self.parent, reached.view(np.uint8))
        weights, counts = self.weights[reached[:-1]].astype(np.int64), self.counts[reached[:-1]]
        return int((weights * counts + weights * (weights - 1) // 2).sum())


@dataclass(frozen=True)
class Tree:
    """Supernode `s` has the columns `first_column[s]:first_column[s + 1]`, and under them the
    rows `below[first_row[s]:first_row[s + 1]]`. A root's parent is the number of supernodes."""

    order: Array
    position: Array
    first_column: Array
    first_row: Array
    parent: Array
    below: Array

    @classmethod
    def of(cls, nodes: Nodes, plan: Elimination) -> Self:
        found = symbolic.find_supernodes(plan.order, plan.parent, plan.counts, plan.weights)
        order, places, owner, starts, first_column, first_row, parent = found
        graph = nodes.graph.indptr, nodes.graph.indices, order, places
        below = symbolic.supernode_rows(*graph, owner, parent, first_row, starts)
        position = nodes.positions(starts.take(places))
        return cls(inverse_permutation(position), position, first_column, first_row, parent, below)

    @classmethod
    def dense(cls, size: int) -> Self:
        order, bounds = np.arange(size, dtype=np.int32), np.array([0, size], np.int32)
        return cls(order, order, bounds, np.zeros(2, np.int64), np.ones(1, np.int32), order[:0])

    def has_room_for(self, rows: Array, columns: Array) -> bool:
        """Whether the factors have these entries of the matrix."""
        left, lower = np.sort([self.position[rows], self.position[columns]], axis=0)
        nodes, size = np.searchsorted(self.first_column, left, "right") - 1, len(self.order)
        wanted = (nodes * size + lower)[lower >= self.first_column[nodes + 1]]
        starts = np.repeat(size * np.arange(len(self.parent)), np.diff(self.first_row))
        stored = np.append(starts + self.below, size**2)  # in rising order
        return bool((stored[np.searchsorted(stored, wanted)] == wanted).all())


class Footprint(NamedTuple):
    """In one triangle of the factors, and in the fronts of a matrix that is not symmetric."""

    first_value: Array
    """Of each task."""
    entries: int
    rows: int
    """Of all the panels."""
    most_in_fronts: int
    """The entries of those that are alive at one time."""
    largest_order: int


@dataclass(frozen=True)
class Tasks:
    """Task `t` has the supernodes `nodes[first_node[t]:first_node[t + 1]]`. Those of the wave
    `first_task[w]:first_task[w + 1]` are independent; the last wave is a single task.

    They do not depend on the number of threads, so neither do the factors.
    """

    nodes: Array
    first_node: Array
    first_task: Array
    steps: Array

    @classmethod
    def of(cls, tree: Tree) -> Self:
        shape = tree.first_column, tree.first_row, tree.parent
        return cls(*schedule.divide(*shape, _SHARES, _LEAST_STEPS, _MOST_STEPS))

    @lazy
    def total(self) -> float:
        """Of the steps."""
        return sum(self.steps.tolist())

    def storage(self, tree: Tree, panel_width: int) -> Footprint:
        shape = tree.first_column, tree.first_row, tree.parent
        return Footprint(*schedule.storage(*shape, self.nodes, self.first_node, panel_width))
