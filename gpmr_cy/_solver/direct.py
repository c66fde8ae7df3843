"""Corrections from the factors of the whole matrix: a direct solve, and iterative refinement.

Where they stop gaining, the run goes on by the cycles of its algorithm, or by another plan.
"""

from collections.abc import Sequence
from functools import partial

from .._factors import WORST_CONDITION
from .._types import Pair, Real
from .decision import DirectReport, Verdict, judge
from .driver import Run
from .events import CycleRan, Reason
from .field_errors import FieldErrors
from .verification import Checked


def is_due(run: Run) -> bool:
    """Whether its next correction is to come from such factors. With more digits than they have,
    the backend's own solve refines them, and their pivots tell nothing of the matrix."""
    is_chosen = bool(run.plans and run.plan and run.plan.setup.is_direct)
    return is_chosen and not run.history.has_left_factors and run.best.backend.precision.bits <= 53


def by_factors(run: Run) -> bool:
    """A corrector."""
    if applies := is_due(run):
        refine([run])
    return applies


def refine(runs: Sequence[Run]) -> None:
    """Columns under one plan, which share the passes over the factors and over the matrix."""
    columns = [_Refinement(run, CycleRan("direct solve", columns=len(runs))) for run in runs]
    preconditioner, system = runs[0].krylov.preconditioner, runs[0].best.system
    while columns:
        increments = preconditioner.solved_whole([column.residual() for column in columns])
        verifiers = [column.run.best.verifier for column in columns]
        starts = (column.latest.iterate for column in columns)
        iterates = [
            v.advanced(z, step) for v, z, step in zip(verifiers, starts, increments, strict=True)
        ]
        readings = system.componentwise(iterates, [verifier.rhs for verifier in verifiers])
        steps = zip(columns, iterates, readings, strict=True)
        columns = [
            column
            for column, iterate, reading in steps
            if column.goes_on(column.run.best.verifier.check_by(iterate, reading))
        ]


class _Refinement:
    """Of one column. It goes on from its latest iterate even if that is not the best, since a row
    with a huge penalty can have a large residual in an all but exact solution."""

    def __init__(self, run: Run, event: CycleRan):
        assert run.plan
        self.run, self.latest, self._plan, self._event = run, run.best.checked, run.plan, event
        self._factors = next(solve.factors for solve in run.plan.setup.solves if solve.factors)
        self._start = self.latest
        self._least = self.latest.size, self.latest.backward_error

    def residual(self) -> Pair:
        best = self.run.best
        return best.verifier.rhs if self.latest.iterate.is_zero else best.residual(1, self.latest)

    def goes_on(self, found: Checked) -> bool:
        """Take note of its next iterate."""
        run, best, (size, error) = self.run, self.run.best, self._least
        report = DirectReport(
            left=found.size / size,
            error_left=found.backward_error / (error or 1),
            is_enough=best.verifier.is_enough(found),
            is_huge=best.verifier.is_huge(found),
        )
        verdict = judge(report, is_singular=report.is_huge and self._factors.is_singular)
        if verdict is not Verdict.DISCARD:
            self.latest = found
            self._least = min(size, found.size), min(error, found.backward_error)
            self._offer(found)
        if best.is_enough:
            best.checked.defect = None
        elif verdict is Verdict.KEEP and not run.stopped_by:
            return True
        else:
            self._leave()
        return False

    def _leave(self) -> None:
        """What the factors of a singular matrix have added may be swollen by null vectors."""
        run, factors = self.run, self._factors
        is_over = run.stopped_by or run.best.verifier.passes(run.best.checked)
        if is_singular := not is_over and (
            factors.condition > WORST_CONDITION or factors.is_singular
        ):
            run.best.accept(self._start)
        run.leave_factors(Reason.SINGULAR if is_singular else None)

    def _offer(self, found: Checked) -> None:
        run, best = self.run, self.run.best
        run.note(self._event)
        if (fields := run.field_errors) and found.norm and best.verifier.passes(found):
            measure = partial(self._amplification, fields, found)
            amplification = self._plan.amplifications.get(best.backend.key, measure)
            fields.estimate_from(found, amplification)
            if fields.reduction(found) and not found.reading:  # the field may just have decayed
                fields.estimate_from(found := best.verifier.check(found.iterate), amplification)
            if aim := fields.new_aim(found):
                fields.pursue(aim.goal, run.monitor.iterations + 1)
        run.offer(found)
        run.stop(run.monitor.record([best.shown(best.checked.norm)], best.exported_copy))

    def _amplification(self, fields: FieldErrors, found: Checked) -> list[Real]:
        """The correction that would come next is about the error. It is measured once for the
        factors, so that further right-hand sides take one solve each."""
        (error,) = self.run.krylov.preconditioner.solved_whole([self.run.best.residual(1, found)])
        return fields.amplification(error, found.norm)
