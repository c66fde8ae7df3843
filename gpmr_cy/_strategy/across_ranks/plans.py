"""The planner's plans for a system across ranks, each built on PETSc when it is tried."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import cast

from ..._blocks import AMG, LU, FieldSplit, Identity, Specification, WholeFactors
from ..._cache import Cache
from ..._operators.regrouping import Joining, Plan
from ..._operators.setup import WHOLE_MATRIX, Setup
from ..._operators.system import Units
from ..._ranks.engines import MissingPackageError
from ..._ranks.setups import alone, setup_for
from ..._ranks.solves import RankSolve
from ..._solver.plans import Candidate, PlanSource, UnavailableError
from .. import planner
from ..constraints import Constraints
from ..estimates import Tree, work_of
from .features import RankFeatures


class RankPlans(PlanSource):
    """Wherever the planner would split the matrix anew, PETSc's factors of all of it are taken."""

    last_resort = None

    def __init__(self, setup: Setup, features: RankFeatures, constraints: Constraints):
        self._setup, self.features, self.constraints = setup, features, constraints
        self.proven: Tree | None = None
        self.missing: MissingPackageError | None = None
        """What has kept a plan from being built."""
        self._failed: set[Tree] = set()
        self._plans: Cache[Hashable, Plan] = Cache()

    def candidates(self, columns: int = 1) -> Iterator[Candidate]:
        features, constraints, first = self.features, self.constraints, self.proven
        if first is None:
            *refuted, first = planner.up_to_first(features, constraints)
            self._failed.update(refuted)
            features.keep_only(first)
        seen: set[Tree] = set()
        for tree in planner.plans(features, constraints, [first], self._failed):
            if (plan := self._buildable(tree)) not in seen:
                seen.add(plan)
                work = partial(work_of, plan, features, constraints.given)
                is_final = plan == WholeFactors() or not planner.has_choices(features, constraints)
                yield Candidate(plan, partial(self._describe, plan), work, is_final=is_final)

    def _buildable(self, plan: Tree) -> Specification:
        is_exact_solve = plan == FieldSplit(LU(), Identity()) and 0 in self.features.sizes
        return plan if isinstance(plan, FieldSplit | AMG) and not is_exact_solve else WholeFactors()

    def _describe(self, plan: Specification) -> str:
        if not isinstance(plan, FieldSplit):
            return plan.describe(WHOLE_MATRIX)
        return ", ".join(part.describe(*names) for part, names in self._named(plan.parts))

    def _named(self, parts: Sequence[Specification]) -> Iterator[tuple[Specification, list[str]]]:
        for part, block in zip(parts, self._setup.blocks, strict=True):
            if part != Identity():
                yield part, [WHOLE_MATRIX] if 0 in self.features.sizes else block.field_names

    def system_for(self, candidate: Candidate) -> tuple[Setup, Units | None]:
        plan = candidate.specification
        return self._draft(plan) if isinstance(plan, FieldSplit) else self._setup, None

    def _draft(self, plan: FieldSplit) -> Setup:
        built = self._plans.built().get(plan)
        return built.setup if built else self.features.with_solves(plan)

    def build(self, candidate: Candidate) -> Plan:
        plan = cast(Specification, candidate.specification)
        try:
            return self._plans.get(plan, partial(self._build, plan))
        except MissingPackageError as error:
            self.missing = error
            raise UnavailableError from error

    def _build(self, plan: Specification) -> Plan:
        if isinstance(plan, FieldSplit):
            setup, halves, words = self._draft(plan), None, self._describe(plan)
        else:
            setup = setup_for(alone(self.features.whole_matrix), (plan, None))
            halves, words = Joining(self._setup.sizes[0]), plan.describe(WHOLE_MATRIX)
        setup.prepare()
        engines = (solve.engine.words for solve in setup.solves if isinstance(solve, RankSolve))
        return Plan(setup, f"{words}, on PETSc ({'; '.join(filter(None, engines))})", halves)

    def remember(self, candidate: Candidate, iterations: int, failed: Sequence[Candidate]) -> None:
        self._failed.update(cast(Tree, one.specification) for one in failed)
        self.proven = plan = cast(Tree, candidate.specification)
        self._plans.keep_only(plan)
        self.features.keep_only(plan)

    def always_starts_with(self, candidate: Candidate) -> bool:
        return candidate.specification == self.proven

    @property
    def is_settled(self) -> bool:
        return self.proven is not None
