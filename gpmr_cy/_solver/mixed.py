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
from .result import Status
from .run import Run
from .verification import Verifier

_INNER_DIGITS = 0.8  # the share of the inner precision that a correction is asked to deliver
_LEAST_GAIN = 1e-2  # a correction that reduces the residual less calls for more precision
_FEWEST_DIGITS = 0.4  # unless it has this share of its digits: 16-bit types have two or three

Binder: TypeAlias = Callable[[int], System]
"""Gives the system in a number of bits."""


class MixedRun(Run):
    """Only the residuals and the updates are in the precision of `system`."""

    def use(self, bits: int, bind: Binder) -> None:
        """Find corrections with `bind(bits)`, or with more bits when that fails."""
        self.inner_bits, self._bind = bits, bind
        self._inner: System | None = None
        self._learnt: Preconditioner | None = None  # about the solves, in these bits
        self._attainable: Real = 0

    def finish(self) -> Status:
        while self.inner_bits < self.backend.precision.bits:
            if status := self.verdict():
                return status
            if self.cycles and (status := self._announce_restart()):
                return status
            try:
                sufficed = self._refine()
            except (OutOfRangeError, SingularBlockError):
                sufficed = False
            if not sufficed:
                wider = [bits for bits in NAMED_BITS.values() if bits > self.inner_bits]
                bits = min(wider, default=2 * self.inner_bits)
                self.use(min(bits, self.backend.precision.bits), self._bind)
        self.form = self.shortcut = None
        return super().finish()

    def _refine(self) -> bool:
        """Apply one correction, and say whether the inner precision is good enough."""
        verifier, before = self.verifier, self.best
        inner = self._bind(self.inner_bits) if self._inner is None else self._inner
        self._inner = inner
        needed, residual = verifier.reduction(before) / 2, self.residual(before.norm)
        b, c = (self.backend.narrowed(half, inner.backend.precision) for half in residual)
        with inner.backend.context():
            run = self._inner_run(inner, b, c, needed)
            try:
                status = run.finish()
            finally:
                self.cycles += run.cycles
            self._learnt = run.preconditioner
        self.form, self.searched = run.form, self.searched or run.searched
        self.was_one_sided |= run.was_one_sided
        self.basis_bytes = max(self.basis_bytes, run.basis_bytes)
        found = verifier.check(self._corrected(inner, run.best.iterate))
        if self.field_errors and self.field_errors.applies_to(self.form) and verifier.passes(found):
            self.field_errors.estimate(found)
            if aim := self.field_errors.new_aim(found):
                self.field_errors.pursue(aim.goal, self.monitor.iterations)
        if self.improves(found):
            self.accept(found)
        if status is Status.STAGNATED:
            self._attainable = 10 * run.best.size / run.verifier.rhs_size
        elif status not in (Status.CONVERGED, Status.NON_FINITE):
            self._stop = status
        if verifier.is_at_floor(self.best) and verifier.is_hopeless(self.best):
            self._stop = self._stop or Status.STAGNATED
        if self._stop or verifier.is_enough(self.best) or not self.best.size or self.rebalance():
            return True
        least_gain = max(_LEAST_GAIN, float(inner.backend.eps**_FEWEST_DIGITS))
        return found.size <= max(least_gain, 2 * needed) * before.size

    def _inner_run(self, inner: System, b: Any, c: Any, needed: Real) -> Run:
        """For the normalised residual `(b, c)`, in the norm of this run."""
        backend, weighting = inner.backend, self.verifier.weighting
        verifier = Verifier(inner, (backend.load(b, "b"), backend.load(c, "c")))
        floor = backend.eps**_INNER_DIGITS
        verifier.relative_tolerance = backend.scalar(max(needed, floor, self._attainable)).real
        if weighting:
            verifier.weigh_by(Weighting(weighting.weights, backend))
        run = Run(verifier, self.monitor, self.algorithm, course=self.course)
        run.shortcut = self.shortcut
        run.preconditioner = self._learnt or run.preconditioner
        run.scale, run.outer = self.best.norm * self.scale, partial(self._export_inner, inner)
        return run

    def _corrected(self, inner: System, correction: Iterate) -> Iterate:
        backend, increment = self.backend, self.system.zero().sums
        for out, half in zip(increment, correction.sums, strict=True):
            if backend.precision.is_native and not inner.backend.precision.is_native:
                values, unit = inner.backend.in_doubles(half)
            else:
                values, unit = inner.backend.export(half), 1
            backend.add(out, self.best.norm * float(unit), backend.load(values, "a correction"))
        return self.verifier.advanced(self.best.iterate, increment)

    def _export_inner(self, inner: System, correction: Iterate) -> tuple[Any, Any]:
        with self.backend.context():
            return self.export(self._corrected(inner, correction))
