"""Python-type KSPs: ``-ksp_type python -ksp_python_type gpmr_cy.petsc.Auto``, or ``.GPMR``."""

from typing import Any

from ._petsc import AutomaticSystem, Context, KspSystem, fields_of
from ._warnings import warn_caller

__all__ = ["GPMR", "Auto"]


class Auto(Context):
    """The context of a KSP that chooses its own preconditioner, as `MatrixSolver` does.

    The fields are those of a ``fieldsplit`` or of a nest, or else they are found. Nothing else is
    taken from the KSP's preconditioner, which is replaced by ``none``. A plan is kept when the
    matrix is reassembled. ``-ksp_gpmr_gather`` says whether one rank solves for all, and
    ``-ksp_view`` prints the plan.
    """

    def __init__(self) -> None:
        super().__init__()
        self._gather: bool | str = "auto"
        self._system: AutomaticSystem | None = None

    def setFromOptions(self, ksp: Any) -> None:
        """Called by PETSc."""
        super().setFromOptions(ksp)
        if (options := self._PETSc.Options(ksp.getOptionsPrefix())).hasName("ksp_gpmr_gather"):
            self._gather = options.getBool("ksp_gpmr_gather")

    def setUp(self, ksp: Any) -> None:
        """Called by PETSc, which would go on to set up the preconditioner."""
        super().setUp(ksp)
        pc, operators = ksp.getPC(), ksp.getOperators()
        if (fields := fields_of(pc, operators[0])) or not self._system:
            self._system = AutomaticSystem(fields, self._gather)
        if pc.getType() != "none":
            (idle := self._PETSc.PC().create(ksp.getComm())).setType("none")
            idle.setOperators(*operators)
            ksp.setPC(idle)

    def reset(self, ksp: Any) -> None:
        """Called by PETSc, as when the size of the matrix changes."""
        self._system = None

    def view(self, ksp: Any, viewer: Any) -> None:
        """Called by PETSc."""
        if self.result and self._system:
            lines = f"{self.result.method}: {self.result.strategy}\n{self._system.explain()}"
            viewer.printfASCII("".join(f"  {line}\n" for line in lines.splitlines()))

    def _system_of(self, ksp: Any, transposed: bool) -> AutomaticSystem:
        assert self._system
        K, P = ksp.getOperators()
        self._system.follow(K, P, transposed)
        return self._system


class GPMR(Context):
    """The context of a KSP whose operator has two fields.

    The fields and the block solves are those of a ``fieldsplit`` preconditioner, and may be
    inexact. With another preconditioner the operator must be a 2x2 ``MatNest``, and the diagonal
    blocks of that preconditioner are used. The norm is the unpreconditioned one, balanced as for
    `GPMRSolver` unless the KSP has a convergence test of its own. There is no
    restart, unless ``-ksp_gpmr_restart`` or ``-ksp_gmres_restart`` gives one.
    """

    def __init__(self) -> None:
        super().__init__()
        self._key: tuple[object, ...] = ()
        self._fields: KspSystem

    def setFromOptions(self, ksp: Any) -> None:
        """Called by PETSc."""
        super().setFromOptions(ksp)
        self._key = ()

    def setUp(self, ksp: Any) -> None:
        """Called by PETSc."""
        super().setUp(ksp)
        self._key = ()

    def view(self, ksp: Any, viewer: Any) -> None:
        """Called by PETSc."""
        method = self.result.method if self.result else "GPMR"
        viewer.printfASCII(f"  {method}, restart={self._restart}\n")

    def _system_of(self, ksp: Any, transposed: bool) -> KspSystem:
        """Made anew only when the matrices have changed."""
        (K, P), pc = ksp.getOperators(), ksp.getPC()
        # After a reassembly, PETSc leaves it to `PCApply` to notice, which may never be called.
        pc.setUp()
        pc.setUpOnBlocks()
        key = K.handle, K.stateGet(), P.handle, P.stateGet(), pc.handle, pc.getType(), transposed
        if key != self._key or K.getType() == "nest":  # a nest's state ignores its blocks
            if pc.getType() == "none" and not self._key:
                warn_caller(
                    "gpmr_cy.petsc.GPMR has no preconditioner, so it may take many iterations. "
                    "Give it a fieldsplit, or use gpmr_cy.petsc.Auto, which chooses one"
                )
            self._fields, self._key = KspSystem.of(K, pc, transposed), key
        return self._fields
