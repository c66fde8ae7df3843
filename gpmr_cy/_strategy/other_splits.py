"""Plans that ignore the user's fields, and split the assembled matrix anew."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._blocks import AMG, Regrouped
from .._cache import lazy
from .._data.matrices import CsrMatrix, Matrix
from .._factors import SingularBlockError
from .._operators.block_operator import setup_of
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._partition.candidates import Candidate, Candidates, singular_blocks
from .._partition.partition import Cut, Partition, regrouping
from .._partition.search import one_block
from .._solver.course import UnavailableError
from .._types import Array
from .forecast import Forecaster


class OtherSplits:
    """Its callers take turns."""

    def __init__(self, setup: Setup, forecaster: Forecaster, is_wide: bool):
        self._setup, self._forecaster, self._is_wide = setup, forecaster, is_wide
        self._found: list[Candidate] = []
        self._rest: Iterator[Candidate] | None = None
        self._was_too_large = False
        self._cuts: dict[int | str, Cut] = setup.lineage.get("cuts", dict)

    @lazy
    def _matrix(self) -> Matrix:
        return CsrMatrix.sharing("the matrix", self._forecaster.whole.matrix, is_canonical=True)

    @lazy
    def _candidates(self) -> Candidates:
        return Candidates(self._matrix, may_pin=not self._is_wide)

    def _plan(self, split: Partition, setup: Setup, words: str | None) -> Plan:
        setup.prepare()
        return Plan(setup, words, regrouping(split, self._setup.sizes[0]))

    def _again(self, name: int | str) -> Partition | None:
        """The split that had this name for earlier values."""
        return cut.of(self._matrix) if (cut := self._cuts.get(name)) else None

    def _noted(self, name: int | str, split: Partition) -> Partition:
        self._cuts[name] = Cut(split)
        return split

    def bisection(self, number: int) -> Plan:
        """The candidate with this number, from zero."""
        if self._was_too_large and number:
            raise UnavailableError
        split = self._again(number)
        if split is None or any(singular_blocks(split)):
            split = self._noted(number, self._candidate(number))
        return self._plan(split, setup_of(split.operator), f"graph bisection ({split.strategy})")

    def _candidate(self, number: int) -> Partition:
        rest, self._rest = self._rest, None  # an error ends a generator, so it is then begun anew
        rest = rest or itertools.islice(self._candidates, len(self._found), None)
        try:
            self._found += itertools.islice(rest, max(number + 1 - len(self._found), 0))
        except MemoryError:
            self._was_too_large = True
            raise
        self._rest = rest
        if number >= len(self._found):
            raise UnavailableError("" if number else "none has regular blocks")
        return self._found[number].split

    def whole(self) -> Plan:
        if self._was_too_large:
            raise UnavailableError
        single = self._again("whole")
        if single is None or singular_blocks(single)[0]:
            single = self._noted("whole", one_block(self._candidates.regular))
        setup = setup_of(single.operator)
        plan = self._plan(single, setup, setup.words)
        setup.blocks[0].check()
        return plan

    def multigrid(self, settings: AMG) -> Plan:
        single = self._again("whole") or self._noted("whole", one_block(self._matrix))
        setup = setup_of(single.operator).with_built_in(0, settings)
        return self._plan(single, setup, setup.words)

    def fields_for(self, make: Callable[[], Plan]) -> Setup:
        """The user's system, which learns the units of its unknowns from that plan's solves."""
        setup = self._setup
        for side, block in enumerate(setup.blocks):
            if self._forecaster.is_solved(side):
                setup = setup.with_block(
                    side, Regrouped(block.given, partial(_response, make, side))
                )
        return setup


def _response(make: Callable[[], Plan], side: int) -> Array | None:
    try:
        plan = make()
    except (SingularBlockError, MemoryError, UnavailableError):
        return None
    assert plan.regrouping is not None
    halves = [
        b.response() for b, size in zip(plan.setup.blocks, plan.setup.sizes, strict=True) if size
    ]
    known = [half for half in halves if half is not None]
    return (
        np.concatenate(known)[plan.regrouping.places[side]] if len(known) == len(halves) else None
    )
