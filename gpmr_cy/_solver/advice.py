"""What to tell a user whose solve did not converge."""

from .._data.numbers import scientific
from .result import Result, Status
from .run import Run


def complaint(result: Result, run: Run) -> str | None:
    """None if the solve converged, or if the user stopped it."""
    if result.status is Status.MAX_ITERATIONS:
        cause = "it reached maxiter. Raise maxiter, or go on from this result with x0 and y0"
    elif result.status is Status.MAX_TIME:
        cause = "it reached max_time. Raise max_time, or go on from this result with x0 and y0"
    elif result.status is Status.NON_FINITE:
        cause = "NaN or infinity appeared. Check the operators, the block solves and the scaling"
    elif result.status is Status.STAGNATED:
        cause = f"it stagnated. {_stagnation_remedy(run)}"
    else:
        return None
    return (
        f"{result.method} did not converge: {cause}. The residual norm is "
        f"{scientific(result.residual_norm)} after {result.iterations} iterations, "
        f"and the tolerance is {scientific(result.tolerance)}."
    )


def _stagnation_remedy(run: Run) -> str:
    near_rounding = run.norm <= 100 * run.backend.eps * run.system.norm(run.rhs)
    if near_rounding:
        return "The tolerance is at the level of rounding: raise rtol or the precision"
    setup = run.system.setup
    blocks = [block for block, shift in zip(setup.blocks, run.system.shifts, strict=True) if shift]
    faults = (block.diagnosis(run.backend.eps) for block in setup.blocks if not setup.is_direct)
    if fault := next(filter(None, faults), None):
        return fault
    if run.cycle_length is not None:
        return f"Cycles of {run.cycle_length} steps are too short: raise restart or max_memory"
    if not all(block.can_multiply for block in blocks):
        return (
            "If a block solve is inexact, give the block as well; else the system may be singular"
        )
    return "The system is singular or too ill-conditioned: raise rtol or the precision, or scale it"
