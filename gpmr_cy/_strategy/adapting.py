"""From a system and the options to a job that may choose its plans, and checks its fields."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from .._blocks import AMG, FieldSplit
from .._blocks.multigrid import beats_factors
from .._data.arrays import OutOfRangeError
from .._data.limits import check_flag
from .._data.matrices import Matrix
from .._operators.setup import Setup
from .._solver.algorithms import Algorithm, gpmr_keeping, one_sided_if_unequal
from .._solver.field_errors import Halves
from .._solver.job import Job
from .._solver.options import Options
from .constraints import Constraints
from .features import Features
from .kinds import has_expensive_factors, is_cut
from .plan_cache import PlanCache, has_entries
from .thresholds import FEW_UNKNOWNS, SURELY_LEFT


def algorithm_for(keep: int, adapt: bool, options: Options) -> Algorithm:
    check_flag(adapt, "adapt")
    algorithm = gpmr_keeping(keep, options)
    is_the_papers = not (adapt or options.scale)  # iterate for iterate, even for columns
    return replace(algorithm, shares_columns=False) if is_the_papers else algorithm


def adaptive(
    job: Job,
    transposes: Sequence[tuple[Setup, bool]] = (),
    has_fields: bool = True,
    allows_inexact: bool = True,
    keeps_blocks: bool = True,
) -> Job:
    """The same job, with whatever freedom its system leaves. A plan that has worked for one of its
    `transposes`, conjugated or not, comes first. The flags are those of `Constraints`."""
    setup, options = job.setup, job.options
    has_blocks = any(block.matrix for block in setup.blocks) or any(setup.is_requested)
    if has_blocks and allows_inexact and not setup.is_distributed:
        job.algorithm = one_sided_if_unequal(job.algorithm, options)
    bits = options.bits or setup.precision.bits
    prefers_exact = bits > 53 or options.interface is True or not job.algorithm.uses_interface
    if not has_entries(setup):
        is_open = setup.is_requested.count(False) == 1 and not setup.is_distributed
        return _with_cheaper_default(job) if is_open and not prefers_exact else job
    constraints = Constraints(
        given=setup.specification,
        is_requested=setup.is_requested,
        prefers_exact=prefers_exact,
        is_wide=bits > 53,
        has_fields=has_fields,
        allows_inexact=allows_inexact,
        keeps_blocks=keeps_blocks,
    )

    def new_cache() -> PlanCache:
        for other, conjugate in transposes:
            theirs: PlanCache | None = other.plans.built().get(constraints)
            if heir := theirs and theirs.for_transpose(setup, conjugate):
                return heir
        return PlanCache(setup, constraints)

    job.plans = setup.plans.get(constraints, new_cache)
    return job


def _with_cheaper_default(job: Job) -> Job:
    with (job.watch or job.options.new_watch()).active():
        cheaper = job.setup.cheaper.get(partial(_without_expensive_factors, job.setup))
    return replace(job, setup=cheaper) if cheaper else job


def _without_expensive_factors(setup: Setup) -> Setup | None:
    """Beside a solve of the user's own there is no other plan to move on to. So the open block gets
    multigrid only if that passes its trial."""
    side, features = setup.is_requested.index(False), Features(setup)
    if features.is_factorised[side] or features.has_thin_couplings or features.has_pins:
        return None
    with contextlib.suppress(OutOfRangeError):
        block = features.blocks[side]
        is_promising = has_expensive_factors(block) and beats_factors(block)
        if is_promising and features.left_in_block(side, AMG(), SURELY_LEFT) < SURELY_LEFT:
            parts = list(setup.specification.parts)
            parts[side] = AMG()
            return features.with_solves(FieldSplit(*parts))
    return None


def with_field_check(job: Job) -> Job:
    """The same job, which estimates the error of each half if those are fields.

    That does not depend on who chose the solves. Operators do not show a cut, but a solve that may
    be inexact is made for a field.
    """
    setup = job.setup
    if sum(setup.sizes) < FEW_UNKNOWNS or setup.is_undivided or setup.is_distributed:
        return job
    if setup.blocks[0].fields:
        are_fields = True
    elif isinstance(setup.couplings.A, Matrix) and isinstance(setup.couplings.B, Matrix):
        features = job.plans.features if isinstance(job.plans, PlanCache) else Features(setup)
        are_fields = (features.has_blocks or any(setup.is_requested)) and not is_cut(features)
    else:
        are_fields = any(one.block.matrix and one.specification.operands for one in setup.solves)
    job.halves = Halves.FIELDS if are_fields else Halves.CUT
    return job
