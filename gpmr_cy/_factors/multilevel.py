"""Cutting a graph in two: coarsen it, let METIS cut that, and improve the cut on the way back.

METIS gets only the coarsest graph, because it holds the GIL, cannot be interrupted, and ends the
process if memory runs out.
"""

from typing import Any

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._kernels import adjacency, refinement
from .._types import Array
from .graphs import Graph

SEPARATOR = 2
_COARSEST_FOR_CUT = 1000  # nodes, which METIS cuts in a millisecond or two
_COARSEST_FOR_SEPARATOR = 100
_HEAVIER_HALF = 0.51  # the two blocks are factorised and solved at once
_HEAVIER_PART = 0.6  # a smaller separator is worth more than balance
_STRONGEST = 1000  # METIS takes whole numbers
_METIS_BYTES = 100  # an edge at most, where a node counts as four; meshes take a third of that
_STALLED = 0.53  # if pairing leaves more than this share of the nodes, single ones join others


def metis_cut(graph: Graph, weighted: bool) -> Array:
    """The side of each node, 0 or 1."""
    import pymetis

    if not len(graph.indices):
        return np.asarray(2 * np.cumsum(graph.weights) > graph.weights.sum() + 1, np.uint8)
    if not machine.has_room(count := _METIS_BYTES * (len(graph.indices) + 4 * graph.size)):
        raise MemoryError(f"METIS may need {count} bytes to cut the graph")
    index = pymetis.zero_copy_dtype()
    weights: dict[str, Any] = {}
    if weighted:
        strengths = np.ceil(_STRONGEST * graph.strengths.astype(float)).clip(1).astype(index)
        weights = {"eweights": strengths, "vweights": graph.weights.astype(index)}
    edges = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.part_graph(2, edges, **weights)[1], np.uint8)


def _coarsened(graph: Graph, size: int) -> tuple[Graph, list[tuple[Graph, Array]]]:
    """A graph of about that size; and finer and finer ones, each with its nodes' groups."""
    levels: list[tuple[Graph, Array]] = []
    heaviest = max(2, 3 * int(graph.weights.sum()) // size)
    while graph.size > size and len(graph.indices):
        watch.check()
        nodes = np.arange(graph.size, dtype=np.int32)
        leader = graph.paired(nodes, heaviest, (0,))
        if np.count_nonzero(leader == nodes) > _STALLED * graph.size:
            adjacency.settle_leftovers(*graph.arrays, leader, heaviest)
        coarse, group = graph.contracted(leader)
        if coarse.size == graph.size:
            break
        levels.append((graph, group))
        graph = coarse
    return graph, levels[::-1]


def _cut(graph: Graph, coarsest: int, heavier: float) -> Array:
    most = int(heavier * graph.weights.sum()) + 1
    coarse, levels = _coarsened(graph, coarsest)
    side = metis_cut(coarse, weighted=True)
    for finer, group in levels:
        watch.check()
        side = side[group]
        refinement.refine_cut(*finer.arrays, side, most)
    return side


def cut(graph: Graph) -> Array:
    """The side of each node, 0 or 1: halves with weak edges between them."""
    return _cut(graph, _COARSEST_FOR_CUT, _HEAVIER_HALF)


def separate(graph: Graph) -> Array:
    """The side of each node, where no edge joins 0 and 1, and few nodes are in the `SEPARATOR`."""
    most = int(_HEAVIER_PART * graph.weights.sum()) + 1
    coarse, levels = _coarsened(graph, _COARSEST_FOR_SEPARATOR)
    side = metis_cut(coarse, weighted=True)
    crosses = np.repeat(side, coarse.degrees) > side[coarse.indices]
    side[coarse.indices[crosses]] = SEPARATOR
    for finer, group in [(coarse, np.arange(coarse.size)), *levels]:
        watch.check()
        side = side[group]
        if len(finer.indices):
            refinement.refine_separator(finer.indptr, finer.indices, finer.weights, side, most)
    return side
