"""The symbolic analysis: all that a factorisation needs, and that new values can share."""

import operator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._cache import Cache
from .._data.matrices import are_about_as_many
from .._kernels.frontal import width_of_panels
from .._types import Array
from . import memory, orderings
from .balanced import Balanced, Matched
from .graphs import Graph
from .lu import Symmetry
from .matching import Matching, match
from .nodes import Nodes
from .tree import Elimination, Footprint, Tasks, Tree, inverse_permutation

_ORDERINGS = {
    "minimum degree": orderings.minimum_degree,
    "level dissection": orderings.level_dissection,
    "nested dissection": orderings.nested_dissection,
}
# The multiply-adds an edge that must be left for another ordering to repay its time.
_WORTH_A_SECOND, _WORTH_A_THIRD = 4000, 50_000
_WORTH_BESIDE_CELLS = 15_000  # there nested dissection saves three quarters of the work
_SMALL_INTERFACE = 2000  # multiply-adds an edge, as the cube of its size
_LARGE = 30_000  # nodes; the larger a mesh, the further minimum degree falls behind dissection
_LEAVES = 0.02  # the share of nodes with a single neighbour from which a graph is no mesh
_SLIGHT = 0.25  # and the share with at most three, which the edge of a mesh alone never has
_CELLS = 0.25, 0.6  # the share with four at most: a mixed method has a third, a plane grid all
_WORK_PER_ENTRY_SAVED = 1000  # multiply-adds that take as long as reading L and U for 50 steps
_DENSE = 0.25  # the share of entries from which the factors would be full in any order
_NONE = np.zeros(0, np.intp)
_NEWLY_WEAK = 0.02  # the share of the pivots that may have gone bad, since delays fill the factors


@dataclass(frozen=True)
class Analysis:
    """It serves any values on its pattern: pivots that have gone bad are delayed."""

    strategy: str
    tree: Tree
    tasks: Tasks
    indptr: Array
    indices: Array
    matching: Matching | None = None
    weak: Array | None = None
    """The diagonal entries that it does not rely on; None if it relies on none."""
    counts_on_delays: bool = False
    """Whether pairing all those with partners could still avoid delays."""
    lacks_partners: bool = False
    """Whether so many small diagonal entries have none that their delays would fill the factors."""
    _storage: Cache[Symmetry, Footprint] = field(init=False, default_factory=Cache)

    @classmethod
    def of(
        cls, block: Balanced, interface: Array | None = None, pairs_all: bool = False
    ) -> Self | None:
        """None if the pattern is singular. `interface` marks the unknowns to which most solves
        will be restricted."""
        matrix, matching = block.matrix, None
        if matrix.nnz >= _DENSE * block.size**2:
            tree = Tree.dense(block.size)
            return cls("dense", tree, Tasks.of(tree), matrix.indptr, matrix.indices)
        if len(block.weak) and not block.suits_pairs:
            if (matching := match(matrix)) is None:
                return None
            block = Matched(matrix, matching)
        steps, plan = _Planner(nodes := Nodes.of(block, pairs_all), interface).best()
        strategy = ", ".join(["multifrontal", *["matched"] * bool(matching), *nodes.steps, *steps])
        memory.check_roughly(matrix.dtype.itemsize * plan.entries)
        tree = Tree.of(nodes, plan)
        pattern = matrix.indptr, matrix.indices
        return cls(
            strategy,
            tree,
            Tasks.of(tree),
            *pattern,
            matching,
            block.weak,
            nodes.counts_on_delays,
            nodes.lacks_partners,
        )

    def storage(self, symmetry: Symmetry) -> Footprint:
        width = width_of_panels(symmetry)
        return self._storage.get(symmetry, lambda: self.tasks.storage(self.tree, width))

    def fits(self, matrix: Any) -> bool:
        """Entries may come and go, as zeros do in a Newton loop, if the factors have room."""
        patterns = (self.indptr, self.indices), (matrix.indptr, matrix.indices)
        if all(map(operator.is_, *patterns)) or all(map(np.array_equal, *patterns)):
            return True
        if len(self.indptr) != len(matrix.indptr):
            return False
        if not are_about_as_many(len(self.indices), matrix.nnz):
            return False
        old, new = (
            scipy.sparse.csr_array((np.ones(len(indices), bool), indices, indptr), matrix.shape)
            for indptr, indices in patterns
        )
        rows, columns = (new > old).nonzero()
        if self.matching:
            rows = inverse_permutation(self.matching.rows)[rows]
        return self.tree.has_room_for(rows, columns)

    def suits(self, arranged: Balanced) -> bool:
        """Whether most of the pivots that it relies on are still good."""
        if self.weak is None:
            return True
        is_new = np.ones(arranged.size, bool)
        is_new[self.weak] = False
        return bool(np.count_nonzero(is_new[arranged.weak]) <= _NEWLY_WEAK * arranged.size)

    def arranged(self, block: Balanced) -> Balanced:
        """The matrix that the tree is for."""
        if not self.fits(block.matrix):
            raise ValueError("the matrix does not have the pattern that was analysed")
        return Matched(block.matrix, self.matching) if self.matching else block


def _thins_out(graph: Graph) -> bool:
    """Whether minimum degree has many nodes to begin with whose elimination adds no more edges than
    it removes: the leaves of a network, or the cells of a mixed method. Separators miss those."""
    leaves, slight = (np.count_nonzero(graph.degrees <= most) for most in (1, 3))
    return bool(leaves > _LEAVES * graph.size or slight > _SLIGHT * graph.size)


def _has_cells(graph: Graph) -> bool:
    """Whether it is of a mixed method on tetrahedra or quadrilaterals, where a cell has only its
    faces for neighbours. The levels of a search then hold cells that a separator does not need."""
    return bool(_CELLS[0] < np.count_nonzero(graph.degrees <= 4) / graph.size < _CELLS[1])


class _Trial(NamedTuple):
    name: str
    order: Array
    plan: Elimination


class _Planner:
    """Eliminated last, the interface reaches only itself; but the factors fill in more."""

    def __init__(self, nodes: Nodes, interface: Array | None):
        self._nodes = nodes.graph
        self._interface = None if interface is None else nodes.containing(interface)
        self._late = _NONE if self._interface is None else self._interface.nonzero()[0]

    def _plan(self, order: Array) -> Elimination:
        watch.check()
        return Elimination.analyse(self._nodes, order)

    def best(self) -> tuple[list[str], Elimination]:
        """The steps that led to it, and the elimination."""
        interface = self._interface
        edges, size = len(self._nodes.indices), sum(self._nodes.weights[self._late].tolist())
        # A small interface goes last from the start, which saves an analysis; unless the dense
        # block that it becomes would be most of the factors.
        if size and size**3 < _SMALL_INTERFACE * edges:
            name, _, late = self._cheapest(self._late)
            if size**2 < late.entries:
                return [name, "interface last"], late
        name, order, plan = self._cheapest(_NONE)
        if size and interface is not None and (saved := plan.reach(interface) - size**2 / 2) > 0:
            late = self._plan(orderings.ending_with(order, self._late))
            if late.work - plan.work < _WORK_PER_ENTRY_SAVED * saved:
                return [name, "interface last"], late
        return [name], plan

    def _cheapest(self, last: Array) -> _Trial:
        """Try further orderings for as long as the best one leaves enough work to repay them."""
        first, second, third = _ORDERINGS
        further = [(second, _WORTH_A_SECOND), (third, _WORTH_A_THIRD)]
        if self._nodes.size > _LARGE and not _thins_out(self._nodes):
            if _has_cells(self._nodes):
                further = [(third, _WORTH_BESIDE_CELLS)]
            else:
                first, further[0] = second, (first, _WORTH_A_SECOND)
        edges = len(self._nodes.indices)

        def trial(name: str) -> _Trial:
            return _Trial(name, order := _ORDERINGS[name](self._nodes, last), self._plan(order))

        trials = [trial(first)]
        for name, least_work in further:
            if all(each.plan.work > least_work * edges for each in trials):
                trials.append(trial(name))
        return min(trials, key=lambda each: each.plan.work)
