"""What PETSc calls in the context of a Python-type KSP."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from .._ranks import library
from .._solver.options import Options
from .._solver.result import Result, Status
from .._solver.state import State
from .._teams import Team
from .convergence import Judge


class Solvable(Protocol):
    @property
    def team(self) -> Team: ...

    def solve(self, d: Any, guess: Any, options: Options) -> Result: ...

    def put(self, vector: Any, solution: Any) -> None:
        """From a result, or from what the state of a hook gives."""


class Context(ABC):
    _write_iterate: Callable[[], None] | None = None  # while a solve runs

    def __init__(self) -> None:
        self._PETSc = library.petsc()
        self._restart: int | None = None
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
        options = self._PETSc.Options(ksp.getOptionsPrefix())
        for name in ("ksp_gmres_restart", "ksp_gpmr_restart"):
            if options.hasName(name):
                self._restart = options.getInt(name)

    def setUp(self, ksp: Any) -> None:
        """Called by PETSc."""
        ksp.setNormType(ksp.NormType.UNPRECONDITIONED)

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
        K, system, judge = ksp.getOperators()[0], self._system_of(ksp, transposed), Judge(ksp)
        null_space = K.getTransposeNullSpace() if transposed else K.getNullSpace()
        if not (has_guess := ksp.getInitialGuessNonzero()):
            z.zeroEntries()
        guess, scratch = z.copy(), d.duplicate()

        def residual_norm() -> float:
            (K.multTranspose if transposed else K.mult)(z, scratch)
            scratch.axpy(-1, d)
            return float(scratch.norm())

        def write(solution: Any) -> None:
            """As with PETSc's GMRES, the guess keeps its part in the null space."""
            system.put(z, solution)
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
        self.result = result = system.solve(d, guess if has_guess else None, options)
        write(result)
        ksp.setResidualNorm(norm := residual_norm())
        pc_failed = result.status is Status.NON_FINITE and library.failed_reason(ksp.getPC())
        return judge.conclude(result, norm, any(system.team.gathered(pc_failed)))

    @abstractmethod
    def _system_of(self, ksp: Any, transposed: bool) -> Solvable: ...
