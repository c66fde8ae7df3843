"""The plans that there are for one system. Each is made only when it is tried, and then kept."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any

from .._blocks import AMG, BlockSolve, Schur, costs
from .._blocks.settings import APPROXIMATIONS
from .._cache import Cache
from .._data import numbers
from .._data.arrays import OutOfRangeError
from .._data.matrices import are_about_as_many
from .._factors import WORST_CONDITION, singular_block
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._solver.course import Choice, Forecast, UnavailableError
from .forecast import Forecaster
from .other_splits import OtherSplits

FEW_UNKNOWNS = 1000  # any plan is done in milliseconds, so the user's own blocks come first
_FEW_ENTRIES = 300_000  # the factors of a cut are cheap then, whatever the mesh
_STEPS_FOR_A_CUT = 250  # a bisection would only find another cut, so this one is given many
_BISECTIONS = 3
_DEAR = 4  # times the work of multigrid, from which the blocks of a cut are not factorised

_Origin = Callable[["Repertoire"], Choice]
_CYCLE = AMG()  # the same for every system, since levels are handed on by their settings


class Repertoire:
    """`is_wide` is for solves with more digits than doubles have.

    It keeps none of its choices, which refer to it: a cycle would hold on to the factors.
    """

    def __init__(self, setup: Setup, is_wide: bool):
        self._setup, self._is_wide = setup, is_wide
        self._forecaster = Forecaster(setup)
        self._plans: Cache[str, Plan] = Cache()
        self._originals: dict[str, tuple[Choice, bool]] = {}
        self._named = [block.given.named for block in setup.blocks]
        self._forget()

    def _forget(self) -> None:
        self._cycles: Cache[int, BlockSolve] = Cache()
        self._splits = OtherSplits(self._setup, self._forecaster, self._is_wide)

    def keep_only(self, choice: Choice) -> None:
        """Let go of the storage of all other plans, and of all that went into making this one."""
        plan, cycles = choice.make(), self._cycles.built()
        choice.make = lambda: plan
        self._plans.keep_only(choice.name)
        self._forget()
        for side, cycle in cycles.items():
            if cycle is plan.setup.blocks[side]:
                self._cycles.put(side, cycle)

    # From another system

    def for_values(self, old: "Repertoire", choice: Choice) -> Choice | None:
        """The same choice, unless the system has changed in more than its values."""
        if self._outline != old._outline:
            return None
        if not all(map(are_about_as_many, self._forecaster.counts, old._forecaster.counts)):
            return None
        for side, cycle in old._cycles.built().items():
            if cycle.matrix is self._setup.blocks[side].matrix:
                self._cycles.put(side, cycle)
        try:
            return choice.origin(self)
        except ValueError:  # as for multigrid, if the diagonal now has a zero
            return None

    @property
    def _outline(self) -> tuple[Any, ...]:
        setup = self._setup
        return *self._named, *map(type, setup.blocks), *map(numbers.is_zero, setup.shifts)

    def for_transpose(self, old: "Repertoire", choice: Choice, conjugate: bool) -> Choice:
        """The same choice, whose plan shares the factors."""
        for side, cycle in old._cycles.built().items():
            self._cycles.put(side, cycle.transposed(conjugate, self._setup.surroundings(side)))
        own = choice.origin(self)
        self._originals[own.name] = choice, conjugate
        return own

    @property
    def suits_given_blocks(self) -> bool:
        """Whether that is plain without ranking all the plans."""
        forecaster = self._forecaster
        if forecaster.size < FEW_UNKNOWNS or self._setup.has_pins:
            return True
        if any(self._named):
            return all(self._named) or forecaster.is_solved(self._named.index(None))
        if not forecaster.is_cut:
            return self._setup.is_direct and not any(b.pending for b in self._setup.blocks)
        if forecaster.entries < _FEW_ENTRIES or not any(b.pending for b in self._setup.blocks):
            return True
        cycles = costs.of_mesh_multigrid(forecaster.entries, forecaster.size)
        return self.as_given.total < _DEAR * cycles.total(2 * costs.EXTRA_CYCLES)

    def _made(self, name: str, make: Callable[[], Plan]) -> Plan:
        if name in self._originals:
            make = partial(_transposed, *self._originals[name])
        try:
            return self._plans.get(name, make)
        except OutOfRangeError:
            raise UnavailableError("beyond the range of doubles") from None

    # In the user's fields

    def _on(self, setup: Setup, forecast: Callable[[], Forecast], origin: _Origin) -> Choice:
        name = setup.words or "no block solves"
        make = partial(self._made, name, partial(self._plan, setup))
        return Choice(name, setup, make, forecast, origin)

    def _plan(self, setup: Setup) -> Plan:
        setup.prepare()
        for block in setup.blocks:
            if block.condition > WORST_CONDITION and not (self._is_wide or block.given.named):
                raise singular_block(block.name)
        return Plan(setup, setup.words)

    @property
    def as_given(self) -> Choice:
        by_multigrid = isinstance(self._named[0], AMG), isinstance(self._named[1], AMG)
        forecast = partial(self._forecaster.blocks, by_multigrid)
        choice = self._on(self._setup, forecast, attrgetter("as_given"))
        choice.least_steps = _STEPS_FOR_A_CUT if self._forecaster.is_cut else choice.least_steps
        return choice

    def _ways(self, side: int) -> list[bool]:
        """Whether to use multigrid for this block: each answer that is open."""
        if self._named[side] or not self._forecaster.is_solved(side):
            return [isinstance(self._named[side], AMG)]
        traits = self._forecaster.traits(side)
        is_worthwhile = traits.size >= FEW_UNKNOWNS and traits.matrix.nnz > traits.size
        return [False, True] if is_worthwhile and traits.has_definite_diagonal else [False]

    def _with_multigrid(self, setup: Setup, side: int) -> Setup:
        if self._named[side]:
            return setup
        cycle = self._cycles.get(side, lambda: setup.with_built_in(side, _CYCLE).blocks[side])
        return setup.with_block(side, cycle)

    def by_fields(self) -> list[Choice]:
        """The blocks themselves, and then the approximations of the Schur complement."""
        choices = [self.as_given, *self._whole_multigrid()]
        has_schur = any(isinstance(named, Schur) for named in self._named)
        is_bare = not self._forecaster.is_weakly_coupled and 0 in self._setup.shifts
        for ways in itertools.product(self._ways(0), self._ways(1)):
            is_new = any(way and not named for way, named in zip(ways, self._named, strict=True))
            if is_new and not (has_schur or is_bare):
                choices.append(self.with_cycles(ways))
        names = {choice.name for choice in choices}
        return choices + [choice for choice in self._with_schur() if choice.name not in names]

    def with_cycles(self, ways: tuple[bool, bool]) -> Choice:
        setup = self._setup
        for side in itertools.compress(range(2), ways):
            setup = self._with_multigrid(setup, side)
        forecast = partial(self._forecaster.blocks, ways)
        return self._on(setup, forecast, methodcaller("with_cycles", ways))

    def with_complement(self, leading: int, by_multigrid: bool, settings: Schur) -> Choice:
        setup = self._with_multigrid(self._setup, leading) if by_multigrid else self._setup
        return self._on(
            setup.with_built_in(1 - leading, settings),
            partial(self._forecaster.schur, by_multigrid, settings.approximation),
            methodcaller("with_complement", leading, by_multigrid, settings),
        )

    def _with_schur(self) -> Iterator[Choice]:
        forecaster, leading = self._forecaster, self._forecaster.leading
        named, complement = self._named[1 - leading], forecaster.complement
        if complement is None or isinstance(self._named[leading], Schur):
            return
        wish = named or (None if forecaster.is_weakly_coupled else Schur())
        if not isinstance(wish, Schur):
            return
        approximations = APPROXIMATIONS[1:] if complement.is_sparse else ["diagonal"]
        if wish.approximation != "auto":
            approximations = [wish.approximation]
        for by_multigrid, approximation in itertools.product(self._ways(leading), approximations):
            settings = replace(wish, approximation=approximation)
            yield self.with_complement(leading, by_multigrid, settings)

    # In other blocks

    def _regrouped(
        self, name: str, make: Callable[[], Plan], forecast: Callable[[], Forecast], origin: _Origin
    ) -> Choice:
        made = partial(self._made, name, make)
        return Choice(name, self._splits.fields_for(made), made, forecast, origin)

    def splits(self) -> list[Choice]:
        """Bisections, and then the factors of the whole matrix. None if a solve was asked for."""
        if any(self._named):
            return []
        choices = list(map(self.bisection, range(_BISECTIONS if self._forecaster.size > 1 else 0)))
        return choices if self._setup.is_direct else [*choices, self.direct()]

    def bisection(self, number: int) -> Choice:
        choice = self._regrouped(
            f"graph bisection {number + 1}" if number else "graph bisection",
            partial(self._splits.bisection, number),
            self._forecaster.bisection,
            methodcaller("bisection", number),
        )
        choice.is_variant = number > 0
        return choice

    def direct(self) -> Choice:
        name, forecast = "lu for the whole matrix", self._forecaster.bisection
        choice = self._regrouped(name, self._splits.whole, forecast, methodcaller("direct"))
        choice.is_final = True
        return choice

    def one_cycle(self) -> Choice:
        name, forecast = "multigrid (amg) for the whole matrix", self._forecaster.whole_multigrid
        make = partial(self._splits.multigrid, _CYCLE)
        return self._regrouped(name, make, forecast, methodcaller("one_cycle"))

    def _whole_multigrid(self) -> list[Choice]:
        """For a cut through a mesh, whose blocks have nothing that the whole matrix lacks."""
        forecaster = self._forecaster
        if any(self._named) or not forecaster.is_cut or forecaster.size < FEW_UNKNOWNS:
            return []
        return [self.one_cycle()] if forecaster.whole.has_definite_diagonal else []


def _transposed(choice: Choice, conjugate: bool) -> Plan:
    (plan := choice.make().transposed(conjugate)).setup.prepare()
    return plan
