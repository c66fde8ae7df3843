"""What to tell a user whose solve did not converge."""

from .._data.numbers import scientific
from .result import Result, Status
from .run import NEAR_ROUNDING, Run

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
    if result.converged and result.error_estimates and (limit := run.limit_on_fields) in _LIMITS:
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
    elif run.verifier.is_at_floor(run.best):
        cause = _at_floor(result, run)
    else:
        cause = f"it stagnated. {_stagnation_remedy(run, is_inconsistent is None)}"
    figures = (
        f"The residual norm is {scientific(result.residual_norm)} after {result.iterations} "
        f"iterations, and the tolerance is {scientific(result.tolerance)}."
    )
    if result.residual_norm <= result.tolerance and run.verifier.hidden_error(run.best):
        figures += (
            " That norm hides the rows in small units: the backward error is "
            f"{scientific(result.backward_error)}."
        )
    if (course := run.course) and course.left and course.plan:
        figures += (
            f" It tried {'; '.join(map(str, course.left))}; and ended with {course.description}."
        )
    return f"{result.method} did not converge: {cause}. {figures}"


def _at_floor(result: Result, run: Run) -> str:
    name = result.precision
    precision = f"{name} precision" if isinstance(name, str) else f"a precision of {name} bits"
    # Rows in small units may stop short of that, once their backward error meets the tolerance.
    is_exact = result.backward_error <= NEAR_ROUNDING * run.backend.eps
    cause = (
        f"the {'answer' if is_exact else 'residual norm'} is as good as {precision} allows, but "
        f"the tolerance is below the level of rounding, {scientific(run.best.noise * run.scale)}"
    )
    if result.residual_norm <= result.tolerance:
        cause += ", so products with operators cannot prove that it is met"
    error = scientific(result.backward_error)
    return f"{cause}. The backward error is {error}. Raise rtol or the precision"


def _stagnation_remedy(run: Run, is_untested: bool) -> str:
    if run.is_near_rounding:
        return "The tolerance is near the level of rounding: raise rtol or the precision"
    course, setup = run.course, run.system.setup
    if course and course.is_hopeless:
        return f"Nothing that fits in memory converges, and {course.shortage}"
    has_moved = bool(course and course.left)
    blocks = () if setup.is_direct or has_moved or run.system.units else setup.solves
    if fault := next(filter(None, (block.diagnosis(run.backend.eps) for block in blocks)), None):
        return fault
    is_singular = run.seems_singular
    if run.cycle_length is not None and not setup.has_pins:
        return f"Cycles of {run.cycle_length} steps are too short: raise restart or max_memory"
    if any(run.system.recoveries) and not is_singular:
        return (
            "If a block solve is inexact, give the block as well; else the system may be singular"
        )
    doubt = ", and the right-hand side may be inconsistent with it" if is_untested else ""
    if is_singular:
        return f"The matrix is singular to working precision{doubt}. {_CHECK_THE_MODEL}"
    return f"The matrix is too ill-conditioned, or singular{doubt}: raise the precision"
