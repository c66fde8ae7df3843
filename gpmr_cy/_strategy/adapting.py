"""From a system and the options to a job that may choose its plans, and checks its fields."""

from collections.abc import Sequence
from dataclasses import replace

from .._data.limits import check_flag
from .._data.matrices import Matrix
from .._operators.setup import Setup
from .._solver.algorithms import Algorithm, gpmr_keeping, one_sided_if_unequal
from .._solver.field_errors import Halves
from .._solver.job import Job
from .._solver.options import Options
from .features import Features
from .plan_cache import PlanCache, has_entries
from .planner import Constraints, is_cut
from .thresholds import FEW_UNKNOWNS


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
        job = replace(job, algorithm=one_sided_if_unequal(job.algorithm, options))
    if not has_entries(setup):
        return job
    bits = options.bits or setup.precision.bits
    constraints = Constraints(
        given=setup.specification,
        is_requested=setup.is_requested,
        prefers_exact=bits > 53 or options.interface is True or not job.algorithm.uses_interface,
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

    return replace(job, plans=setup.plans.get(constraints, new_cache))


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
    return replace(job, halves=Halves.FIELDS if are_fields else Halves.CUT)
