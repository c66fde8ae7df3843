"""Mixed precision: iterative refinement around whole solves in a lower precision."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from .._data.arrays import OutOfRangeError
from .._data.precision import NAMED_BITS
from .._factors import SingularBlockError
from .._operators.preconditioner import Preconditioner
from .._operators.system import Iterate, System
from .._operators.weights import Weighting
from .._types import Real
from .best import BestIterate, View
from .decision import is_precise_enough
from .driver import Corrector, Run
from .events import PrecisionChosen
from .result import Status
from .verification import Verifier

_INNER_DIGITS = 0.8  # the share of the inner precision that a correction is asked to deliver

Binder: TypeAlias = Callable[[int], System]
"""Gives the system in a number of bits."""


class LowerPrecision:
    """A corrector that solves with `bind(bits)`, and with more bits whenever that gains too little.

    It no longer applies once they are those of the run. Its own runs use the `inner` corrector.
    """

    def __init__(self, run: Run, bits: int, bind: Binder, inner: Corrector | None):
        self._bind, self._inner = bind, inner
        self._use(run, bits)

    def _use(self, run: Run, bits: int) -> None:
        self._bits = bits
        self._solves: Preconditioner | None = None  # with what was learnt of them in these bits
        self._attainable: Real = 0
        run.note(PrecisionChosen(bits))

    def __call__(self, run: Run) -> bool:
        if self._bits >= (most := run.best.backend.precision.bits):
            return False
        try:
            has_sufficed = self._correct(run, self._bind(self._bits))
        except (OutOfRangeError, SingularBlockError):
            has_sufficed = False
        if not has_sufficed:
            wider = [bits for bits in NAMED_BITS.values() if bits > self._bits]
            self._use(run, min(min(wider, default=2 * self._bits), most))
        return True

    def _correct(self, run: Run, system: System) -> bool:
        """Apply one correction, and say whether the precision is good enough."""
        best, verifier, before = run.best, run.best.verifier, run.best.checked
        needed, residual = verifier.reduction(before) / 2, best.residual(before.norm)
        b, c = (best.backend.narrowed(half, system.backend.precision) for half in residual)
        with system.backend.context():
            inner = self._inner_run(run, system, b, c, needed)
            status = inner.finish(self._inner)
            self._solves = inner.krylov.preconditioner
        found = verifier.check(_corrected(best, system, inner.best.checked.iterate))
        if (fields := run.field_errors) and verifier.passes(found):
            fields.estimate(found)
            if aim := fields.new_aim(found):
                fields.pursue(aim.goal, run.monitor.iterations)
        run.offer(found)
        if status is Status.STAGNATED:
            self._attainable = 10 * inner.best.size / inner.best.verifier.rhs_size
        elif status not in (Status.CONVERGED, Status.NON_FINITE):
            run.stop(status)
        if best.is_at_floor and verifier.is_out_of_reach(best.checked):
            run.stop(Status.STAGNATED)
        if run.stopped_by or best.is_enough or not best.size or run.reweigh():
            return True
        return is_precise_enough(found.size / before.size, needed, float(system.backend.eps))

    def _inner_run(self, run: Run, system: System, b: Any, c: Any, needed: Real) -> Run:
        """For the normalised residual `(b, c)`, in the norm of the outer run."""
        backend, outer = system.backend, run.best
        verifier = Verifier(system, (backend.load(b, "b"), backend.load(c, "c")))
        floor = backend.eps**_INNER_DIGITS
        verifier.relative_tolerance = backend.scalar(max(needed, floor, self._attainable)).real
        if outer.weights:
            verifier.weigh_by(Weighting(outer.weights, backend))
        scale, is_native = outer.shown(outer.checked.norm), outer.backend.precision.is_native
        # A short inner precision has the numbers of gmpy2, which the user has not asked for.
        view = View(
            lambda norm: float(norm * scale) if is_native else norm * scale,
            partial(_exported, outer, system),
        )
        best = BestIterate(verifier, view=view)
        inner = Run(best, run.monitor, run.algorithm, run.plans or run.plan, parent=run)
        if self._solves:
            inner.use_solves(self._solves)
        return inner


def _corrected(outer: BestIterate, system: System, correction: Iterate) -> Iterate:
    backend, increment = outer.backend, outer.system.zero().sums
    for out, half in zip(increment, correction.sums, strict=True):
        if backend.precision.is_native and not system.backend.precision.is_native:
            values, unit = system.backend.in_doubles(half)
        else:
            values, unit = system.backend.export(half), 1
        backend.add(out, outer.checked.norm * float(unit), backend.load(values, "a correction"))
    return outer.advanced(increment)


def _exported(outer: BestIterate, system: System, correction: Iterate) -> tuple[Any, Any]:
    with outer.backend.context():
        return outer.export(_corrected(outer, system, correction))
