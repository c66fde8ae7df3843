"""A KSP's matrices as a solver that chooses its own plan."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._blocks import Schur
from .._foreign.petsc_objects import as_aij, has_entries, index_set, own_rows, state_of
from .._ranks import library
from .._ranks.description import described
from .._ranks.spread import Spread
from .._solver.options import Options
from .._solver.result import Result
from .._strategy.across_ranks import PetscSolver
from .._teams import communicator, team_of
from .._types import Array

_INNER = Options(rtol=1e-3, maxiter=100, scale=False)  # for a matrix that is only a preconditioner


def fields_of(pc: Any, K: Any) -> list[Any] | None:
    """Those of a fieldsplit. It is set up only if it has yet to find them."""
    if pc.getType() != "fieldsplit":
        return None
    if not library.known_fields(pc):
        pc.setUp()
    sets = [index_set(library.field_rows(pc, i), K) for i in range(library.known_fields(pc))]
    for number, own in enumerate(sets):
        own.setBlockSize(library.field_nodes(pc, number))
    return sets or None


class AutomaticSystem:
    """It follows the matrices through `replace`, so a plan outlasts a reassembly."""

    def __init__(self, fields: list[Any] | None, gather: bool | str):
        self._fields, self._gather = fields, gather
        self._key: tuple[object, ...] = ()
        self._layout: tuple[object, ...] = ()
        self._planned: PetscSolver | None = None  # for the matrix that has entries
        self._solvers: dict[bool, PetscSolver] = {}
        self._solver: PetscSolver

    def follow(self, K: Any, P: Any, transposed: bool) -> None:
        self.team, source = team_of(communicator(None, K)), K if has_entries(K) else P
        if not has_entries(source):
            raise TypeError(
                f"Auto needs entries to plan from, but the operator is a {K.getType()} matrix and "
                f"the preconditioning one a {P.getType()} matrix"
            )
        key, layout = (K.handle, state_of(source)), (source.getSize(), source.getLocalSize())
        if any(self.team.gathered(key != self._key)):
            self._solvers = {}
            if self._planned and all(self.team.gathered(layout == self._layout)):
                self._planned = self._planned.replace(source)
            else:
                self._planned = self._first_solver(source, P)
            self._key, self._layout = key, layout
        assert self._planned
        if transposed not in self._solvers:
            own = self._planned.T if transposed else self._planned
            self._solvers[transposed] = own if source is K else _around(own, K, transposed)
        self._solver = self._solvers[transposed]

    def _first_solver(self, K: Any, P: Any) -> PetscSolver:
        """A null space is removed by the KSP, so it need not be exact."""
        fields, solves = self._fields, None
        if P.handle != K.handle and has_entries(P):
            fields, solves = _with_complement_of(P, K, fields, self.team)
        return PetscSolver(K, fields, solves=solves, null_space=[], gather=self._gather)

    def solve(self, d: Any, guess: Any, options: Options) -> Result:
        return self._solver.answer(d, guess, replace(options, gather=self._gather)).result

    def put(self, vector: Any, solution: Any) -> None:
        vector.setArray(solution.z if isinstance(solution, Result) else solution)

    def explain(self) -> str:
        return self._planned.explain() if self._planned else ""


def _with_complement_of(P: Any, K: Any, fields: Any, team: Any) -> tuple[Any, Any]:
    """Where `K` has a zero diagonal and `P` does not, `P` approximates the Schur complement.
    Returns the fields and their solves."""
    is_zero, labels = K.getDiagonal().array_r == 0, described(K, fields, None, [], team).labels
    is_given = is_zero & (P.getDiagonal().array_r != 0)
    labels = is_zero.astype(int) if labels is None else labels
    count = max(team.gathered(int(labels.max(initial=0)))) + 1
    for field in reversed(range(count * (count > 1))):
        rows = np.flatnonzero(labels == field)
        if all(team.gathered(bool(is_given[rows].all()))) and any(team.gathered(len(rows) > 0)):
            block = Spread(as_aij(P, "the preconditioning matrix"), team).part(rows, rows).mat
            start = K.getOwnershipRange()[0]
            sets = [own_rows(start + np.flatnonzero(labels == n), K) for n in range(count)]
            return fields or (None if K.getType() == "nest" else sets), {field: Schur(block)}
    return fields, None


def _around(inner: PetscSolver, K: Any, transposed: bool) -> PetscSolver:
    """For an operator without entries, with loose solves of the preconditioning matrix."""

    def solve(r: Array) -> Any:
        return inner.answer(r, None, _INNER).result.z

    rows = K.getLocalSize()
    operator = LinearOperator(rows, solve, dtype=library.petsc().ScalarType)
    return PetscSolver(
        library.petsc().Mat().createTranspose(K) if transposed else K,
        solves=[operator],
        null_space=[],
    )
