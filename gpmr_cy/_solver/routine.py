"""A further solve that is expected to be like the last: one short cycle, which passes its check.

It has the driver's verifier, form and method, but nothing with which to decide or to recover, since
making those takes half of a small solve. If there is anything to decide, the driver starts afresh.
"""

import time
from functools import partial
from operator import mul
from typing import Any

import numpy as np

from .._backends import NonFiniteError
from .._types import Real
from .._watch import Watch
from .best import BestIterate
from .columns import Column
from .driver import Run
from .krylov import MOST_KEPT_BYTES, Krylov, Spare
from .plans import PlanSource
from .report import Outcome
from .result import Timings, new_result
from .verification import FullVerifier

_MOST_STEPS = 32  # in a longer cycle the driver's share is small, and the plan may need judging
_ALIKE = "status", "restarts", "method", "backend", "precision", "inner_precision", "interface"


def is_routine(run: Run, outcome: Outcome) -> bool:
    """Whether the run was such a cycle, with nobody looking on and no field to estimate."""
    options, result, cycle = run.monitor.options, outcome.result, run.last_cycle
    is_watched = options.callback or options.progress or options.max_time is not None
    is_plain = len(run.events) == 1 and not (run.history.norms or outcome.left or result.direct)
    is_short = result.converged and result.iterations <= _MOST_STEPS
    is_own = cycle is not None and not (cycle.is_one_sided or run.field_errors)
    return is_plain and is_short and is_own and not is_watched


class Routine:
    """It repeats such a run, and keeps none of its vectors."""

    def __init__(self, run: Run, outcome: Outcome):
        monitor, self._plan = run.monitor, outcome.plan
        self._system, self._algorithm, self._options = (
            run.best.system,
            run.algorithm,
            monitor.options,
        )
        self._steps, self._most = run.most_steps, min(monitor.maxiter, _MOST_STEPS)
        self._candidate = run.plans.candidate if run.plans else None
        self._watch = Watch(threads=self._system.backend.threads)
        self._alike: dict[str, Any] = {name: getattr(outcome.result, name) for name in _ALIKE}
        self._alike.update(strategy=outcome.result.strategy, direct=False)

    def follows(self, plans: object) -> bool:
        """Whether the driver would take its plan too."""
        if not (self._candidate and isinstance(plans, PlanSource)):
            return True
        return plans.always_starts_with(self._candidate)

    def solve(self, column: Column, spare: Spare, started: float) -> Outcome | None:
        """None unless that settles it."""
        assert spare.preconditioner
        with self._watch.active():
            rhs, _ = column.loaded(self._system.backend)
            best = BestIterate(verifier := FullVerifier(self._system, rhs, column, self._options))
            if verifier.passes(start := best.checked) or verifier.first_weights():
                return None
            ready = time.perf_counter()
            krylov = Krylov(self._algorithm, best, spare.preconditioner, spare.method)
            try:
                norms, nbytes = self._cycle(krylov, best)
            except (NonFiniteError, MemoryError):
                return None
        if (found := best.checked) is start:
            return None
        x, y = best.export(found.iterate)
        result = new_result(
            x=column.b.like(x),
            y=column.c.like(y),
            iterations=len(norms),
            residual_norm=found.norm,
            residual_history=np.array([start.norm, *map(partial(mul, start.norm), norms)]),
            tolerance=verifier.tolerance,
            residual_norms=found.norms,
            backward_error=found.backward_error,
            basis_bytes=nbytes,
            timings=Timings(ready - started, time.perf_counter() - ready),
        )
        vars(result).update(self._alike)
        spare.method = krylov.kept_method(MOST_KEPT_BYTES)
        return Outcome(result, None, self._plan, [], None)

    def _cycle(self, krylov: Krylov, best: BestIterate) -> tuple[list[Real], int]:
        """Its iterate becomes the best if that is enough, and nowhere near its rounding errors.
        Returns the residual after each step, and the bytes of the bases."""
        verifier, size = best.verifier, best.size
        norms: list[Real] = []
        form = krylov.take_form(target := max(verifier.reduction(best.checked), best.backend.eps))
        method, steps = krylov.start(form, self._steps, self._options.max_memory)
        if method.is_one_sided:
            return norms, 0
        while method.residual_norm > target and (left := min(steps, self._most) - len(norms)):
            if method.exhausted:
                break
            norms += method.run(target, left)
        if norms and norms[-1] <= target and method.drop_null_vectors() <= target:
            iterate = best.advanced(form.lift(method.solution(size)))
            found = verifier.check(iterate, method.residual_norm * size)
            if verifier.is_enough(found) and not found.noise:
                best.accept(found)
        return norms, method.nbytes
