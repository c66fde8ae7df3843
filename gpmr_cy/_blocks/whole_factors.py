"""The factors of a whole matrix: its own, or those of earlier values."""

from dataclasses import dataclass

from .._backends import Backend, Map
from .._factors import Factorised
from .._types import Array
from .block import Block, Surroundings
from .lu import factorised
from .specification import BlockSolve, Specification


@dataclass(frozen=True)
class WholeFactors(Specification):
    """Unlike `LU`, they are taken on trust: every solution is verified anyway, and other plans can
    follow. So a singular matrix has them too."""

    keyword, is_exact = "lu", True

    def build(self, around: Surroundings) -> BlockSolve:
        return factorised(self, around, is_tentative=True)


@dataclass(frozen=True, eq=False)
class EarlierFactors(Specification):
    """A preconditioner for a matrix whose values have changed since it was factorised."""

    factors: Factorised

    keyword = "earlier factors"

    def build(self, around: Surroundings) -> BlockSolve:
        return _EarlierSolve(self, around.block)

    def transposed(self, conjugate: bool) -> "EarlierFactors":
        return EarlierFactors(self.factors.transposed(conjugate))


class _EarlierSolve(BlockSolve):
    def __init__(self, specification: EarlierFactors, block: Block):
        super().__init__(specification, block)
        self._factors = specification.factors

    def inverse(self, backend: Backend) -> Map | None:
        return backend.inverse(self._factors)

    def response(self) -> Array | None:
        return self._factors.factors().response
