"""The groups of unknowns that are ordered and eliminated as one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._kernels import nodes, symbolic
from .._types import Array
from .balanced import Balanced
from .graphs import Graph

_LEAST_DEGREE = 8  # on average; sparser graphs have no nodes with several unknowns
_FEWER_EDGES = 0.8  # the share left; with more, contracting the graph costs more than it saves
_NONE_TO_SPARE = 0.95  # the share of the unknowns that are in pairs
_UNPAIRED = 0.1  # the share of them from which small diagonal entries without partners are many
_FEW_HUBS, _BUNDLE = 32, 8  # a front for so many spokes and all those hubs is still small


@dataclass(frozen=True)
class Nodes:
    """The unknowns at one point of a mesh, which leaves a far smaller graph to order; and a weak
    unknown with its partner, where it would otherwise find no pivot."""

    graph: Graph
    node: Array
    """Of each unknown."""
    is_weak: Array
    steps: tuple[str, ...]
    """How they were found."""
    counts_on_delays: bool
    """Whether some weak unknowns have been left without their partners."""
    lacks_partners: bool
    """Whether many, though not zero on the diagonal, have found no partner."""

    @classmethod
    def of(cls, block: Balanced, pairs_all: bool) -> Self:
        graph, steps = block.graph, []
        leader, is_weak = np.arange(block.size, dtype=np.int32), np.zeros(block.size, np.uint8)
        is_weak[block.weak] = True
        if len(graph.indices) >= _LEAST_DEGREE * block.size:
            found = nodes.leaders(graph.indptr, graph.indices, is_weak)
            if graph.degrees.sum(where=found == leader) <= _FEWER_EDGES * len(graph.indices):
                leader, steps = found, ["by nodes"]
        first, second, has_lone = _pairs(block, is_weak, pairs_all)
        if len(first):  # the weak unknown of each, which is alone so far, joins the other's node
            moved, kept = np.where(is_weak.take(second), (second, first), (first, second))
            leader[moved] = leader.take(kept)
            steps.append("paired")
        if _bundle_spokes(graph, leader):
            steps.append("bundled")
        graph, node = graph.contracted(leader) if steps else (graph, leader)
        return cls(graph, node, is_weak, tuple(steps), has_lone, _lacks_partners(block))

    def containing(self, unknowns: Array) -> Array:
        """A mask of the nodes, from one of the unknowns."""
        mask = np.zeros(self.graph.size, bool)
        mask[self.node[unknowns]] = True
        return mask

    def positions(self, starts: Array) -> Array:
        """Of the unknowns, if each node starts there. A weak one comes after its partner."""
        return symbolic.place_unknowns(starts, self.node, self.is_weak)


def _pairs(block: Balanced, is_weak: Array, pairs_all: bool) -> tuple[Array, Array, bool]:
    """The two unknowns of each pair that is needed, and whether any other pair is left out.

    A weak unknown that is ordered by itself is delayed until a strong neighbour is eliminated.
    That makes less fill than joining the two, as long as there are strong ones to spare.
    """
    if not len(block.weak):
        return block.weak, block.weak, False
    second = np.flatnonzero(block.pairs != np.arange(block.size))
    first = block.pairs.take(second)
    if pairs_all or 2 * len(first) > _NONE_TO_SPARE * block.size:
        return first, second, False
    is_needed = np.logical_and(is_weak.take(first), is_weak.take(second))
    return first[is_needed], second[is_needed], not is_needed.all()


def _lacks_partners(block: Balanced) -> bool:
    if len(block.weak) <= _UNPAIRED * block.size:
        return False
    small = block.weak[block.diagonal.take(block.weak) > 0]
    if len(small) <= _UNPAIRED * block.size:
        return False
    is_single = np.bincount(block.pairs).take(block.pairs.take(small)) == 1
    return bool(np.count_nonzero(is_single) > _UNPAIRED * block.size)


def _bundle_spokes(graph: Graph, leader: Array) -> bool:
    """Join single unknowns whose only neighbours are a few hubs, if most are such.

    Each would otherwise have a front of its own, and all those would wait in memory for the hubs'.
    """
    hubs = graph.hubs
    if not 0 < len(hubs) <= _FEW_HUBS or 4 * graph.degrees[hubs].sum() < len(graph.indices):
        return False
    to_hubs = np.bincount(
        np.concatenate([graph.neighbours(hub) for hub in hubs.tolist()]), minlength=graph.size
    )
    is_spoke = (to_hubs == graph.degrees) & (np.bincount(leader).take(leader) == 1)
    is_spoke[hubs] = False
    if 2 * len(spokes := np.flatnonzero(is_spoke)) < graph.size:
        return False
    leader[spokes] = spokes[np.arange(len(spokes)) // _BUNDLE * _BUNDLE]
    return True
