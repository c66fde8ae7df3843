"""The symbolic analysis: all that a factorisation needs, and that new values can share."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._data.matrices import are_about_as_many
from .._types import Array
from . import memory, orderings
from .balanced import Balanced, Matched
from .matching import Matching, match
from .tree import Elimination, Tasks, Tree, inverse_permutation

_ORDERINGS = {
    "minimum degree": orderings.minimum_degree,
    "level dissection": orderings.level_dissection,
    "nested dissection": orderings.nested_dissection,
}
# The multiply-adds an edge that must be left for another ordering to repay its time.
_WORTH_A_SECOND, _WORTH_A_THIRD = 4000, 50_000
_SMALL_INTERFACE = 2000  # multiply-adds an edge, as the cube of its size
_LARGE = 30_000  # nodes; the larger a mesh, the further minimum degree falls behind dissection
_WORK_PER_ENTRY_SAVED = 1000  # multiply-adds that take as long as reading L and U for 50 steps
_DENSE = 0.25  # the share of entries from which the factors would be full in any order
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

    @classmethod
    def of(cls, block: Balanced, interface: Array | None = None) -> Self | None:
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
        planner = _Planner(block, interface)
        steps, plan = planner.best()
        strategy = ", ".join(["multifrontal", *["matched"] * bool(matching), *steps])
        memory.check_roughly(matrix.dtype.itemsize * int(plan.counts.sum()))
        tree = Tree.of(block.graph, plan, planner.is_tied)
        pattern = matrix.indptr, matrix.indices
        return cls(strategy, tree, Tasks.of(tree), *pattern, matching, block.weak)

    def fits(self, matrix: Any) -> bool:
        """Entries may come and go, as zeros do in a Newton loop, if the factors have room."""
        patterns = (self.indptr, self.indices), (matrix.indptr, matrix.indices)
        if all(map(np.array_equal, *patterns)):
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
        return len(np.setdiff1d(arranged.weak, self.weak)) <= _NEWLY_WEAK * arranged.size

    def arranged(self, block: Balanced) -> Balanced:
        """The matrix that the tree is for."""
        if not self.fits(block.matrix):
            raise ValueError("the matrix does not have the pattern that was analysed")
        return Matched(block.matrix, self.matching) if self.matching else block


class _Trial(NamedTuple):
    name: str
    order: Array
    plan: Elimination


class _GoodEnoughError(Exception):
    """It stops the trial that runs beside this one."""

    def __init__(self, trial: _Trial):
        self.trial = trial


class _Planner:
    """Orders pairs of unknowns as one node, so that a weak diagonal finds its pivots in place.

    Eliminated last, the interface reaches only itself; but the factors fill in more.
    """

    def __init__(self, block: Balanced, interface: Array | None):
        self._graph = self._nodes = block.graph
        self._has_pairs, self._interface = len(block.weak) > 0, interface
        self.is_tied = np.zeros(block.size, bool)
        self._late = np.zeros(0, int) if interface is None else np.flatnonzero(interface)
        if self._has_pairs:
            self._join(block.pairs)

    def _join(self, leader: Array) -> None:
        self._nodes, node_of = self._graph.contracted(leader)
        is_leader = leader == np.arange(len(leader))
        followers = np.flatnonzero(~is_leader)
        self.is_tied[leader.take(followers)] = True
        self._members = np.full((self._nodes.size, 2), -1, np.int32)
        self._members[:, 0] = np.flatnonzero(is_leader)
        self._members[node_of.take(followers), 1] = followers
        self._late = np.unique(node_of.take(self._late))

    def _plan(self, order: Array) -> Elimination:
        if self._has_pairs:
            order = (members := self._members.take(order, axis=0).ravel())[members >= 0]
        watch.check()
        return Elimination.analyse(self._graph, order)

    def best(self) -> tuple[list[str], Elimination]:
        """The steps that led to it, and the elimination."""
        steps, interface = ["paired"] * self._has_pairs, self._interface
        edges, size = len(self._nodes.indices), int(self._nodes.weights[self._late].sum())
        # A small interface goes last from the start, which saves an analysis; unless the dense
        # block that it becomes would be most of the factors.
        if size and size**3 < _SMALL_INTERFACE * edges:
            name, _, late = self._cheapest(self._late)
            if size**2 < late.counts.sum():
                return [*steps, name, "interface last"], late
        name, order, plan = self._cheapest(self._late[:0])
        if interface is not None and (saved := plan.reach(interface) - size**2 / 2) > 0:
            late = self._plan(orderings.ending_with(order, self._late))
            if late.work - plan.work < _WORK_PER_ENTRY_SAVED * saved:
                return [*steps, name, "interface last"], late
        return [*steps, name], plan

    def _cheapest(self, last: Array) -> _Trial:
        """Try further orderings for as long as the best one leaves enough work to repay them."""
        first, second, third = _ORDERINGS
        if is_large := self._nodes.size > _LARGE:
            first, second = second, first
        edges = len(self._nodes.indices)

        def trial(name: str) -> _Trial:
            return _Trial(name, order := _ORDERINGS[name](self._nodes, last), self._plan(order))

        def lead() -> _Trial:
            if (found := trial(first)).plan.work <= _WORTH_A_SECOND * edges:
                raise _GoodEnoughError(found)
            return found

        try:  # an idle thread starts on the second at once, and drops it if it is not needed
            trials = watch.side_by_side([lead, lambda: trial(second)], edges * is_large)
        except _GoodEnoughError as enough:
            return enough.trial
        if all(each.plan.work > _WORTH_A_THIRD * edges for each in trials):
            trials.append(trial(third))
        return min(trials, key=lambda each: each.plan.work)
