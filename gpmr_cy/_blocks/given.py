"""A diagonal block and its solve as the user gave them, checked."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .. import _foreign as foreign
from .._data.arrays import all_zero
from .._data.functions import Function, checked_operand, is_zero_block
from .._data.matrices import CsrMatrix, Matrix
from .._data.solves import checked_solve, is_dense_factor, is_hierarchy
from .._foreign import petsc_objects
from .._teams import Team
from .._wording import solve_for
from .block import Block
from .lu import LU
from .own import Own
from .registry import built_in
from .schur import Schur
from .specification import Specification


class Given(NamedTuple):
    block: Block
    solve: Specification | None
    """None leaves the choice to us."""

    @classmethod
    def checked(cls, name: str, size: int, matrix: Any, solve: Any, thread_safe: bool) -> "Given":
        if is_zero_block(matrix):
            matrix = CsrMatrix.zero(name, (size, size))
        if matrix is None and is_hierarchy(solve):  # a cycle is too inexact to define the block
            matrix = solve.levels[0].A
        solve = built_in(solve, f"{name}_solve") or solve
        is_petsc = foreign.is_petsc(matrix, "Mat")
        is_zero = is_petsc and petsc_objects.is_zero(matrix)
        named = solve if isinstance(solve, Specification) and not isinstance(solve, Own) else None
        if is_implied := is_petsc and not is_zero and isinstance(solve, LU | None):
            solve = petsc_objects.direct_solver(matrix, name)
        elif is_implied := bool(named and petsc_objects.has_entries(matrix)):
            solve = partial(_refuse, named.keyword if named else "", name)
        if matrix is not None:
            matrix = checked_operand(matrix, name, thread_safe)
            if matrix.shape != (size, size):
                raise ValueError(
                    f"{name} must have shape {(size, size)} to match A and B, "
                    f"but has shape {matrix.shape}"
                )
        if isinstance(matrix, Function) and solve is None and not is_zero:
            raise TypeError(
                f"{name} is an operator, which cannot be factorised: give {name}_solve too"
            )
        solve = checked_specification(solve, f"{name}_solve", size, matrix is None, thread_safe)
        is_zero = is_zero or (isinstance(matrix, Matrix) and all_zero(matrix.values))
        if isinstance(solve, Own):
            solve = replace(solve, is_implied=True, stands_for=named) if is_implied else solve
            return cls(Block(name, size, matrix, is_zero, is_implicit=matrix is None), solve)
        block = Block(name, size, matrix, is_zero)
        if solve and size:
            solve.check(block)
        return cls(block, solve if size else None)

    def updated(self, matrix: Any, solve: Any, thread_safe: bool) -> "Given":
        """None keeps the matrix or the solve. It returns itself if nothing has changed."""
        if matrix is None and solve is None:
            return self
        block, old, keeps_solve = self.block, self.block.matrix, solve is None
        if keeps_solve and not (isinstance(self.solve, Own) and self.solve.is_implied):
            solve = self.solve
        elif keeps_solve and isinstance(self.solve, Own):
            solve = self.solve.stands_for
        if matrix is None:
            source = old.source if isinstance(old, Function) else None
            matrix = source if foreign.is_petsc(source, "Mat") else old
        new = Given.checked(block.name, block.size, matrix, solve, thread_safe)
        if keeps_solve and isinstance(old, Matrix) and old.is_same(new.block.matrix):
            return self
        kept = replace(new.block, fields=block.fields, lineage=block.lineage, points=block.points)
        return Given(kept, new.solve)

    def agreed(self, team: Team) -> "Given":
        """The same block, described alike on every process, even on one with no rows of it."""
        if team.is_alone:
            return self
        block, own = self.block, self.solve if isinstance(self.solve, Own) else None
        if any(team.gathered(not isinstance(self.solve, LU | Own | None))):
            raise ValueError(f"across MPI ranks, {block.name}_solve must be 'lu' or your own solve")
        parts = (block.matrix, own.left, own.right) if own else (block.matrix, None, None)
        reports = team.gathered((block.size, block.is_zero, tuple(p is not None for p in parts)))
        owners = [report for report in reports if report[0]] or reports
        given = owners[0][2]
        if any(kinds != given and (rows or any(kinds)) for rows, _, kinds in reports):
            raise ValueError(
                f"{block.name} and {block.name}_solve must be given alike on every rank"
            )
        empty = CsrMatrix.selection(np.arange(0), 0)
        matrix, left, right = (
            part or (empty if is_given else None)
            for part, is_given in zip(parts, given, strict=True)
        )
        is_zero, is_implicit = all(zero for _, zero, _ in owners), bool(right and not matrix)
        block = replace(block, matrix=matrix, is_zero=is_zero, is_implicit=is_implicit)
        return Given(
            block, replace(own or Own(right), right=right, left=left) if right else self.solve
        )


def _refuse(keyword: str, name: str, _: Any) -> NoReturn:
    raise TypeError(
        f"{solve_for(name, keyword)} on a PETSc matrix needs GPMRSolver.solve, with all the blocks "
        "as PETSc matrices and no solve of your own; or else MatrixSolver"
    )


def checked_specification(
    solve: Any, name: str, size: int, defines: bool, thread_safe: bool
) -> Specification | None:
    """From any form of a solve. It `defines` the block if no matrix was given."""
    if isinstance(solve, Schur) and solve.has_unchecked_solve:
        return replace(
            solve, solve=checked_specification(solve.solve, name, size, False, thread_safe)
        )
    if (named := built_in(solve, name)) or solve is None:
        return named
    if isinstance(solve, tuple) and len(solve) != 2:
        raise ValueError(f"{name} must be one solve or a pair (left, right)")
    is_pair = isinstance(solve, tuple | list) and not (
        is_dense_factor(solve) or any(isinstance(part, list) for part in solve)
    )
    left, right = (
        None if part is None else checked_solve(part, name, size, thread_safe, defines)
        for part in (solve if is_pair and len(solve) == 2 else (None, solve))
    )
    if right is None and (left is not None or not defines):
        right = CsrMatrix.selection(np.arange(size), size)
    return Own(right, left) if right else None
