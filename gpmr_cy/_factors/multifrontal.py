r"""A multifrontal LU for blocks with a nearly symmetric pattern and a usable diagonal.

It is several times faster than SuperLU on meshes, and yields dense panels directly. It never
delays a pivot, so it gives up where SuperLU would interchange rows between supernodes.

A supernode is a run of columns of `L` with the same rows under them. It is eliminated in a dense
front, which leaves an update for its parent, and it is stored as panels of a limited width:

              width        height
           +----+----+-+-----------+
           |\   :    : |           |      Under panel 0 come first the rows "inside" the
     width | 0  :\   : |    U      |      supernode, which are its later columns, and then
           |    : 1  :2|           |      the supernode's own rows `below`.
           +----+----+-+-----------+
    height |    :    : |  update   |
           +----+----+-+-----------+
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.arrays import offsets, ranges
from .._kernels import frontal, maps, symbolic
from .._types import Array
from .graphs import permuted
from .lu import Panels

_FRONT_PADDING = 16  # rows and columns, to start both parts of a front on a cache line


@dataclass(frozen=True)
class Elimination:
    """A postordered elimination: the nodes, their tree, and the entries under each pivot."""

    order: Array
    parent: Array
    counts: Array

    @classmethod
    def analyse(cls, graph: Any, order: Array, most: int = 2**62) -> "Elimination | None":
        """None if `L` would have more than `most` entries."""
        graph = permuted(graph, order)
        parent, postorder = symbolic.elimination_tree(graph.indptr, graph.indices)
        if (counts := symbolic.column_counts(graph.indptr, graph.indices, parent, most)) is None:
            return None
        # Renumber in postorder. The parent of a root is `n` in both numberings.
        position = np.empty(len(order) + 1, np.int32)
        position[np.append(postorder, len(order))] = np.arange(len(position))
        return cls(order[postorder], position[parent[postorder]], counts[postorder])

    @property
    def entries(self) -> int:
        return int(self.counts.sum())

    @property
    def work(self) -> float:
        """Multiply-adds to factorise."""
        return float(np.square(self.counts, dtype=float).sum())

    def reach(self, nodes: Array) -> int:
        """The entries of `L` that a solve reads if its right-hand side has only these nodes."""
        reached = np.append(nodes[self.order], False)
        symbolic.mark_ancestors(self.parent, reached.view(np.uint8))
        return int(self.counts[reached[:-1]].sum())


@dataclass(frozen=True)
class _Supernodes:
    """Supernode `s` has the columns `first_column[s]:first_column[s + 1]`, and under them the
    rows `below[first_row[s]:first_row[s + 1]]`. A root's parent is the number of supernodes."""

    first_column: Array
    first_row: Array
    below: Array
    parent: Array

    @classmethod
    def find(cls, graph: Any, plan: Elimination) -> "_Supernodes":
        first_column = symbolic.find_supernodes(plan.parent, plan.counts)
        last = first_column[1:] - 1  # its last column has a supernode's rows, and its parent
        # The supernode of each column, and one more entry for the parent of the roots.
        widths = np.append(np.diff(first_column), 1)
        owner = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        parent, first_row = owner[plan.parent[last]], offsets(plan.counts[last])
        graph = permuted(graph, plan.order)
        below = symbolic.supernode_rows(graph.indptr, graph.indices, owner[:-1], parent, first_row)
        return cls(first_column, first_row, below, parent)

    @property
    def widths(self) -> Array:
        return np.diff(self.first_column).astype(np.int64)

    @property
    def heights(self) -> Array:
        return np.diff(self.first_row)

    @property
    def largest_front(self) -> int:
        return int((self.widths + self.heights).max() + _FRONT_PADDING) ** 2

    @property
    def deepest_stack(self) -> int:
        """Each supernode pops the updates of its children, and pushes its own."""
        pushed = self.heights**2
        popped = np.bincount(self.parent, pushed, len(pushed) + 1)[:-1].astype(np.int64)
        return int(np.cumsum(pushed - popped).max())


class _PanelLayout:
    """The supernodes, cut into panels. The names are those of `Panels`."""

    def __init__(self, nodes: _Supernodes):
        self._size = n = nodes.first_column[-1]
        panels_in_node = -(-nodes.widths // maps.PANEL_WIDTH)
        node = np.repeat(np.arange(len(panels_in_node)), panels_in_node)  # of each panel
        number_in_node = ranges(np.zeros_like(panels_in_node), panels_in_node)
        left = nodes.first_column[node] + maps.PANEL_WIDTH * number_in_node
        self.first_column = np.append(left, n).astype(np.int32)
        right, widths = self.first_column[1:], np.diff(self.first_column)
        inside, outside = nodes.first_column[node + 1] - right, nodes.heights[node]
        self.first_row = offsets(inside + outside)
        self.first_value = offsets(widths * (widths + inside + outside))
        # The rows under a panel are two runs of the list [0, 1, ..., n - 1, *below].
        starts = np.column_stack([right, n + nodes.first_row[node]])
        self._picks = ranges(starts.ravel(), np.column_stack([inside, outside]).ravel())

    def panels(self, below: Array, values: Array) -> Panels:
        rows = np.append(np.arange(self._size, dtype=np.int32), below)[self._picks]
        return Panels(self.first_column, self.first_row, rows, self.first_value, values)


def factorize(matrix: Any, graph: Any, plan: Elimination) -> tuple[Panels, Panels, Array] | None:
    """`L`, `U^H`, and the position that pivoting gave each row of the ordered matrix."""
    nodes = _Supernodes.find(graph, plan)
    layout, rows = _PanelLayout(nodes), permuted(matrix, plan.order)
    columns, source = rows.tocsc(), np.arange(matrix.shape[0], dtype=np.int32)
    lower, upper = (np.empty(layout.first_value[-1], matrix.dtype) for _ in range(2))
    is_stable = frontal.factorize(
        *(rows.indptr, rows.indices, rows.data),
        *(columns.indptr, columns.indices, columns.data),
        *(nodes.first_column, nodes.first_row, nodes.below, nodes.parent),
        np.empty(nodes.largest_front, matrix.dtype),
        np.empty(nodes.deepest_stack, matrix.dtype),
        lower,
        upper,
        source,
    )
    if not is_stable:
        return None
    position = np.empty_like(source)
    position[source] = np.arange(len(source))
    # Later interchanges moved the rows under L's panels; the columns of U stayed.
    return layout.panels(position[nodes.below], lower), layout.panels(nodes.below, upper), position
