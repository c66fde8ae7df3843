"""The plans of one operator. Each is built when it is tried, and the one that works is kept."""

import contextlib
import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from .. import _watch as watch
from .._blocks import (
    AMG,
    LU,
    EarlierFactors,
    FieldSplit,
    PseudoInverse,
    Specification,
    WholeFactors,
)
from .._cache import Cache, Once
from .._data.arrays import OutOfRangeError
from .._data.matrices import Matrix, are_about_as_many
from .._factors import WORST_CONDITION, Factorised, NaturalSizes, SingularBlockError, singular_block
from .._operators.block_operator import setup_of
from .._operators.regrouping import Joining, Plan
from .._operators.setup import WHOLE_MATRIX, Setup
from .._operators.system import Units
from .._operators.whole import for_block
from .._partition.partition import regrouping
from .._partition.splits import Bisection, ConstraintSplit, PermutedSplit, Splitter
from .._solver.events import Reason
from .._solver.plans import Candidate, PlanSource, UnavailableError
from .._solver.switching import SETTLING_STEPS
from .._types import Array
from . import planner
from .constraints import Constraints
from .estimates import Tree, work_of
from .features import Features
from .kinds import is_cut
from .reuse import Experience
from .thresholds import PATIENCE_WITH_A_CUT


def has_entries(setup: Setup) -> bool:
    """Whether plans can be made for it: of matrices alone, with no solve of the user's own."""
    are_matrices = all(isinstance(operand, Matrix) for operand in setup.operands)
    return are_matrices and not (setup.specification.operands or setup.is_distributed)


def _describe(plan: Tree, setup: Setup, given: Tree) -> str:
    if isinstance(plan, FieldSplit):
        return setup.describe(None if plan == given else plan) or "no block solves"
    return plan.describe(WHOLE_MATRIX) if isinstance(plan, Specification) else plan.describe()


class PlanCache(PlanSource):
    """It has a copy of the set-up, which refers to it: a cycle would hold on to the factors."""

    def __init__(self, setup: Setup, constraints: Constraints, before: "PlanCache | None" = None):
        self._setup, self.constraints = replace(setup), constraints
        self.features = Features(self._setup)
        self._has_choices = planner.has_choices(self.features, constraints)
        self.proven: Tree | None = None
        """The plan that has worked for this system, or for one that it was made from."""
        self._original: tuple[PlanCache, Tree, bool] | None = None  # of a transpose
        self._plans: Cache[Hashable, Plan] = Cache()
        self._drafts: Cache[Hashable, Setup] = Cache()
        self._sizes: Cache[tuple[Tree, int], NaturalSizes | None] = Cache()
        self._splitter: Once[Splitter] = Once()
        self._served: Candidate | None = None  # with the work that it takes once it is built
        self._experience: Experience = Experience(
            self.features, constraints, before._experience if before else None
        )

    # What to try

    def candidates(self, columns: int = 1) -> Iterator[Candidate]:
        known = [self.proven] if self.proven else []
        if isinstance(self.proven, EarlierFactors):
            known.append(WholeFactors())
        if not known:  # later solves must not turn to a plan that was refuted before the first
            *refuted, opening = planner.up_to_first(self.features, self.constraints)
            known, self._experience.failed = [opening], self._experience.failed | {*refuted}
            if refuted:  # their levels would take memory from the factors
                self.features.keep_only(opening)
        plans = planner.plans(self.features, self.constraints, known, self._experience.failed)
        first = self._candidate(next(plans))
        if (experience := self._experience).may_leave(first) and (
            self._has_whole_factors or experience.calls_for_factors(first, columns)
        ):
            yield replace(self._candidate(WholeFactors()), is_optional=experience.solves > 0)
            plans = (plan for plan in plans if plan != WholeFactors())
        yield first
        with contextlib.suppress(OutOfRangeError):  # there are no estimates beyond doubles
            yield from map(self._candidate, plans)

    @property
    def _has_whole_factors(self) -> bool:
        """As when its transpose has come to them first."""
        owner = self._original[0] if self._original else self
        return WholeFactors() in owner._plans.built()

    def _candidate(self, plan: Tree) -> Candidate:
        if (served := self._served) and served.specification is plan:
            return served
        features, constraints, given = self.features, self.constraints, self.constraints.given
        describe = partial(_describe, plan, self._setup, given)
        terms = plan, describe, partial(work_of, plan, features, given)
        if isinstance(plan, WholeFactors):
            return Candidate(*terms, is_direct=True)
        if isinstance(plan, EarlierFactors):
            return Candidate(
                *terms, patience=1, most_steps=self._experience.steps_with(plan.factors)
            )
        is_bisected = planner.is_bisected(features, constraints)
        is_first_cut = plan == Bisection() if is_bisected else plan == given and is_cut(features)
        is_kept = plan == given and constraints.keeps_blocks  # even if whole factors are cheaper
        return Candidate(
            *terms,
            rival=partial(work_of, Bisection(), features, given) if is_kept else None,
            patience=PATIENCE_WITH_A_CUT if is_first_cut else SETTLING_STEPS,
            is_variant=isinstance(plan, Bisection) and plan.number > 0,
            is_final=isinstance(plan, LU | PseudoInverse) or not self._has_choices,
            needs_shortage=is_bisected and isinstance(plan, AMG | ConstraintSplit),
        )

    @property
    def last_resort(self) -> Candidate | None:
        is_open = not (any(self.constraints.is_requested) or self.constraints.is_wide)
        return self._candidate(PseudoInverse()) if is_open else None

    @property
    def is_settled(self) -> bool:
        return bool(self.proven) or not self._has_choices

    def always_starts_with(self, candidate: Candidate) -> bool:
        return candidate.specification is self.proven and not self._experience.may_leave(candidate)

    def remember(self, candidate: Candidate, iterations: int, failed: Sequence[Candidate]) -> None:
        self._experience.note(candidate, iterations, failed)
        if failed or self._experience.solves == 1 or candidate.specification != self.proven:
            self._keep_only(cast(Tree, candidate.specification))
        elif not (candidate.is_optional or isinstance(self.proven, EarlierFactors)):
            self._served = candidate

    def _keep_only(self, plan: Tree) -> None:
        """Let go of all other plans, and of all that went into finding this one."""
        self.proven, self._served = plan, None
        if plan != WholeFactors():
            self.features.forget_factors()
        self._sizes.keep_only((plan, 0), (plan, 1))
        self._plans.keep_only(plan)
        self._drafts.keep_only(plan)
        self.features.keep_only(plan)
        self._splitter = Once()

    # Building

    def system_for(self, candidate: Candidate) -> tuple[Setup, Units | None]:
        plan = cast(Tree, candidate.specification)
        if isinstance(plan, FieldSplit):
            return self._draft(plan), None
        return self._setup, partial(self._natural_sizes, plan)

    def build(self, candidate: Candidate) -> Plan:
        plan = cast(Tree, candidate.specification)
        return self._built_in_passing(plan) if candidate.is_optional else self._built(plan)

    def _built_in_passing(self, plan: Tree) -> Plan:
        """In half of the time that is left, and at one try for all the columns."""
        if plan in self._experience.failed:
            raise UnavailableError
        terms = watch.current().copy()
        terms.deadline = time.perf_counter() + terms.seconds_left / 2
        try:
            with terms.active():
                return self._built(plan)
        except watch.OutOfTimeError:
            self._experience.failed |= {plan}
            raise UnavailableError(Reason.TOO_SLOW) from None

    def whole_factors(self) -> Factorised | None:
        """Those that later solves then use, if they may be a plan and can be built."""
        if not self.constraints.allows_direct:
            return None
        try:
            plan = self._built(WholeFactors())
        except (SingularBlockError, UnavailableError):
            return None
        if plan.setup.has_pins:
            return None
        if WholeFactors() not in self._experience.failed:
            self._keep_only(WholeFactors())
        return plan.setup.solves[0].factors

    def _built(self, plan: Tree) -> Plan:
        return self._plans.get(plan, partial(self._build, plan))

    def _build(self, plan: Tree) -> Plan:
        if plan != WholeFactors():
            self.features.forget_factors()
        if isinstance(plan, FieldSplit):
            return self._by_fields(plan)
        if self._original and plan in (self._original[1], WholeFactors()):
            original, _, conjugate = self._original
            (built := original._built(plan).transposed(conjugate)).setup.prepare()
            return built
        matrix, may_pin = self.features.whole_block().entries, not self.constraints.is_wide
        splitter = self._splitter.get(partial(Splitter, matrix, self._setup.lineage, may_pin))
        if isinstance(plan, PermutedSplit):
            return self._permuted(plan, splitter)
        return self._for_whole_matrix(plan, splitter)

    def _draft(self, plan: FieldSplit) -> Setup:
        """The user's system with these solves, which have done no work yet. Plans share them."""
        if plan == self._setup.specification:
            return self._setup
        return self._drafts.get(plan, partial(self.features.with_solves, plan))

    def _by_fields(self, plan: FieldSplit) -> Plan:
        """A block that is singular in doubles is refused, unless the user has asked for it."""
        (setup := self._draft(plan)).prepare()
        for side, condition in enumerate(setup.conditions):
            is_excused = self.constraints.is_wide or setup.is_requested[side]
            if condition > WORST_CONDITION and not is_excused:
                raise singular_block(setup.blocks[side].name)
        return Plan.as_given(setup)

    def _permuted(self, plan: PermutedSplit, splitter: Splitter) -> Plan:
        if isinstance(plan, Bisection):
            split = splitter.split(plan)
            setup = setup_of(split.operator).with_requests([plan.parts.first, plan.parts.second])
        else:
            split, regrouped = self.features.by_constraints()
            setup = regrouped.with_solves(plan.parts)
        setup.prepare()
        description = plan.describe(split.strategy) if isinstance(plan, Bisection) else None
        halves, has_pins = regrouping(split, self._setup.sizes[0]), splitter.has_pins
        return Plan(setup, description or setup.describe(), halves, split.strategy, has_pins)

    def _for_whole_matrix(self, plan: Specification, splitter: Splitter) -> Plan:
        block, is_singular = self.features.whole_block(), plan == PseudoInverse()
        if plan.is_exact and splitter.was_too_large:
            raise UnavailableError
        if plan == LU() and splitter.has_pins:
            block, is_singular = replace(block, matrix=splitter.bisections.regular), True
        if plan == WholeFactors():
            setup = self.features.whole_factors()
        else:
            setup = for_block(block, None if plan == LU() else plan)
        setup.prepare()
        setup.solves[0].prepared()
        halves = Joining(self._setup.sizes[0])
        return Plan(setup, setup.describe(), halves, "whole", is_singular)

    def _natural_sizes(self, plan: Tree, side: int) -> NaturalSizes | None:
        """Of the user's unknowns, from the solves of a plan that has other halves."""
        block, response = self._setup.blocks[side], partial(self._response, plan, side)
        find = partial(block.natural_sizes, response)
        return self._sizes.get((plan, side), find) if self.features.is_solved[side] else None

    def _response(self, plan: Tree, side: int) -> Array | None:
        """If that plan could not be built, the one that has taken its place responds."""
        known = self._plans.built()
        try:
            built = known.get(plan) or next(reversed(known.values()), None) or self._built(plan)
        except (SingularBlockError, OutOfRangeError, UnavailableError):
            return None
        halves = [solve.response() for solve in built.setup.solves if solve.block.size]
        if any(half is None for half in halves) or built.regrouping is None:
            return None
        return built.regrouping.in_half(side, np.concatenate(cast(list[Array], halves)))

    # For related systems

    @property
    def _inherited(self) -> Tree | None:
        """The plan that they start with. A pseudo-inverse is too expensive for that."""
        return None if self.proven == PseudoInverse() else self.proven

    def for_values(self, setup: Setup) -> "PlanCache | None":
        """A cache that starts with the plan that has worked here, unless the system has changed in
        more than its values."""
        constraints = replace(
            self.constraints, given=setup.specification, is_requested=setup.is_requested
        )
        if not (self._inherited and constraints == self.constraints and has_entries(setup)):
            return None
        heir, old = PlanCache(setup, constraints, before=self), self.features
        are_alike = all(map(are_about_as_many, heir.features.entries, old.entries))
        if not (are_alike and heir.features.is_zero == old.is_zero):
            return None
        for (side, part), solve in self.features.solves.built().items():
            if solve.block is setup.blocks[side] and not part.depends_on_system:
                heir.features.solves.put((side, part), solve)
        try:
            if isinstance(self.proven, FieldSplit):
                heir._draft(self.proven)
        except ValueError:  # as for multigrid, if the diagonal now has a zero
            return None
        heir.proven = self.proven
        if isinstance(self.proven, WholeFactors | EarlierFactors):
            heir._follow(self)
        return heir

    def _follow(self, old: "PlanCache") -> None:
        """Start from the factors that it has solved with, if they are worth a try."""
        factors = old.proven.factors if isinstance(old.proven, EarlierFactors) else None
        self.proven = WholeFactors()
        if built := old._plans.built().get(WholeFactors()):
            if self._setup.is_same(old._setup):
                return self._plans.put(WholeFactors(), built)
            factors = built.setup.solves[0].factors
        if factors and self._experience.is_worth_trying(factors):
            self.proven = EarlierFactors(factors)

    def for_transpose(self, setup: Setup, conjugate: bool) -> "PlanCache | None":
        """A cache that starts with the plan that has worked here, and shares its factors."""
        if not (plan := self._inherited):
            return None
        heir = PlanCache(setup, self.constraints)
        heir.proven, heir._original = plan, (self, plan, conjugate)
        if isinstance(plan, EarlierFactors):
            heir.proven = plan.transposed(conjugate)
        for (side, part), solve in self.features.solves.built().items():
            heir.features.solves.put(
                (side, part), solve.transposed(conjugate, setup.surroundings[side])
            )
        return heir
