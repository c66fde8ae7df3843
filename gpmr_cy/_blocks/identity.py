"""No preconditioner, for a block that is absent or zero."""

from dataclasses import dataclass

from .._backends import Backend
from .block import Surroundings
from .features import BlockFeatures
from .specification import BlockSolve, Cost, Specification


@dataclass(frozen=True)
class Identity(Specification):
    keyword, is_exact = "no solve", True

    def cost(self, block: BlockFeatures) -> Cost:
        return Cost(0, 0)

    def build(self, around: Surroundings) -> BlockSolve:
        return IdentitySolve(self, around.block)


class IdentitySolve(BlockSolve):
    shows_units = False

    def inverse(self, backend: Backend) -> None:
        return None

    def __str__(self) -> str:
        return "0" if self.block.is_zero else "I"
