"""A KSP's monitors, convergence test and converged reasons, for one solve."""

import math
from typing import Any

from .._ranks import library
from .._solver.result import Result, Status


class Judge:
    """PETSc's default test only sets the tolerance, which the solver then verifies in its own way.
    Any other test decides by itself, on the plain norm."""

    def __init__(self, ksp: Any):
        self._ksp, self._reasons = ksp, ksp.ConvergedReason
        self._rtol, self._atol, _, self.maxiter = ksp.getTolerances()
        self.is_default = library.uses_test(ksp, "KSPConvergedDefault")
        self._is_petscs = self.is_default or library.uses_test(ksp, "KSPConvergedSkip")
        self._passes = self._reasons.CONVERGED_RTOL, self._reasons.CONVERGED_ATOL
        self.tolerance = 0.0
        self.reason = 0
        """Why the test has asked to stop, if it has."""

    def begin(self, norm: float, rhs_norm: float) -> None:
        """`norm` is that of the first residual."""
        self.report(0, norm)
        if not math.isfinite(norm):
            self.reason = self.reason or self._reasons.DIVERGED_NANORINF
        elif self.is_default:
            # The test does not tell which norm its options make it relative to, so try both.
            limits = self._rtol * rhs_norm, self._rtol * norm
            last = max(self.maxiter - 1, 1)
            passed = [limit for limit in limits if self._test(last, limit) in self._passes]
            self.tolerance = max(max(passed, default=min(limits)), self._atol)

    def _test(self, iteration: int, norm: float) -> int:
        return int(self._ksp.callConvergenceTest(iteration, norm))

    def report(self, iteration: int, norm: float) -> bool:
        """Run the monitors and the test. True asks to stop."""
        ksp = self._ksp
        ksp.setIterationNumber(iteration)
        ksp.setResidualNorm(norm)
        ksp.logConvergenceHistory(norm)
        ksp.monitor(iteration, norm)
        reason = self._test(iteration, norm)
        self.reason = 0 if self.is_default and reason in self._passes else reason
        return bool(self.reason)

    def conclude(self, result: Result, norm: float, pc_failed: bool) -> int:
        """`norm` is that of the residual, recomputed with the user's own matrix."""
        reasons = self._reasons
        if pc_failed:
            return int(reasons.DIVERGED_PCSETUP_FAILED)
        if result.status is Status.NON_FINITE or not math.isfinite(norm):
            return int(reasons.DIVERGED_NANORINF)
        if self.reason < 0:
            return self.reason
        # A test that has passed the recurrence must pass the true residual too.
        if self.reason and (reason := self._test(result.iterations, norm)):
            return reason
        if result.converged and norm <= self.tolerance:
            return int(self._passes[bool(norm < self._atol)])
        # More iterations would change nothing, so what counts is what PETSc would say after them.
        if self._is_petscs and self._test(self.maxiter, norm) == reasons.CONVERGED_ITS:
            return int(reasons.CONVERGED_ITS)
        is_late = result.iterations >= self.maxiter
        return int(reasons.DIVERGED_MAX_IT if is_late else reasons.DIVERGED_BREAKDOWN)
