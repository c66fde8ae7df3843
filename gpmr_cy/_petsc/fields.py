"""A KSP's matrix and preconditioner as a block system with solves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._foreign import petsc_objects
from .._operators.block_operator import BlockOperator, setup_of
from .._operators.regrouping import Plan, Regrouping
from .._operators.setup import Setup
from .._operators.whole import undivided
from .._ranks import library
from .._solver import algorithms
from .._solver.job import Job
from .._solver.options import Options
from .._solver.result import Result
from .._teams import Team, communicator, team_of
from .._types import Array


@dataclass(frozen=True)
class KspSystem:
    """`rows` are those of each half, numbered within this rank."""

    setup: Setup
    rows: Sequence[Array]
    team: Team
    plan: Plan | None = None
    """Applies the preconditioner as a whole, in place of the solves of `setup`."""
    is_undivided: bool = False

    @classmethod
    def of(cls, K: Any, pc: Any, transposed: bool) -> Self:
        """`pc` must be set up."""
        team = team_of(communicator(None, K))
        solvers = pc.getFieldSplitSubKSP() if pc.getType() == "fieldsplit" else []
        if len(solvers) != 2 and (solvers or not petsc_objects.has_two_fields(K)):
            raise ValueError(
                "GPMR needs a fieldsplit preconditioner with two fields, or a 2x2 MatNest"
            )
        if solvers:
            sets = [petsc_objects.index_set(library.field_rows(pc, i), K) for i in range(2)]
        else:
            sets = petsc_objects.fields_of(K)
        (start, stop), size = K.getOwnershipRange(), K.getSize()[0]
        rows = [own.getIndices() - start for own in sets]
        everything = np.arange(stop - start), np.arange(0)
        if not all(team.gathered(np.array_equal(np.sort(np.concatenate(rows)), everything[0]))):
            _check_cover(team, np.concatenate(rows) + start, size)
            fields = cls(undivided(K, pc, team.comm), everything, team, is_undivided=True)
            return fields.transposed() if transposed else fields
        if solvers:
            solves = [_sub_solver(solver, pc) for solver in solvers]
        else:
            solves = [_diagonal_block(pc, K, own) for own in rows]
        blocks = petsc_objects.blocks_of(K, sets)
        fields = cls(
            setup_of(BlockOperator(**blocks, M_solve=solves[0], N_solve=solves[1])), rows, team
        )
        if transposed:  # PETSc 3.18 has no transpose of a Schur fieldsplit as a whole
            return fields.transposed()
        if solvers and library.is_schur(pc) and fields._couples(pc, K):
            order = np.argsort(np.concatenate(rows)), everything[1]
            regrouping = Regrouping.of(order, order, len(rows[0]))
            plan = Plan(undivided(K, pc, team.comm), "the Schur fieldsplit", regrouping)
            return replace(fields, plan=plan, is_undivided=True)
        return fields

    def transposed(self) -> Self:
        return replace(self, setup=self.setup.transposed(conjugate=False))

    def _couples(self, pc: Any, K: Any) -> bool:
        """Whether `pc` is more than block diagonal. PETSc does not tell its factorisation."""
        x, y = K.createVecs()
        for own, other in (self.rows[::-1], self.rows):
            values = np.zeros(x.getLocalSize())
            values[own] = np.random.default_rng(0).standard_normal(len(own))
            x.setArray(values)
            pc.apply(x, y)
            if any(self.team.gathered(bool(y.array_r[other].any()))):
                return True
        return False

    def solve(self, d: Any, guess: Any, options: Options) -> Result:
        algorithm = algorithms.GMRES if self.is_undivided else algorithms.GPMR
        halves = *self._halves(d), *(() if guess is None else self._halves(guess))
        return Job(self.setup, algorithm, options, plans=self.plan).solve(*halves).result

    def _halves(self, vector: Any) -> list[Array]:
        return [vector.array_r[rows] for rows in self.rows]

    def put(self, vector: Any, halves: Any) -> None:
        values = np.empty(vector.getLocalSize(), library.petsc().ScalarType)
        for rows, half in zip(self.rows, halves, strict=True):
            values[rows] = half
        vector.setArray(values)


def _check_cover(team: Team, rows: Array, size: int) -> None:
    missed = np.setdiff1d(np.arange(size), np.concatenate(team.gathered(rows)))
    if len(missed):
        raise ValueError(
            f"the two fields leave out {len(missed)} of the {size} rows, starting with row "
            f"{missed[0]}, so the preconditioner is singular: give every row to a field"
        )


def _as_operator(size: int, apply: Any, transposed: Any) -> Any:
    def adjoint(vector: Array) -> Any:
        return transposed(vector.conj()).conj()

    dtype = library.petsc().ScalarType
    return LinearOperator((size, size), apply, adjoint, dtype=dtype)


def _sub_solver(solver: Any, pc: Any) -> Any:
    solve, transposed, (size, _), *_ = petsc_objects.as_callables(
        solver, partial(library.check_solve, solver, pc)
    )
    return _as_operator(size, solve, transposed)


def _diagonal_block(pc: Any, K: Any, rows: Array) -> Any:
    x, y = K.createVecs()

    def solve(apply: Any, half: Array) -> Any:
        values = np.zeros(x.getLocalSize(), half.dtype)
        values[rows] = half
        x.setArray(values)
        apply(x, y)
        return y.array_r[rows]

    return _as_operator(len(rows), partial(solve, pc.apply), partial(solve, pc.applyTranspose))
