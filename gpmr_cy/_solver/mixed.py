"""Mixed precision: iterative refinement around whole solves in a lower precision."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from .._data.arrays import OutOfRangeError
from .._data.precision import NAMED_BITS
from .._factors import SingularBlockError
from .._operators.preconditioner import Preconditioner
from .._operators.system import Iterate, System
from .._types import Pair, Real
from .result import Status
from .run import Run

_INNER_DIGITS = 0.8  # the share of the inner precision that a correction is asked to deliver
_LEAST_GAIN = 1e-2  # a correction that reduces the residual less calls for more precision

Binder: TypeAlias = Callable[[int], System]
"""Gives the system in a number of bits."""


class MixedRun(Run):
    """Only the residuals and the updates are in the precision of `system`."""

    def use(self, bits: int, bind: Binder) -> None:
        """Find corrections with `bind(bits)`, or with more bits when that fails."""
        self.inner_bits, self._bind = bits, bind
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
        self.form = None
        return super().finish()

    def _refine(self) -> bool:
        """Apply one correction, and say whether the inner precision is good enough."""
        inner = self._learnt.system if self._learnt else self._bind(self.inner_bits)
        before, needed = self.norm, self.tolerance / self.norm / 2
        b, c = (self.backend.narrowed(half, inner.backend.precision) for half in self.residual())
        with inner.backend.context():
            floor = inner.backend.eps**_INNER_DIGITS
            target = inner.backend.scalar(max(needed, floor, self._attainable)).real
            rhs = inner.backend.load(b, "b"), inner.backend.load(c, "c")
            run = Run(inner, rhs, target, self.monitor, self.algorithm)
            run.preconditioner = self._learnt = self._learnt or run.preconditioner
            run.scale, run.outer = before, partial(self._export_inner, inner)
            try:
                status = run.finish()
            finally:
                self.cycles += run.cycles
        self.form = run.form
        self.basis_bytes = max(self.basis_bytes, run.basis_bytes)
        iterate, defect, norm = self.verified(self._corrected(inner, run.iterate))
        if norm < before:
            self.accept(iterate, defect, norm)
        if status is Status.STAGNATED:
            self._attainable = 10 * run.norm
        elif status not in (Status.CONVERGED, Status.NON_FINITE):
            self._stop = status
        return bool(self._stop or norm <= max(_LEAST_GAIN * before, self.tolerance))

    def _corrected(self, inner: System, correction: Iterate) -> Iterate:
        backend = self.backend
        increment: Pair = backend.zeros(self.system.sizes[0]), backend.zeros(self.system.sizes[1])
        for out, half in zip(increment, correction.sums, strict=True):
            backend.add(out, self.norm, backend.load(inner.backend.export(half), "a correction"))
        return self.system.advance(self.iterate, increment)

    def _export_inner(self, inner: System, correction: Iterate) -> tuple[Any, Any]:
        with self.backend.context():
            return self.export(self._corrected(inner, correction))
