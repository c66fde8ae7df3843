"""Fill-reducing orderings. Each returns the nodes of a graph in elimination order, and puts the
nodes `last` at the end."""

from functools import partial
from typing import Any

import numpy as np

from .. import _watch as watch
from .._kernels import dissection
from .._kernels import minimum_degree as kernel
from .._types import Array
from .graphs import DENSE, Graph
from .multilevel import SEPARATOR, separate

_LARGEST_TASK = 0.45  # the share of the nodes that one thread dissects
_LEVELS = 6  # of separators; the parts under them have a small share of the work
_SMALLEST_PART = 200


def ending_with(order: Array, last: Array) -> Array:
    is_late = np.zeros(len(order), bool)
    is_late[last] = True
    is_late = is_late.take(order)
    return np.concatenate([order[~is_late], order[is_late]])


def minimum_degree(graph: Graph, last: Array) -> Array:
    """`last` keeps its order. Only nodes with a great many neighbours come after it."""
    frozen, weights = np.zeros(graph.size, np.uint8), graph.weights
    if len(last):
        frozen[last] = True
    if len(hubs := graph.hubs):
        last, weights = np.append(last, hubs[frozen[hubs] == 0]), weights.copy()
        frozen[hubs], weights[hubs] = True, 0
    order = kernel.order(graph.indptr, graph.indices, weights, frozen, watch.current().check)
    return np.concatenate([order, last], dtype=np.int32) if len(last) else order


def of_columns(pattern: Any) -> Array:
    """For an LU whose pivots may be in any row: all such factors fit in that of `P^T P`."""
    sparse_rows = pattern[np.diff(pattern.indptr) <= DENSE * pattern.shape[1] ** 0.5]
    product = (sparse_rows.T @ sparse_rows).tocsr()
    product.sort_indices()
    return minimum_degree(Graph.of(product), np.zeros(0, int))


def level_dissection(graph: Graph, last: Array) -> Array:
    if not len(graph.indices):
        return minimum_degree(graph, last)

    def dissect(nodes: Array, steps: int) -> list[Array]:
        left = dissection.dissect(graph.indptr, graph.indices, nodes, steps, watch.current().check)
        return [nodes[start:stop] for start, stop in left]

    parts = [order := np.arange(graph.size, dtype=np.int32)]
    while parts and len(parts[0]) > _LARGEST_TASK * graph.size:
        parts = sorted([*dissect(parts[0], 1), *parts[1:]], key=len, reverse=True)
    watch.side_by_side([partial(dissect, part, len(part)) for part in parts], len(graph.indices))
    return ending_with(order, last)


def nested_dissection(graph: Graph, last: Array) -> Array:
    """Multilevel separators, and minimum degree in the parts between them."""
    parts, separators = [(graph.unweighted(), np.arange(graph.size))], [np.zeros(0, int)]
    for _ in range(_LEVELS):
        tasks = [partial(_dissected, *part) for part in parts if len(part[1]) > _SMALLEST_PART]
        found = watch.side_by_side(tasks)
        separators += [separator for separator, _ in found]
        parts = [half for _, halves in found for half in halves]
    return ending_with(minimum_degree(graph, np.concatenate(separators[::-1])), last)


def _dissected(graph: Graph, names: Array) -> tuple[Array, list[tuple[Graph, Array]]]:
    """`names` are the nodes' numbers in the whole graph."""
    side = separate(graph)
    halves = np.flatnonzero(side == 0), np.flatnonzero(side == 1)
    return names[side == SEPARATOR], [(graph.part(half), names[half]) for half in halves]
