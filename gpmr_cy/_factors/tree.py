r"""The structure of the factors, if no pivot is delayed, and the order of the work on them.

A supernode is a run of columns of `L` with the same rows under them. It is eliminated in a dense
front, which leaves an update for its parent, and it is stored as panels of a limited width:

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
from typing import Self

import numpy as np

from .._cache import lazy
from .._data.arrays import offsets
from .._kernels import symbolic
from .._types import Array
from .graphs import Graph
from .nodes import Nodes

# The cost of a front, in the steps of `src/pulse.pxd`.
_STEPS_A_FRONT = 300
_STEPS_AN_ENTRY = 2
_MULTIPLY_ADDS_A_STEP = 16
# The share of the work in a task of each wave. Many threads need the small tasks of the first; a
# few threads gain from the second, whose fronts are still too small to share.
_SHARES = 1 / 256, 1 / 12
_LEAST_STEPS = 3e5  # a smaller task does not repay handing it out
_MOST_STEPS = 4e8  # while a thread waits for a longer one to end, it would not hear Ctrl-C


def inverse_permutation(order: Array) -> Array:
    return symbolic.inverse_permutation(np.ascontiguousarray(order, np.int32))


@dataclass(frozen=True)
class Elimination:
    """In postorder: the nodes, their tree, the unknowns in each, and the rows under those."""

    order: Array
    position: Array
    parent: Array
    weights: Array
    counts: Array

    @classmethod
    def analyse(cls, graph: Graph, order: Array) -> Self:
        order, edges = order.astype(np.int32, copy=False), (graph.indptr, graph.indices)
        parent, postorder = symbolic.elimination_tree(*edges, order, inverse_permutation(order))
        # Renumber in postorder. The parent of a root is `n` in both numberings.
        parent = inverse_permutation(np.append(postorder, np.int32(len(order)))).take(
            parent.take(postorder)
        )
        position = inverse_permutation(order := order.take(postorder))
        weights = graph.weights.take(order)
        counts = symbolic.column_counts(*edges, order, position, parent, weights)
        return cls(order, position, parent, weights, counts)

    @lazy
    def entries(self) -> Array:
        """Of each node, under the diagonal of `L`."""
        weights = self.weights.astype(np.int64)
        entries: Array = weights * self.counts + weights * (weights - 1) // 2
        return entries

    @lazy
    def work(self) -> float:
        """Multiply-adds to factorise."""
        return symbolic.multiply_adds(self.weights, self.counts)

    def reach(self, nodes: Array) -> int:
        """The entries of `L` that a solve reads if its right-hand side has only these nodes."""
        reached = np.append(nodes.take(self.order), False)
        symbolic.mark_ancestors(self.parent, reached.view(np.uint8))
        return int(self.entries[reached[:-1]].sum())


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
        graph, starts = nodes.graph, offsets(plan.weights).astype(np.int32)
        first_node = symbolic.find_supernodes(plan.parent, plan.counts, plan.weights)
        last = first_node[1:] - 1  # its last node has a supernode's rows, and its parent
        # The supernode of each node, and one more entry for the parent of the roots.
        lengths = np.append(np.diff(first_node), 1)
        owner = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        parent, first_row = owner.take(plan.parent.take(last)), offsets(plan.counts.take(last))
        below = symbolic.supernode_rows(
            graph.indptr,
            graph.indices,
            plan.order,
            plan.position,
            owner[:-1],
            parent,
            first_row,
            starts,
        )
        position = nodes.positions(starts.take(plan.position))
        first_column = starts.take(first_node)
        return cls(inverse_permutation(position), position, first_column, first_row, parent, below)

    @classmethod
    def dense(cls, size: int) -> Self:
        order, bounds = np.arange(size, dtype=np.int32), np.array([0, size], np.int32)
        return cls(order, order, bounds, np.zeros(2, np.int64), np.ones(1, np.int32), order[:0])

    @lazy
    def widths(self) -> Array:
        return np.diff(self.first_column).astype(np.int64)

    @lazy
    def heights(self) -> Array:
        return np.diff(self.first_row)

    def has_room_for(self, rows: Array, columns: Array) -> bool:
        """Whether the factors have these entries of the matrix."""
        left, lower = np.sort([self.position[rows], self.position[columns]], axis=0)
        nodes, size = np.searchsorted(self.first_column, left, "right") - 1, len(self.order)
        wanted = (nodes * size + lower)[lower >= self.first_column[nodes + 1]]
        starts = np.repeat(size * np.arange(len(self.heights)), self.heights)
        stored = np.append(starts + self.below, size**2)  # in rising order
        return bool((stored[np.searchsorted(stored, wanted)] == wanted).all())

    def stored_entries(self, panel_width: int) -> Array:
        """Of each supernode in one triangle. A panel is as tall as its first column."""
        entries: Array = self.widths * (self.widths + self.heights)
        full, rest = np.divmod(self.widths[is_wide := self.widths > panel_width], panel_width)
        entries[is_wide] -= panel_width * (panel_width * (full * (full - 1) // 2) + rest * full)
        return entries

    @property
    def steps(self) -> Array:
        """To eliminate each supernode, if the matrix is not symmetric."""
        heights = self.heights.astype(float)
        orders = self.widths + heights
        multiply_adds = self.widths * (orders * heights + self.widths**2 / 3)
        steps: Array = (
            _STEPS_A_FRONT + _STEPS_AN_ENTRY * orders**2 + multiply_adds / _MULTIPLY_ADDS_A_STEP
        )
        return steps

    @lazy
    def most_in_fronts(self) -> int:
        """The entries of the fronts that are alive at one time, if they are not symmetric.

        A front keeps its last columns until its parent has been assembled.
        """
        orders = self.widths + self.heights
        kept = orders * self.heights
        freed = np.bincount(self.parent, kept, len(kept) + 1)[:-1]
        return int((np.cumsum(kept - freed) - kept + freed + orders**2).max())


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
        own = tree.steps
        under = symbolic.subtree_sums(tree.parent, own)
        limits = np.clip(under[-1] * np.array(_SHARES), _LEAST_STEPS, _MOST_STEPS)
        waves = np.searchsorted(limits, under).astype(np.uint8)
        waves[-1] = len(limits)
        nodes = np.argsort(waves[:-1], kind="stable").astype(np.int32)
        first_of_wave = offsets(np.bincount(waves[:-1], minlength=len(limits) + 1))
        done = np.append(0, np.cumsum(own.take(nodes)))
        # In postorder a subtree ends with its root. A task takes subtrees until it is about full.
        ends = 1 + np.flatnonzero((waves.take(tree.parent) > waves[:-1]).take(nodes))
        bounds = [np.zeros(1, np.int64)]
        for start, stop, limit in zip(first_of_wave, first_of_wave[1:], limits, strict=False):
            mine = ends[(start < ends) & (ends <= stop)]
            bins = (done[mine] - done[start]) // (limit / 2)
            bounds.append(mine[np.diff(bins, prepend=0, append=np.inf)[1:] > 0])
        bounds.append(np.array([len(nodes)]))
        first_node = np.concatenate(bounds)
        first_task = offsets(np.array(list(map(len, bounds[1:])))).astype(np.int32)
        return cls(nodes, first_node, first_task, np.diff(done[first_node]))

    def offsets_of(self, sizes: Array) -> Array:
        """Where each task starts, if each supernode takes its size."""
        starts: Array = offsets(sizes.take(self.nodes))[self.first_node]
        return starts
