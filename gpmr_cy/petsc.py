"""GPMR as a Python-type KSP: ``-ksp_type python -ksp_python_type gpmr_cy.petsc.GPMR``."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from ._petsc import Judge, KspSystem, library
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

    _write_iterate: Callable[[], None] | None = None  # while a solve runs

    def __init__(self) -> None:
        self._PETSc = library.petsc()
        self._restart: int | None = None
        self._key: tuple[object, ...] = ()
        self._fields: KspSystem
        self.result: Result | None = None
        """The result of the last solve."""

    def create(self, ksp: Any) -> None:
        """Called by PETSc."""
        library.retire_at_exit(ksp)

    def destroy(self, ksp: Any) -> None:
        """Called by PETSc."""
        library.forget(ksp)

    def setFromOptions(self, ksp: Any) -> None:
        """Called by PETSc."""
        options, self._key = self._PETSc.Options(ksp.getOptionsPrefix()), ()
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
        with self._running(ksp):
            ksp.setConvergedReason(self._solve(ksp, d, z, transposed=False))

    def solveTranspose(self, ksp: Any, d: Any, z: Any) -> None:
        """Called by PETSc."""
        with self._running(ksp):
            ksp.setConvergedReason(self._solve(ksp, d, z, transposed=True))

    def buildSolution(self, ksp: Any, z: Any) -> None:
        """Called by PETSc, after a solve."""
        if z != ksp.getSolution():
            ksp.getSolution().copy(z)

    def __getattribute__(self, name: str) -> Any:
        """Some monitors give `buildSolution` no vector and want one back, which petsc4py cannot
        return. So during a solve, looking the method up puts the iterate into the solution vector
        and finds nothing. PETSc's default then hands out that vector."""
        if name == "buildSolution" and self._write_iterate:
            return self._write_iterate()
        return super().__getattribute__(name)

    @contextlib.contextmanager
    def _running(self, ksp: Any) -> Iterator[None]:
        """On any side but the left, that default would apply the preconditioner to the vector."""
        side, left = ksp.getPCSide(), self._PETSc.PC.Side.LEFT
        if side != left:
            ksp.setPCSide(left)
        self._write_iterate = lambda: None  # the vector holds the guess
        try:
            yield
        finally:
            self._write_iterate = None
            if side != left:
                ksp.setPCSide(side)

    def _solve(self, ksp: Any, d: Any, z: Any, transposed: bool) -> int:
        K, fields, judge = ksp.getOperators()[0], self._fields_of(ksp, transposed), Judge(ksp)
        null_space = K.getTransposeNullSpace() if transposed else K.getNullSpace()
        if not (has_guess := ksp.getInitialGuessNonzero()):
            z.zeroEntries()
        guess, scratch = z.copy(), d.duplicate()

        def residual_norm() -> float:
            (K.multTranspose if transposed else K.mult)(z, scratch)
            scratch.axpy(-1, d)
            return float(scratch.norm())

        def write(halves: Any) -> None:
            """As with PETSc's GMRES, the guess keeps its part in the null space."""
            fields.put(z, halves)
            if null_space.handle:
                z.axpy(-1, guess)
                null_space.remove(z)
                z.axpy(1, guess)

        def callback(state: State) -> bool:
            self._write_iterate = lambda: write(state.solution())
            try:
                return judge.report(state.iteration, state.residual_norm)
            finally:
                self._write_iterate = lambda: None

        rhs_norm = d.norm()
        judge.begin(residual_norm() if has_guess else rhs_norm, rhs_norm)
        if judge.reason:
            return judge.reason
        options = Options(
            rtol=0,
            atol=judge.tolerance,
            maxiter=judge.maxiter,
            restart=self._restart,
            callback=callback,
            scale=judge.is_default,
        )
        halves = *fields.halves(d), *(fields.halves(guess) if has_guess else ())
        self.result = result = fields.job(options).solve(*halves).result
        write(result)
        ksp.setResidualNorm(norm := residual_norm())
        pc_failed = result.status is Status.NON_FINITE and library.has_failed(ksp.getPC())
        return judge.conclude(result, norm, any(fields.team.gathered(pc_failed)))

    def _fields_of(self, ksp: Any, transposed: bool) -> KspSystem:
        """Made anew only when the matrices have changed."""
        (K, P), pc = ksp.getOperators(), ksp.getPC()
        # After a reassembly, PETSc leaves it to `PCApply` to notice, which may never be called.
        pc.setUp()
        pc.setUpOnBlocks()
        key = K.handle, K.stateGet(), P.handle, P.stateGet(), pc.handle, pc.getType(), transposed
        if key != self._key or K.getType() == "nest":  # a nest's state ignores its blocks
            self._fields, self._key = KspSystem.of(K, pc, transposed), key
        return self._fields
