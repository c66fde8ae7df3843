"""From a finished run to what the user gets."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._data.precision import name_of
from .._operators.regrouping import Plan
from .._warnings import warn_caller
from .advice import complaint
from .columns import Column
from .driver import Run
from .events import CycleRan, PlanLeft, PrecisionChosen
from .last_resort import Answer
from .result import ConvergenceWarning, Result, Status, Timings, new_result


class Outcome(NamedTuple):
    result: Result
    warning: str | None
    plan: Plan
    """The one that it ended with."""
    left: list[PlanLeft]
    shortage: MemoryError | None
    """If it failed, for what may be no better reason than that a plan did not fit in memory."""

    def reported(self) -> Result:
        """Issue the warning, if there is one."""
        if self.warning:
            warn_caller(self.warning, ConvergenceWarning)
        return self.result


def outcome_of(answer: Answer, column: Column, setup: float, solve: float) -> Outcome:
    """`setup` and `solve` are in seconds."""
    run, status, is_inconsistent = answer
    best, plans, monitor, options = run.best, run.plans, run.monitor, run.monitor.options
    checked, backend, last, shown = best.checked, best.backend, run.last_cycle, best.shown
    plan, left = run.plan or Plan.as_given(best.system.setup), plans.left if plans else []
    later_setup, errors = plans.seconds if plans else 0, checked.field_errors
    x, y = best.export(checked.iterate)
    result = new_result(
        x=column.b.like(x),
        y=column.c.like(y),
        status=status,
        iterations=monitor.iterations,
        restarts=monitor.restarts,
        residual_norm=shown(checked.norm),
        residual_history=np.array(monitor.history),
        tolerance=shown(best.verifier.tolerance),
        residual_norms=(shown(checked.norms[0]), shown(checked.norms[1])),
        backward_error=checked.backward_error,
        error_estimates=errors and tuple(map(float, errors)),
        inconsistent=bool(is_inconsistent),
        strategy=_strategy(run, plan, left),
        method=last.method if last else run.algorithm.name,
        backend=backend.name,
        precision=name_of(backend.precision.bits, options.precision),
        inner_precision=_inner_precision(run) if options.inner_bits else None,
        interface=last.interface if last else None,
        direct=plan.setup.is_direct,
        basis_bytes=monitor.basis_bytes,
        timings=Timings(setup + later_setup, max(solve - later_setup, 0)),
    )
    has_failed = status in (Status.STAGNATED, Status.NON_FINITE) and not best.is_near_rounding
    shortage = plans.shortage if plans and has_failed else None
    return Outcome(result, complaint(result, run, is_inconsistent), plan, left, shortage)


def _inner_precision(run: Run) -> str | int | None:
    chosen = [event.bits for event in run.events if isinstance(event, PrecisionChosen)]
    return name_of(chosen[-1], run.monitor.options.inner_precision) if chosen else None


def _strategy(run: Run, plan: Plan, left: list[PlanLeft]) -> str:
    cycles = [event for event in run.events if isinstance(event, CycleRan)]
    built = run.plans.description if run.plans and not run.plan else plan.description
    words = [built, run.best.backend.words]
    if cycles and cycles[-1].is_triangular:
        words.append("in turn")
    elif any(map(attrgetter("is_one_sided"), cycles)):
        words.append("one-sided")
    words.append("balanced norm" if run.history.norms else "plain norm")
    if cycles and cycles[0].columns > 1:
        words.append(f"{cycles[0].columns} columns together")
    if run.has_searched and (
        recycled := next(c.recycled for c in cycles if c.recycled is not None)
    ):
        words.append(f"recycling a space of {recycled}")
    if left:
        words.append(f"after trying [{'; '.join(map(str, left))}]")
    return ", ".join(filter(None, words))
