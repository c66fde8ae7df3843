"""A solve that copes with any number of null vectors."""

from dataclasses import dataclass

from .._data.solves import checked_solve
from .._factors.least_squares import DampedLeastSquares
from .block import Block, Surroundings
from .own import Own, OwnSolve
from .specification import BlockSolve, Specification


@dataclass(frozen=True)
class PseudoInverse(Specification):
    """It is exact on the range of the matrix alone, so it is checked like a solve of the user's."""

    keyword = "pseudo-inverse"

    def check(self, block: Block) -> None:
        """Even a zero matrix has one."""

    def build(self, around: Surroundings) -> BlockSolve:
        block = around.block
        factors = DampedLeastSquares(block.traits.matrix)
        solve = checked_solve(factors, "the pseudo-inverse", block.size, True, defines=False)
        return OwnSolve(self, block, Own(solve))
