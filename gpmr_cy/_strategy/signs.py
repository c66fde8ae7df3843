"""The inertia of a system, from the factors that its solves use where it has such."""

from .._data.matrices import Matrix
from .._factors.inertia import Inertia, inertia, is_hermitian
from .._solver.job import Job
from .features import Features
from .plan_cache import PlanCache


def inertia_of(job: Job) -> Inertia:
    if not all(isinstance(operand, Matrix) for operand in job.setup.blocks_and_couplings):
        raise TypeError("the inertia needs the entries of K, which is an operator")
    plans = job.plans if isinstance(job.plans, PlanCache) else None
    matrix = (plans.features if plans else Features(job.setup)).whole_block().entries.as_scipy()
    if not is_hermitian(matrix):
        raise ValueError(
            "K is not Hermitian, so it has no inertia. If a row of blocks has the opposite sign, "
            "negate it; or if K should be Hermitian, give (K + K.conj().T) / 2"
        )
    factors = plans and plans.whole_factors()
    return inertia(matrix, factors.factors() if factors else None)
