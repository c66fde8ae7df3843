"""A system that stays on its ranks. No rank holds anything of the whole length."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..._blocks import Specification, WholeFactors
from ..._factors.inertia import Inertia
from ..._ranks.description import Description
from ..._ranks.features import RankBlock, RankHalves
from ..._ranks.setups import setup_for
from ..._ranks.spread import Spread
from ..._solver import field_errors
from ..._solver.algorithms import Algorithm
from ..._solver.job import Job
from ..._solver.options import Options, with_solutions
from ..._solver.plans import UnavailableError
from ..._solver.result import Result
from ..._types import Array
from ..constraints import Constraints
from ..explanation import listing
from ..thresholds import FEW_UNKNOWNS
from .arrangement import Arrangement
from .features import RankFeatures
from .local_results import RankAnswer, on_rows
from .plans import RankPlans


class Distributed:
    """`solves` has one for each field, or None. The flags are those of `Constraints`."""

    def __init__(
        self,
        K: Spread,
        about: Description,
        solves: Sequence[Specification | None],
        algorithm: Algorithm,
        adapts: bool,
        keeps_blocks: bool,
    ):
        self._team, self._algorithm, self._terms = K.team, algorithm, (adapts, keeps_blocks)
        self._order, blocks = Arrangement.of(K, about, solves, adapts)
        self._solves = self._order.solves
        self._null_vectors = [np.concatenate(self._order.halves(v)) for v in about.null_vectors]
        self._take(blocks, is_original=True)

    def _take(self, blocks: RankHalves, is_original: bool) -> None:
        self._blocks, (adapts, keeps_blocks) = blocks, self._terms
        setup = setup_for(blocks, self._solves, self._null_vectors)
        self._setup = setup = replace(setup, has_given_null_space=is_original)
        constraints = Constraints(
            given=setup.specification,
            is_requested=setup.is_requested if adapts else (True, True),
            has_fields=blocks.N.matrix.size > 0,
            keeps_blocks=keeps_blocks,
        )
        self._plans = RankPlans(setup, RankFeatures(setup, blocks), constraints)

    def solve(self, d: Array, z0: Array | None, options: Options) -> RankAnswer:
        order, plans = self._order, self._plans
        options = with_solutions(options, lambda halves: order.joined(*halves))
        job = Job(self._setup, self._algorithm, options, plans=plans)
        if plans.constraints.has_fields and plans.features.size >= FEW_UNKNOWNS:
            job.halves = field_errors.Halves.FIELDS
        try:
            outcome = job.solve(*order.halves(d), *(() if z0 is None else order.halves(z0)))
        except UnavailableError as error:
            raise plans.missing or error from None
        is_direct = outcome.plan.setup.solves[0].specification == WholeFactors()
        changes, warning = partial(self._changes, is_direct), outcome.warning
        if warning and plans.missing:
            warning = f"{warning} Note that {plans.missing}."
        return RankAnswer(on_rows(outcome.result, order.joined(*outcome.result), changes), warning)

    def _changes(self, is_direct: bool, result: Result) -> dict[str, Any]:
        errors = result.error_estimates and self._order.grouping.by_field(result.error_estimates)
        return {"direct": is_direct, "error_estimates": errors}

    def replaced(self, K: Spread) -> Self:
        return self._heir(self._order.blocks(K))

    def transposed(self, conjugate: bool) -> Self:
        M, A, B, N = self._blocks
        M, N = (RankBlock(one.name, one.matrix.transposed(conjugate), one.parts) for one in (M, N))
        (other := copy.copy(self))._solves = [s and s.transposed(conjugate) for s in self._solves]
        return other._heir(RankHalves(M, B.transposed(conjugate), A.transposed(conjugate), N))

    def _heir(self, blocks: RankHalves) -> Self:
        """It starts from the plan that has worked here."""
        (other := copy.copy(self))._take(blocks, is_original=False)
        old, new = self._plans, other._plans
        if (new.features.is_zero, new.constraints) == (old.features.is_zero, old.constraints):
            new.proven = old.proven
        return other

    def explain(self) -> str:
        features, ranks = self._plans.features, self._team.size
        first, second = features.sizes
        words = [f"{features.size:,} unknowns on {ranks} rank{'s' * (ranks > 1)}"]
        words += [f"in halves of {first:,} and {second:,}"] * (second > 0)
        words += ["moved into compact pieces"] * self._order.has_moved
        return "\n".join([", ".join(words), *listing(self._plans, self._plans.proven)])

    def inertia(self) -> Inertia:
        raise ValueError("the inertia needs the matrix on one rank: pass gather=True")
