"""What to tell a user whose solve did not converge."""

from .._data.numbers import scientific
from .driver import Run
from .result import Result, Status

_CHECK_THE_MODEL = (
    "Check the boundary conditions and the constraints; or if the matrix is only ill-conditioned, "
    "raise the precision"
)
_INCONSISTENT = (
    "The matrix is singular to working precision, and the right-hand side is inconsistent with "
    f"it. {_CHECK_THE_MODEL}"
)

_LIMITS = {
    Status.MAX_ITERATIONS: "it reached maxiter. Raise maxiter",
    Status.MAX_TIME: "it reached max_time. Raise max_time",
    Status.STAGNATED: "its restarts proved too slow. Raise restart or max_memory",
}


def complaint(result: Result, run: Run, is_inconsistent: bool | None) -> str | None:
    """None if the user stopped the solve, or if it converged and left no field in doubt.

    `is_inconsistent` is None if that could not be tested.
    """
    if result.converged and result.error_estimates and (limit := _limit_on_fields(run)) in _LIMITS:
        x, y = map(scientific, result.error_estimates)
        return (
            f"{result.method} met the tolerance, but a field is still in doubt: the relative "
            f"errors of x and y are estimated at {x} and {y}. It was reducing them when "
            f"{_LIMITS[limit]}."
        )
    if result.status is Status.MAX_ITERATIONS:
        cause = "it reached maxiter. Raise maxiter, or go on from this result with x0 and y0"
    elif result.status is Status.MAX_TIME:
        cause = "it reached max_time. Raise max_time, or go on from this result with x0 and y0"
    elif result.status is Status.NON_FINITE:
        cause = "NaN or infinity appeared. Check the operators, the block solves and the scaling"
    elif result.status is not Status.STAGNATED:
        return None
    elif is_inconsistent:
        cause = f"it stagnated. {_INCONSISTENT}"
    elif run.best.is_at_floor:
        cause = _at_floor(result, run)
    else:
        cause = f"it stagnated. {_stagnation_remedy(run, is_inconsistent is None)}"
    figures = (
        f"The residual norm is {scientific(result.residual_norm)} after {result.iterations} "
        f"iterations, and the tolerance is {scientific(result.tolerance)}."
    )
    if result.residual_norm <= result.tolerance and run.best.verifier.hidden_error(
        run.best.checked
    ):
        figures += (
            " That norm hides the rows in small units: the backward error is "
            f"{scientific(result.backward_error)}."
        )
    if (plans := run.plans) and plans.left and plans.plan:
        figures += (
            f" It tried {'; '.join(map(str, plans.left))}; and ended with {plans.description}."
        )
    return f"{result.method} did not converge: {cause}. {figures}"


def _limit_on_fields(run: Run) -> Status | None:
    """What ended the run while the error of a field was still in doubt."""
    best, stop = run.best, run.stopped_by
    if not (best.field_errors and best.field_errors.reduction(best.checked)):
        return None
    is_short = best.size / best.verifier.rhs_size > best.verifier.goal_for_fields
    return stop if is_short or stop in (Status.MAX_ITERATIONS, Status.MAX_TIME) else None


def _at_floor(result: Result, run: Run) -> str:
    name = result.precision
    precision = f"{name} precision" if isinstance(name, str) else f"a precision of {name} bits"
    # Rows in small units may stop short of that, once their backward error meets the tolerance.
    is_exact = result.backward_error <= run.best.rounding_level
    noise = scientific(run.best.shown(run.best.checked.noise))
    cause = (
        f"the {'answer' if is_exact else 'residual norm'} is as good as {precision} allows, but "
        f"the tolerance is below the level of rounding, {noise}"
    )
    if result.residual_norm <= result.tolerance:
        cause += ", so products with operators cannot prove that it is met"
    error = scientific(result.backward_error)
    return f"{cause}. The backward error is {error}. Raise rtol or the precision"


def _stagnation_remedy(run: Run, is_untested: bool) -> str:
    if run.best.is_near_rounding:
        return "The tolerance is near the level of rounding: raise rtol or the precision"
    plans, system, cycle_length = run.plans, run.best.system, run.history.cycle_length
    if plans and plans.is_hopeless:
        return f"Nothing that fits in memory converges, and {plans.shortage}"
    has_other_solves = system.units or (plans and plans.left)
    solves = () if system.setup.is_direct or has_other_solves else system.setup.solves
    if fault := next(filter(None, (one.diagnosis(system.backend.eps) for one in solves)), None):
        return fault
    is_singular = run.seems_singular
    if cycle_length is not None and not system.setup.has_pins:
        return f"Cycles of {cycle_length} steps are too short: raise restart or max_memory"
    if any(system.recoveries) and not is_singular:
        return (
            "If a block solve is inexact, give the block as well; else the system may be singular"
        )
    doubt = ", and the right-hand side may be inconsistent with it" if is_untested else ""
    if is_singular:
        return f"The matrix is singular to working precision{doubt}. {_CHECK_THE_MODEL}"
    return f"The matrix is too ill-conditioned, or singular{doubt}: raise the precision"
