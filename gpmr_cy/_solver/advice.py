"""What to tell a user whose solve did not converge."""

from .._data.numbers import scientific
from .._wording import argument, listed, the_precision
from .driver import Run
from .result import Result, Status

_LIMITS = {Status.MAX_ITERATIONS: "maxiter", Status.MAX_TIME: "max_time"}


def complaint(result: Result, run: Run, is_inconsistent: bool | None) -> str | None:
    """None if the user stopped the solve, or if it converged and left no field in doubt.

    `is_inconsistent` is None if that could not be tested.
    """
    if result.converged and result.error_estimates and (limit := _limit_on_fields(run)):
        names = [name for block in run.best.system.setup.blocks for name in block.field_names]
        names = names if len(names) > 2 else ["x", "y"]
        return (
            f"{result.method} met the tolerance, but a field is still in doubt: the relative "
            f"errors of {listed(names)} are estimated at "
            f"{' and '.join(map(scientific, result.error_estimates))}. It was reducing them when "
            f"{limit}."
        )
    if result.status in _LIMITS:
        cause = f"{_reached(result.status)}, or go on from this result with {argument('x0 and y0')}"
    elif result.status is Status.NON_FINITE:
        cause = "NaN or infinity appeared. Check the operators, the block solves and the scaling"
    elif result.status is not Status.STAGNATED:
        return None
    elif is_inconsistent:
        cause = f"it stagnated. {_singular(', and the right-hand side is inconsistent with it')}"
    elif run.best.is_at_floor:
        cause = _at_floor(result, run)
    else:
        cause = f"it stagnated. {_stagnation_remedy(run, is_inconsistent is None)}"
    figures = (
        f"The residual norm is {scientific(result.residual_norm)} after {result.iterations} "
        f"iterations, and the tolerance is {scientific(result.tolerance)}."
    )
    is_hidden = run.best.verifier.hidden_error(run.best.checked)
    if result.residual_norm <= result.tolerance and is_hidden:
        figures += (
            " That norm hides the rows in small units: the backward error is "
            f"{scientific(result.backward_error)}."
        )
    if (plans := run.plans) and plans.left and plans.plan:
        figures += (
            f" It tried {'; '.join(map(str, plans.left))}; and ended with {plans.description}."
        )
    return f"{result.method} did not converge: {cause}. {figures}"


def _limit_on_fields(run: Run) -> str | None:
    """The limit that ended the run while the error of a field was still in doubt."""
    best, stop = run.best, run.stopped_by
    if not (best.field_errors and best.field_errors.reduction(best.checked)):
        return None
    is_short = best.size / best.verifier.rhs_size > best.verifier.goal_for_fields
    if stop is Status.STAGNATED and is_short:
        return f"its restarts proved too slow. Raise {_longer_cycles()}"
    return _reached(stop) if stop in _LIMITS else None


def _reached(limit: Status) -> str:
    return f"it reached {argument(_LIMITS[limit])}. Raise {argument(_LIMITS[limit])}"


def _longer_cycles() -> str:
    return f"{argument('restart')} or {argument('max_memory')}"


def _singular(doubt: str) -> str:
    return (
        f"The matrix is singular to working precision{doubt}. Check the boundary conditions and "
        f"the constraints; or if the matrix is only ill-conditioned, raise {the_precision()}"
    )


def _looser() -> str:
    return f"{argument('rtol')} or {the_precision()}"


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
    return f"{cause}. The backward error is {error}. Raise {_looser()}"


def _stagnation_remedy(run: Run, is_untested: bool) -> str:
    if run.best.is_near_rounding:
        return f"The tolerance is near the level of rounding: raise {_looser()}"
    plans, system, cycle_length = run.plans, run.best.system, run.history.cycle_length
    if plans and plans.is_hopeless:
        return f"Nothing that fits in memory converges, and {plans.shortage}"
    has_other_solves = system.units or (plans and plans.left)
    solves = () if system.setup.is_direct or has_other_solves else system.setup.solves
    if fault := next(filter(None, (one.diagnosis(system.backend.eps) for one in solves)), None):
        return fault
    is_singular = run.seems_singular
    if cycle_length is not None and not system.setup.has_pins:
        return f"Cycles of {cycle_length} steps are too short: raise {_longer_cycles()}"
    if any(system.recoveries) and not is_singular:
        return (
            "If a block solve is inexact, give the block as well; else the system may be singular"
        )
    doubt = ", and the right-hand side may be inconsistent with it" if is_untested else ""
    if is_singular:
        return _singular(doubt)
    return f"The matrix is too ill-conditioned, or singular{doubt}: raise {the_precision()}"
