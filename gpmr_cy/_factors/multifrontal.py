"""A multifrontal LU for blocks with a nearly symmetric pattern and a usable diagonal.

It is several times faster than SuperLU on meshes, and yields dense panels directly. It never
delays a pivot, so it gives up where SuperLU would interchange rows between supernodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.arrays import offsets, ranges
from .._kernels import frontal, maps, symbolic
from .._types import Array
from .graphs import permuted
from .lu import Panels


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


def factorize(matrix: Any, graph: Any, plan: Elimination) -> tuple[Panels, Panels, Array] | None:
    """`L`, `U^H`, and the position that pivoting gave each row of the ordered matrix."""
    n = matrix.shape[0]
    first_column = symbolic.find_supernodes(plan.parent, plan.counts)
    last, widths = first_column[1:] - 1, np.diff(first_column).astype(np.int64)
    heights = plan.counts[last].astype(np.int64)
    owner = np.repeat(np.arange(len(last) + 1, dtype=np.int32), np.append(widths, 1))
    parent, first_row = owner[plan.parent[last]], offsets(heights)
    graph = permuted(graph, plan.order)
    below = symbolic.supernode_rows(graph.indptr, graph.indices, owner[:n], parent, first_row)

    # Supernodes are stored as panels; the rest of its supernode comes first under each.
    node = np.repeat(np.arange(len(last)), -(-widths // maps.PANEL_WIDTH))
    left = first_column[node] + maps.PANEL_WIDTH * ranges(0 * widths, np.bincount(node))
    bounds = np.append(left, n).astype(np.int32)
    inside = first_column[node + 1] - bounds[1:]
    values = offsets(np.diff(bounds) * (np.diff(bounds) + inside + heights[node]))
    starts = np.column_stack([bounds[1:], n + first_row[node]]).ravel()
    picks = ranges(starts, np.column_stack([inside, heights[node]]).ravel())

    popped = np.bincount(parent, heights**2, len(last) + 1)[:-1].astype(np.int64)
    front, stack, lower, upper = (
        np.empty(size, matrix.dtype)
        for size in (
            ((widths + heights).max() + 16) ** 2,
            np.cumsum(heights**2 - popped).max(),
            *values[[-1, -1]],
        )
    )
    rows = permuted(matrix, plan.order)
    columns, source = rows.tocsc(), np.arange(n, dtype=np.int32)
    if not frontal.factorize(
        rows.indptr,
        rows.indices,
        rows.data,
        columns.indptr,
        columns.indices,
        columns.data,
        first_column,
        first_row,
        below,
        parent,
        front,
        stack,
        lower,
        upper,
        source,
    ):
        return None
    same = np.arange(n, dtype=np.int32)
    position = np.empty_like(same)
    position[source] = same
    panel_rows = offsets(inside + heights[node])
    return (
        Panels(bounds, panel_rows, np.append(same, position[below])[picks], values, lower),
        Panels(bounds, panel_rows, np.append(same, below)[picks], values, upper),
        position,
    )
