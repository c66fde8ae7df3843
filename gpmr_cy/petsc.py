"""GPMR as a Python-type KSP: ``-ksp_type python -ksp_python_type gpmr_cy.petsc.GPMR``."""

import ctypes
from typing import Any

import numpy as np

from ._extras import require
from ._foreign import petsc_objects
from ._operators.block_operator import BlockOperator, setup_of
from ._solver import algorithms
from ._solver.job import Job
from ._solver.options import Options
from ._solver.result import Result, Status
from ._solver.state import State

__all__ = ["GPMR"]


class GPMR:
    """The context of a KSP whose operator has two fields.

    The fields and the block solves are those of a ``fieldsplit`` preconditioner, and may be
    inexact. With another preconditioner the operator must be a 2x2 ``MatNest``, and the diagonal
    blocks of that preconditioner are used. The norm is the unpreconditioned one, balanced as for
    `GPMRSolver` unless the KSP has a convergence test of its own. There is no
    restart, unless ``-ksp_gpmr_restart`` or ``-ksp_gmres_restart`` gives one.
    """

    def __init__(self) -> None:
        self._PETSc = require("petsc4py.PETSc", "mpi")
        self._restart: int | None = None
        self._key: tuple[int, ...] = ()
        self._op: BlockOperator
        self._rows: list[Any]
        self._state: State | None = None
        self.result: Result | None = None
        """The result of the last solve."""

    def setFromOptions(self, ksp: Any) -> None:
        """Called by PETSc."""
        options = self._PETSc.Options(ksp.getOptionsPrefix())
        for name in ("ksp_gmres_restart", "ksp_gpmr_restart"):
            if options.hasName(name):
                self._restart = options.getInt(name)

    def setUp(self, ksp: Any) -> None:
        """Called by PETSc."""
        ksp.setNormType(ksp.NormType.UNPRECONDITIONED)
        self._key = ()

    def view(self, ksp: Any, viewer: Any) -> None:
        """Called by PETSc."""
        method = self.result.method if self.result else "GPMR"
        viewer.printfASCII(f"  {method}, restart={self._restart}\n")

    def solve(self, ksp: Any, d: Any, z: Any) -> None:
        """Called by PETSc."""
        op, reasons = self._operator(ksp), ksp.ConvergedReason
        rtol, atol, _, maxiter = ksp.getTolerances()
        residual = d.duplicate()
        if ksp.getInitialGuessNonzero():
            ksp.getOperators()[0].mult(z, residual)
            residual.aypx(-1, d)
        else:
            z.zeroEntries()
            d.copy(residual)
        reason = self._report(ksp, 0, norm := residual.norm())
        if reason or not np.isfinite(norm):
            ksp.setConvergedReason(reason or reasons.DIVERGED_NANORINF)
            return

        def callback(state: State) -> bool:
            nonlocal reason
            self._state = state
            try:
                reason = self._report(ksp, state.iteration, state.residual_norm)
            finally:
                self._state = None
            return bool(reason)

        tolerance = 0 if ksp.getConvergenceTest() else max(rtol * d.norm(), atol)
        options = Options(
            rtol=0,
            atol=tolerance,
            maxiter=maxiter,
            restart=self._restart,
            callback=callback,
            scale=not ksp.getConvergenceTest(),
        )
        job = Job(setup_of(op), algorithms.GPMR, options)
        guess = self._halves(z) if ksp.getInitialGuessNonzero() else ()
        self.result = result = job.solve(*self._halves(d), *guess).result
        self._put(z, result)
        ksp.setResidualNorm(result.residual_norm)
        if result.converged:
            reason = (
                reasons.CONVERGED_ATOL if result.residual_norm < atol else reasons.CONVERGED_RTOL
            )
        elif reason > 0:  # the user's test passed the recurrence; it must pass the true residual
            reason = ksp.callConvergenceTest(result.iterations, result.residual_norm)
        failures = {
            Status.MAX_ITERATIONS: reasons.DIVERGED_MAX_IT,
            Status.NON_FINITE: reasons.DIVERGED_NANORINF,
        }
        ksp.setConvergedReason(reason or failures.get(result.status, reasons.DIVERGED_BREAKDOWN))

    def buildSolution(self, ksp: Any, z: Any) -> None:
        """Called by PETSc, for monitors of the true residual."""
        if self._state:
            self._put(z, self._state.solution())
        elif z != ksp.getSolution():
            ksp.getSolution().copy(z)

    def _report(self, ksp: Any, iteration: int, norm: float) -> int:
        """Run the monitors, and return the verdict of the user's own convergence test, if any."""
        ksp.setIterationNumber(iteration)
        ksp.setResidualNorm(norm)
        ksp.logConvergenceHistory(norm)
        ksp.monitor(iteration, norm)
        return int(ksp.callConvergenceTest(iteration, norm)) if ksp.getConvergenceTest() else 0

    def _halves(self, vector: Any) -> list[Any]:
        return [vector.array_r[rows] for rows in self._rows]

    def _put(self, vector: Any, halves: Any) -> None:
        values = np.zeros(vector.getLocalSize(), self._PETSc.ScalarType)
        for rows, half in zip(self._rows, halves, strict=True):
            values[rows] = half
        vector.setArray(values)

    def _operator(self, ksp: Any) -> BlockOperator:
        """Rebuilt only when the matrices have changed."""
        K, P = ksp.getOperators()
        key = K.handle, K.stateGet(), P.handle, P.stateGet()
        if key == self._key and K.getType() != "nest":  # a nest's state ignores its blocks
            return self._op
        pc, is_nest = ksp.getPC(), K.getType() == "nest" and K.getNestSize() == (2, 2)
        solves = pc.getFieldSplitSubKSP() if pc.getType() == "fieldsplit" else []
        if len(solves) != 2 and (solves or not is_nest):
            raise ValueError(
                "GPMR needs a fieldsplit preconditioner with two fields, or a 2x2 MatNest"
            )
        if solves:
            fields = [petsc_objects.index_set(self._field(pc, i), K) for i in range(2)]
        else:
            fields = petsc_objects.fields_of(K, None)
        self._rows = [field.getIndices() - K.getOwnershipRange()[0] for field in fields]
        M_solve, N_solve = solves or (self._diagonal_block(pc, K, i) for i in range(2))
        blocks = petsc_objects.blocks_of(K, fields)
        self._op, self._key = BlockOperator(**blocks, M_solve=M_solve, N_solve=N_solve), key
        return self._op

    def _diagonal_block(self, pc: Any, K: Any, side: int) -> Any:
        x, y = K.createVecs()

        def solve(half: Any) -> Any:
            self._put(x, (0, half) if side else (half, 0))
            pc.apply(x, y)
            return y.array_r[self._rows[side]]

        return solve

    def _field(self, pc: Any, number: int) -> Any:
        """This rank's rows of a field. petsc4py has no call for that, so it asks PETSc."""
        library, integer = (
            ctypes.CDLL(self._PETSc.__file__),
            np.ctypeslib.as_ctypes_type(self._PETSc.IntType),
        )
        field, size, rows = ctypes.c_void_p(), integer(), ctypes.POINTER(integer)()
        if (
            library.PCFieldSplitGetISByIndex(
                ctypes.c_void_p(pc.handle), integer(number), ctypes.byref(field)
            )
            or library.ISGetLocalSize(field, ctypes.byref(size))
            or library.ISGetIndices(field, ctypes.byref(rows))
        ):
            raise ValueError(f"the fieldsplit preconditioner does not give its field {number}")
        indices = np.array(
            np.ctypeslib.as_array(rows, (size.value,)) if size.value else [], integer
        )
        library.ISRestoreIndices(field, ctypes.byref(rows))
        return indices
