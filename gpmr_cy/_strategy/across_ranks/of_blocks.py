"""A `BlockOperator` of PETSc's matrices as one nest, for which plans can be chosen."""

from typing import Any

import numpy as np

from ... import _foreign as foreign
from ..._blocks import Own
from ..._data import numbers
from ..._data.arrays import all_zero
from ..._data.columns import checked_rows
from ..._data.functions import Function, Operand
from ..._data.matrices import Matrix
from ..._foreign.petsc_objects import array_of, has_entries, petsc, state_of
from ..._operators.setup import Setup
from ..._ranks.spread import Spread
from ..._solver.options import Options, with_solutions
from ..._solver.result import Result, new_result
from .local_results import RankAnswer
from .solver import PetscSolver


def _mat(operand: Operand | None) -> Any:
    is_mat = isinstance(operand, Function) and not operand.origin and has_entries(operand.source)
    return operand.source if is_mat else None  # type: ignore[union-attr]


def is_plannable(setup: Setup, adapts: bool) -> bool:
    """Whether its blocks are PETSc's, and their solves are ours to build. Options for PETSc's LU
    say that the user wants that."""
    if not any(isinstance(solve.specification, Own) for solve in setup.solves):
        return False
    team, kinds = setup.new_team(), [solve.specification for solve in setup.solves]
    mats = [own for block in setup.blocks if (own := _mat(block.matrix)) is not None]
    is_named = any(isinstance(kind, Own) and kind.stands_for for kind in kinds)
    is_possible = (
        bool(mats)
        and (adapts or is_named)
        and all(
            (_mat(one) is not None and _mat(one).getComm().getSize() == team.size)
            or (isinstance(one, Matrix) and all_zero(one.values))
            for one in setup.blocks_and_couplings
        )
    )
    if is_possible:
        is_tuned = any(
            name.startswith(("gpmr_M_", "gpmr_N_")) for name in petsc().Options().getAll()
        )
        is_ours = all(kind.is_implied for kind in kinds if isinstance(kind, Own))
        is_possible = is_ours and not is_tuned and setup.precision == setup.precision_of_blocks
    return all(team.gathered(is_possible))


class OfBlocks:
    """It follows the matrices as they are reassembled, as the operator does."""

    def __init__(self, setup: Setup, **settings: Any):
        self.setup, self._settings = setup, settings
        self._states: list[object] = []
        self._solvers: dict[bool, PetscSolver] = {}

    def solver(self, is_adjoint: bool = False) -> PetscSolver:
        setup = self.setup
        mats = (_mat(one) for one in setup.blocks_and_couplings)
        states: list[object] = [state_of(own) for own in mats if own is not None]
        if any(setup.new_team().gathered(states != self._states)):
            earlier = self._solvers.get(False)
            self._solvers = {False: earlier.replace(self._nest()) if earlier else self._first()}
            self._states = states
        if is_adjoint not in self._solvers:
            self._solvers[True] = self._solvers[False].H
        return self._solvers[is_adjoint]

    def _first(self) -> PetscSolver:
        setup = self.setup
        solves = [getattr(solve.specification, "stands_for", None) for solve in setup.solves]
        points = [block.points for block in setup.blocks if block.points is not None]
        return PetscSolver(
            self._nest(),
            coordinates=np.concatenate(points) if points else None,
            solves=solves,
            null_space=[vector.array for vector in setup.null_vectors] or None,
            keeps_blocks=True,
            **self._settings,
        )

    def _nest(self) -> Any:
        setup, (m, n) = self.setup, self.setup.sizes
        any_mat = next(own for block in setup.blocks if (own := _mat(block.matrix)) is not None)
        like, comm = Spread(any_mat, setup.new_team()), any_mat.getComm()

        def block(operand: Operand | None, shape: tuple[int, int], factor: Any = 1) -> Any:
            factor = numbers.to_native(factor)
            if operand is None:
                return like.with_diagonal(np.full(shape[0], factor)).mat
            if (own := _mat(operand)) is None:
                sizes = [(count, petsc().DETERMINE) for count in shape]
                (own := petsc().Mat().createAIJ(sizes, nnz=0, comm=comm)).assemble()
            elif factor != 1:
                (own := own.copy()).scale(factor)
            return own

        (M, N), (lam, mu), couplings = setup.blocks, setup.shifts, setup.couplings
        top = block(M.matrix, (m, m), lam), block(couplings.A, (m, n))
        bottom = block(couplings.B, (n, m)), block(N.matrix, (n, n), mu)
        return petsc().Mat().createNest([top, bottom], comm=comm)

    def answer(self, vectors: dict[str, Any], options: Options) -> RankAnswer:
        """`vectors` are `b`, `c`, `x0` and `y0`, by those names."""
        with self.setup.new_team().together():
            b, c, x0, y0 = (
                None if own is None else checked_rows(array_of(own), size, name)
                for (name, own), size in zip(vectors.items(), 2 * self.setup.sizes, strict=True)
            )
            assert b is not None and c is not None
            halves = [0 * half if own is None else own for own, half in ((x0, b), (y0, c))]
            d, guess = np.concatenate([b, c]), None if x0 is y0 is None else np.concatenate(halves)
        options = with_solutions(options, lambda z: tuple(np.split(z, self.setup.sizes[:1])))
        result, warning = self.solver().answer(d, guess, options)
        x, y = result = self._in_halves(result)
        vars(result).update(x=foreign.like(x, vectors["b"]), y=foreign.like(y, vectors["c"]))
        return RankAnswer(result, warning)

    def _in_halves(self, result: Result) -> Result:
        x, y = np.split(result.z, self.setup.sizes[:1])
        columns = tuple(map(self._in_halves, result.columns))
        return new_result(**vars(result) | {"x": x, "y": y, "columns": columns})
