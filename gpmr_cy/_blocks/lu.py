"""Exact factors."""

from dataclasses import dataclass

from .._backends import Backend, Map
from .._data.matrices import Matrix
from .._factors import Factorised, LatestAnalysis, NaturalSizes
from .._factors.pins import idle_unknowns, with_pins
from .._types import Array, Real
from .._wording import singular_block_remedy
from .block import Block, Surroundings, alone
from .features import BlockFeatures
from .registry import register
from .specification import BlockSolve, Cost, Specification

PREFERENCE = 0.7
"""The share of their estimated work that counts in a comparison. Factors win a close call, because
further solves with them are cheaper, and they never disappoint."""

A_COUNTED_STEP = 1.6
"""The steps of `Cost` for each one that an analysis counts."""

_LEAST_ACCURACY = 1e-4  # of a solve with the factors; with less, they are the likely fault


def mesh_cost(entries: float, size: float, width: float, pieces: float = 1) -> Cost:
    """Dissection makes a cut of this width a dense block, and all the smaller cuts add a constant
    factor. The constants were fitted to finite elements and differences in 2-D and 3-D."""
    fill = min(3 * entries + 60 * size + 10 * pieces * width**2, size**2)
    return Cost(2e6 + 500 * entries + 2600 * size + 0.7 * pieces * width**3, fill)


def assembling(entries: float, size: float) -> float:
    """The work of factors that does not depend on the fill, once the matrix is ordered."""
    return 65 * entries + 400 * size


def analysed_cost(block: Block) -> Cost | None:
    """For a graph that is no mesh: what is left after an analysis, which the factors reuse."""
    factors = factorised(LU(), alone(block)).factors
    try:
        if not (factors and (forecast := factors.forecast())):
            return None
    except MemoryError:
        return None
    factors.drop_draft()
    return Cost(
        assembling(block.entries.values.size, block.size) + A_COUNTED_STEP * forecast.steps,
        2 * forecast.entries,
    )


@register
@dataclass(frozen=True)
class LU(Specification):
    """The block solve ``"lu"``: exact factors, which are never exchanged for another solve."""

    keyword, is_exact = "lu", True

    def cost(self, block: BlockFeatures) -> Cost:
        if block.entries <= block.size:
            return Cost(100 * block.size, 2 * block.size)
        return mesh_cost(block.entries, block.size, block.width, block.pieces)

    def build(self, around: Surroundings) -> BlockSolve:
        return factorised(self, around)


def factorised(kind: Specification, around: Surroundings, is_tentative: bool = False) -> "LUSolve":
    block, matrix = around.block, around.block.entries
    latest, has_pins = block.lineage.get("lu", LatestAnalysis), False
    if isinstance(around.incoming, Matrix) and isinstance(around.outgoing, Matrix):
        idle = idle_unknowns(matrix, around.incoming, around.outgoing)
        matrix, has_pins = with_pins(matrix, idle, idle) if len(idle) else matrix, len(idle) > 0
    return LUSolve(kind, block, Factorised(matrix, latest, block.name, is_tentative), has_pins)


class LUSolve(BlockSolve):
    """Factors of a stand-in with pins count as exact too."""

    def __init__(self, kind: Specification, block: Block, factors: Factorised, has_pins: bool):
        super().__init__(kind, block)
        self.factors, self.has_pins = factors if block.size else None, has_pins

    def inverse(self, backend: Backend) -> Map | None:
        with backend.team.together():  # a rank may have no rows of the block
            solve = backend.inverse(self.factors) if self.factors else self.product(backend)
        return solve

    def _transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        if not self.factors:
            return super()._transposed(conjugate, around)
        same = None if self.has_pins else around.block.entries
        factors = self.factors.transposed(conjugate, same)
        return LUSolve(self.specification, around.block, factors, self.has_pins)

    def response(self) -> Array | None:
        return lu.response if self.factors and (lu := self.factors.try_factors()) else None

    def natural_sizes(self) -> NaturalSizes | None:
        return self.factors.natural_sizes() if self.factors else None

    def diagnosis(self, eps: Real) -> str | None:
        if not self.factors or self.factors.condition * eps <= _LEAST_ACCURACY:
            return None
        return f"{self.block.name} is nearly singular. {singular_block_remedy(self.block.name)}"

    def __str__(self) -> str:
        if not (self.factors and self.factors.is_ready):
            return "<not yet factorised>"
        lu = self.factors.try_factors()
        return f"<LU, {lu.strategy}>" if lu else "<singular in double>"
