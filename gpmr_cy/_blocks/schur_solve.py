"""Building an approximate Schur complement, and applying its inverse."""

from dataclasses import replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._backends import Backend, Map, Resident
from .._cache import Once
from .._data.matrices import CsrMatrix, Matrix
from .._factors import WORST_CONDITION, SingularBlockError
from .._transposes import Lineage
from . import lu, multigrid
from .block import Block, Surroundings, alone
from .bound import BoundSolve
from .complement import Complement, diagonal_matrix, obstacle
from .features import BlockFeatures
from .specification import BlockSolve, Cost, Specification

# An enclosed flow makes `S` singular. This share of its diagonal gives it factors; it is below the
# other eigenvalues, yet rounding errors along the null vector stay far smaller than the solution.
NUDGE = 1e-10
# What multigrid adds to exact solves with `S`, in cycles; an iteration costs as much as several.
_GOOD_CYCLES, _POOR_CYCLES = 40, 400
_LAPLACIANS = "additive", "gauge"  # by their making, so multigrid on them adds no iterations
_FOURTH_ORDER = 0.15  # the positive share from which `S` is a squared operator, and multigrid poor
_CLASSICAL = multigrid.AMG(coarsening="classical")  # for the rough coefficients of `inv(D)`
_TWICE = multigrid.TwoCycles(coarsening="classical")

Stage: TypeAlias = BlockSolve | Resident
"""A solve or a product."""


class SchurSolve(BlockSolve):
    shows_units = False
    specification: Any

    def __init__(
        self,
        specification: Specification,
        around: Surroundings,
        original: "tuple[SchurSolve, bool] | None" = None,
    ):
        """A transpose takes the stages of its `original`, which it conjugates or not."""
        super().__init__(specification, around.block)
        self._around, self._original = around, original
        is_given = isinstance(self.specification.approximation, Matrix)
        self._complement = None if is_given and obstacle(around) else Complement(around)
        self._stages: Once[list[Stage]] = Once()

    @property
    def _approximation(self) -> str | Matrix:
        chosen: str | Matrix = self.specification.approximation
        if chosen != "auto" or not self._complement:
            return chosen
        return self._original[0]._approximation if self._original else self._complement.likeliest

    @property
    def resolved(self) -> Specification:
        solve = self.specification.solve
        if self._stages.is_built:
            solve = next(one for one in self.stages if isinstance(one, BlockSolve)).resolved
        found: Specification = replace(
            self.specification, approximation=self._approximation, solve=solve
        )
        return found

    @property
    def stages(self) -> list[Stage]:
        """Of the inverse, in the order in which they are applied."""
        return self._stages.get(self._build)

    def prepare(self) -> None:
        _ = self.stages

    def transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        return SchurSolve(self.specification.transposed(conjugate), around, (self, conjugate))

    def _build(self) -> list[Stage]:
        if self._original:
            stages, conjugate = self._original[0].stages, self._original[1]
            mirrored = {stage: _transposed(stage, conjugate) for stage in dict.fromkeys(stages)}
            return [mirrored[stage] for stage in reversed(stages)]
        with watch.phase("approximating the Schur complement"), np.errstate(all="ignore"):
            return self._approximate(self._approximation)

    def _approximate(self, kind: str | Matrix) -> list[Stage]:
        complement = self._complement
        if isinstance(kind, Matrix):
            S = kind.to_scipy()
            return [self._solve_with(complement.scaled_like(S) if complement else S, "given")]
        assert complement
        if kind == "commutator":
            S, factors = complement.commutator()
            # Beside a mass term it is nearly exact, and the solves with `S` set the rate.
            cycle = _TWICE if self._around.other.traits.core.has_mass_term else _CLASSICAL
            return [inner := self._solve_with(S, kind, cycle), *map(Resident, factors), inner]
        if kind == "additive":
            both = CsrMatrix.selection(np.tile(np.arange(size := self.block.size), 2), size)
            inner = self._solve_with(
                scipy.sparse.block_diag(complement.viscous_and_porous(), "csr"), kind
            )
            return [Resident(both), inner, Resident(both.transposed(False))]
        if kind == "square":
            sums = zip(complement.matched_sums(), ("first sum", "second sum"), strict=True)
            first, second = (self._solve_with(S, key, multigrid.AMG()) for S, key in sums)
            return [second, Resident(self._around.other.entries), first]
        cycle = _TWICE if kind == "gauge" else _CLASSICAL  # a gauge's complement is nearly exact
        return [self._solve_with(getattr(complement, kind)(), kind, cycle)]

    def _solve_with(self, S: Any, key: str, cycle: Specification = _CLASSICAL) -> BlockSolve:
        """`key` names the matrix among those for other values."""
        name = f"the Schur approximation for {self.block.name}"
        matrix = CsrMatrix.sharing(name, S, is_canonical=True)
        lineage = self.block.lineage.get(key, Lineage)
        fields = self.block.fields if S.shape[0] == self.block.size else ()
        block = Block(name, S.shape[0], matrix, fields=fields, lineage=lineage)
        part: Specification = self.specification.part or (
            cycle if _suits_multigrid(block, key in _LAPLACIANS) else lu.LU()
        )
        solve = part.build(alone(block))
        if solve.factors and (solve.has_pins or solve.factors.condition > WORST_CONDITION):
            diagonal = np.where(S.diagonal() != 0, S.diagonal(), abs(S) @ np.ones(block.size))
            nudged = CsrMatrix.sharing(name, S + diagonal_matrix(NUDGE * diagonal))
            solve = part.build(alone(replace(block, matrix=nudged)))
        if solve.factors and solve.factors.try_factors() is None:
            raise SingularBlockError(f"{name} is singular; try another approximation")
        return solve.prepared()

    def inverse(self, backend: Backend) -> Map | None:
        maps = {
            stage: stage.on(backend) if isinstance(stage, Resident) else stage.inverse(backend)
            for stage in dict.fromkeys(self.stages)
        }
        chain = [f for stage in self.stages if (f := maps[stage])]
        return reduce(backend.chain, chain) if chain else None

    def bind(self, backend: Backend) -> BoundSolve:
        """Without the entries of the other blocks, a given matrix keeps its own scale and sign."""
        bound = super().bind(backend)
        return bound if self._complement else replace(bound, is_built_in=False)

    def __str__(self) -> str:
        kind = self._approximation
        return f"<Schur, {kind if isinstance(kind, str) else 'given'}>"


def _transposed(stage: Stage, conjugate: bool) -> Stage:
    if isinstance(stage, Resident):
        return Resident(stage.operand.transposed(conjugate))
    (other := stage.transposed(conjugate, alone(stage.block.transposed(conjugate)))).prepare()
    return other


def suits_multigrid(S: BlockFeatures, is_laplacian: bool, factors: Cost | None = None) -> bool:
    is_second_order = S.is_mass_like or S.positive_share < _FOURTH_ORDER
    extra = 0 if is_laplacian else _GOOD_CYCLES if is_second_order else _POOR_CYCLES
    return multigrid.beats_factors(S, extra, factors)


def _suits_multigrid(block: Block, is_laplacian: bool) -> bool:
    """The factors of a graph that is no mesh may be far cheaper than they seem."""
    if not suits_multigrid(S := BlockFeatures(block), is_laplacian):
        return False
    return S.is_mesh or suits_multigrid(S, is_laplacian, lu.analysed_cost(block))
