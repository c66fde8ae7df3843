"""The splits of a matrix that are worth a trial, most promising first."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _watch as watch
from .._blocks import Own
from .._data.matrices import Matrix
from .._data.solves import checked_solve
from .._factors import WORST_CONDITION, SingularBlockError, memory
from .._factors.balanced import Balanced, Matched
from .._factors.matching import Matching, match, unmatched
from .._factors.pins import with_pins
from .._operators.block_operator import setup_of
from .._types import Array
from .bisection import bisect, bisect_pairs
from .partition import Partition, with_stand_ins
from .repair import pinned_factors, repaired

_STRONG_DIAGONAL = 0.01  # relative to the entries that a matching would put there
_REPAIRS = 3


@dataclass(frozen=True, kw_only=True)
class Steps:
    """How a split is found."""

    matched: bool = False
    paired: bool = False
    weighted: bool = False
    repaired: bool = False
    pinned: bool = False

    def __str__(self) -> str:
        taken = [name for name, is_taken in vars(self).items() if is_taken]
        return ", ".join(taken if self.matched or self.weighted else ["plain", *taken])


class Found(NamedTuple):
    split: Partition
    steps: Steps


@contextlib.contextmanager
def splitting(activity: str = "splitting") -> Iterator[None]:
    with watch.phase(activity), memory.while_splitting():
        watch.check()
        yield


def conditions(split: Partition) -> list[float]:
    """Of the two blocks; infinite for one that has no factors."""
    setup = setup_of(split.operator)
    setup.prepare(may_grow=setup.is_undivided)  # another split costs less than grown factors
    return [solve.factors.condition if solve.factors else math.inf for solve in setup.solves]


def singular_blocks(split: Partition) -> list[bool]:
    return [condition > WORST_CONDITION for condition in conditions(split)]


class Bisections:
    """Splits whose blocks can be solved with. Each is made only when it is asked for."""

    def __init__(self, matrix: Matrix, may_pin: bool):
        self.regular, self._may_pin = matrix, may_pin
        """The matrix, which gets pins if it turns out to be singular by its pattern."""
        self.block = Balanced(matrix.as_scipy())

    def __iter__(self) -> Iterator[Found]:
        """The first needs no matching, unless the diagonal is weak and pairs do not suit."""
        given, done = self.regular, None
        with splitting():
            self.block.look_over()
            is_strong = not len(self.block.weak)
            can_pair = not is_strong and self.block.suits_pairs and self.block.matrix.nnz
        if is_strong and (found := self._sound(Steps(weighted=True), may_pin=False)):
            done = Steps(weighted=True)
            yield found
        if can_pair and (found := self._paired()):
            yield found
        plans = self._plans()
        if self.regular is not given:  # only a matching keeps the pins inside the diagonal blocks
            plans = [Steps(matched=True, weighted=weighted) for weighted in (True, False)]
        for steps in plans:
            may_pin = self._may_pin and steps.matched == plans[-1].matched
            if steps != done and (found := self._sound(steps, may_pin)):
                yield found

    @cached_property
    def _matching(self) -> Matching:
        with splitting():
            if (matching := match(entries := self.block.matrix)) is None and entries.nnz:
                self.regular = with_pins(self.regular, *unmatched(entries))
                watch.check()
                self.block = Balanced(self.regular.to_scipy())
                matching = match(self.block.matrix)
        if matching is None:
            raise SingularBlockError("the matrix is singular: it has no entries")
        return matching

    @cached_property
    def _matched(self) -> Balanced:
        matching = self._matching  # first, since it may give the matrix pins
        return Matched(self.block.matrix, matching)

    def _plans(self) -> list[Steps]:
        plans, (rows, (row_scales, column_scales)) = [Steps(weighted=True), Steps()], self._matching
        if (rows != np.arange(len(rows))).any():
            diagonal = self.block.diagonal[rows] * row_scales * column_scales[rows]
            plans.insert(
                int(diagonal.min() >= _STRONG_DIAGONAL), Steps(matched=True, weighted=True)
            )
            plans.append(Steps(matched=True))
        return plans

    def _paired(self) -> Found | None:
        """It is not repaired, since a matching mends its faults more cheaply."""
        steps = Steps(paired=True, weighted=True)
        with splitting():
            if (found := bisect_pairs(self.block)) is None:
                return None
            split = Partition(self.regular, found[0], str(steps))
        if setup_of(split.operator).has_pins:
            return None
        _hand_down(self.block, split, found[1])
        return None if any(singular_blocks(split)) else Found(split, steps)

    def _sound(self, steps: Steps, may_pin: bool) -> Found | None:
        with splitting():
            block = self._matched if steps.matched else self.block
            equations = self._matching.rows if steps.matched else None
            first = bisect(block.graph if steps.weighted else block.graph.unweighted())
            original = Found(Partition(self.regular, first, str(steps), equations), steps)
        if not steps.matched and not len(block.weak):
            _hand_down(block, original.split, None)
        found = self._repaired(original, block.matrix, equations)
        return _pinned(original, block.matrix) if may_pin and not found else found

    def _repaired(self, candidate: Found, ordered: Any, equations: Array | None) -> Found | None:
        steps = replace(candidate.steps, repaired=True)
        for repairs_left in range(_REPAIRS, -1, -1):
            if not any(singular := singular_blocks(candidate.split)):
                return candidate
            with splitting("repairing the split"):
                first = repaired(ordered, candidate.split.first, singular) if repairs_left else None
            if first is None:
                break
            candidate = Found(Partition(self.regular, first, str(steps), equations), steps)
        return None


def _hand_down(whole: Balanced, split: Partition, pairs: Array | None) -> None:
    halves = split.first, ~split.first
    for solve, half in zip(setup_of(split.operator).solves, halves, strict=True):
        if solve.factors and not solve.has_pins:
            solve.factors.take_as_part_of(whole, np.flatnonzero(half), pairs)


def _pinned(candidate: Found, ordered: Any) -> Found | None:
    """Solve inexactly with the blocks that stay singular, as they must if the matrix is."""
    split, steps = candidate.split, replace(candidate.steps, pinned=True)
    halves, solves = (split.first, ~split.first), list[Own | None]([None, None])
    for side in np.flatnonzero(singular_blocks(split)):
        with splitting("repairing the split"):
            lu = pinned_factors(block := ordered[halves[side]][:, halves[side]])
        if lu is None:
            return None
        solves[side] = Own(checked_solve(lu, "pinned factors", block.shape[0], True, False))
    setup = setup_of(split.operator).with_requests(solves)
    return Found(with_stand_ins(split, setup, str(steps)), steps)
