"""A diagonal block and its solve as the user gave them, checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._backends import Resident
from .._cache import Once
from .._data.arrays import all_zero
from .._data.functions import Function, Operand, checked_operand, is_zero_block
from .._data.matrices import CsrMatrix, Matrix
from .._data.precision import Precision
from .._data.solves import checked_solve, is_dense_factor, is_hierarchy
from .._foreign import petsc_objects
from .._multigrid import Traits
from .._teams import Team
from .._transposes import Lineage, Transposes
from .settings import LU, BuiltIn, Schur, built_in


@dataclass(frozen=True)
class GivenBlock:
    """What the user gave. `right` is the whole solve unless there is a `left` too."""

    name: str
    matrix: Operand | None
    is_zero: bool
    left: Operand | None
    right: Operand | None
    named: BuiltIn | None = None
    lineage: Lineage = field(default_factory=Lineage)
    """The symbolic work of each kind of solve, shared with the same block for other values."""
    is_implied: bool = False
    """Whether `right` is PETSc's LU, which stands in for our own."""
    _transposes: "Transposes[GivenBlock]" = field(default_factory=Transposes)
    _resident: Once[Resident] = field(default_factory=Once)
    _traits: Once[Traits] = field(default_factory=Once)

    @classmethod
    def checked(
        cls, name: str, size: int, matrix: Any, solve: Any, thread_safe: bool
    ) -> "GivenBlock":
        if is_zero_block(matrix):
            matrix = CsrMatrix.zero(name, (size, size))
        if named := built_in(solve, f"{name}_solve"):
            solve = None
        if matrix is None and is_hierarchy(solve):  # a cycle is too inexact to define the block
            matrix = solve.levels[0].A
        is_petsc = foreign.is_petsc(matrix, "Mat")
        is_zero = is_petsc and petsc_objects.is_zero(matrix)
        if (
            is_implied := is_petsc
            and solve is None
            and not is_zero
            and isinstance(named, LU | None)
        ):
            solve, named = petsc_objects.direct_solver(matrix, name), None
        if matrix is not None:
            matrix = checked_operand(matrix, name, thread_safe)
            if matrix.shape != (size, size):
                raise ValueError(
                    f"{name} must have shape {(size, size)} to match A and B, "
                    f"but has shape {matrix.shape}"
                )
        if isinstance(matrix, Function) and solve is None and not (is_zero or named):
            raise TypeError(
                f"{name} is an operator, which cannot be factorised: give {name}_solve too"
            )
        if isinstance(solve, tuple) and len(solve) != 2:
            raise ValueError(f"{name}_solve must be one solve or a pair (left, right)")
        is_pair = isinstance(solve, tuple | list) and not (
            is_dense_factor(solve) or any(isinstance(part, list) for part in solve)
        )
        left, right = (
            None
            if part is None
            else checked_solve(part, f"{name}_solve", size, thread_safe, defines=matrix is None)
            for part in (solve if is_pair and len(solve) == 2 else (None, solve))
        )
        if is_pair and right is None and (left is not None or matrix is not None):
            right = CsrMatrix.selection(np.arange(size), size)
        is_zero = is_zero or (isinstance(matrix, Matrix) and all_zero(matrix.values))
        given = cls(name, matrix, is_zero, left, right, is_implied=is_implied)
        return given.solved_by(named) if named and size else given

    def solved_by(self, named: BuiltIn) -> "GivenBlock":
        """The same block, which shares all that is known of its matrix."""
        name, kind = self.name, type(named).__name__.lower()
        if isinstance(self.matrix, Function):
            raise TypeError(f"{name}_solve={kind!r} needs the entries of {name}, not an operator")
        if not isinstance(named, Schur) and (self.matrix is None or self.is_zero):
            state = "zero" if self.is_zero else "absent"
            raise ValueError(
                f"{name}_solve={kind!r} needs {name}, which is {state}; "
                f"for a zero block there is {name}_solve='schur'"
            )
        return replace(self, named=named)

    def updated(self, size: int, matrix: Any, solve: Any, thread_safe: bool) -> "GivenBlock":
        """None keeps the matrix or the solve. Itself, if nothing has changed."""
        if matrix is None and solve is None:
            return self
        new_solve, old = solve, self.matrix
        source = old.source if isinstance(old, Function) else None
        if solve is None and not self.is_implied:
            solve = (self.left, self.right) if self.left else self.right or self.named
        if matrix is None:
            matrix = source if foreign.is_petsc(source, "Mat") else old
        new = GivenBlock.checked(self.name, size, matrix, solve, thread_safe)
        is_same = new_solve is None and isinstance(old, Matrix) and old.is_same(new.matrix)
        return self if is_same else replace(new, lineage=self.lineage)

    def transposed(self, conjugate: bool) -> "GivenBlock":
        def build() -> GivenBlock:
            matrix, left, right = (part and part.transposed(conjugate) for part in self.parts)
            left, right = (right, left) if left else (None, right)
            lineage = self.lineage.transposed(conjugate)
            return GivenBlock(
                self.name, matrix, self.is_zero, left, right, None, lineage, self.is_implied
            )

        other = self._transposes.get(self, conjugate, build, lambda built: built._transposes)
        return replace(other, named=self.named)

    @property
    def parts(self) -> tuple[Operand | None, Operand | None, Operand | None]:
        return self.matrix, self.left, self.right

    @property
    def resident(self) -> Resident | None:
        matrix = self.matrix
        return None if matrix is None else self._resident.get(lambda: Resident(matrix))

    @property
    def traits(self) -> Traits:
        """Of a block that has entries."""
        matrix = self.matrix
        assert isinstance(matrix, Matrix)
        return self._traits.get(lambda: Traits(matrix.as_scipy()))

    def agreed(self, team: Team, size: int) -> "GivenBlock":
        """The same block, described alike on every process, even on one with no rows of it."""
        if team.comm is None:
            return self
        if any(team.gathered(not isinstance(self.named, LU | None))):
            raise ValueError(f"across MPI ranks, {self.name}_solve must be 'lu' or your own solve")
        parts = self.parts
        reports = team.gathered((size, self.is_zero, tuple(part is not None for part in parts)))
        owners = [report for report in reports if report[0]] or reports
        given = owners[0][2]
        if any(kinds != given and (rows or any(kinds)) for rows, _, kinds in reports):
            raise ValueError(f"{self.name} and {self.name}_solve must be given alike on every rank")
        empty = CsrMatrix.selection(np.arange(0), 0)
        matrix, left, right = (
            p or (empty if g else None) for p, g in zip(parts, given, strict=True)
        )
        is_zero = all(zero for _, zero, _ in owners)
        return GivenBlock(
            self.name, matrix, is_zero, left, right, self.named, self.lineage, self.is_implied
        )

    @property
    def precision(self) -> Precision:
        precision = Precision()
        for part in filter(None, self.parts):
            precision |= part.precision
        return precision
