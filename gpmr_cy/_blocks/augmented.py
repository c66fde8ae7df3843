"""A solve for a block that is singular without its constraints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _watch as watch
from .._backends import Backend, Map
from .._cache import Once
from .._data.functions import Operand
from .._data.matrices import CsrMatrix
from .._transposes import Lineage
from .block import Block, Surroundings, alone
from .complement import Complement
from .features import BlockFeatures
from .specification import BlockSolve, Cost, Specification


@dataclass(frozen=True)
class Augmented(Specification):
    """`solve` is built for the block plus the term that goes with this `approximation` of the Schur
    complement. The system itself stays as it is (Greif and Schötzau, 2006)."""

    solve: Specification
    approximation: str

    keyword, depends_on_system = "augmented", True

    def cost(self, block: BlockFeatures) -> Cost | None:
        return self.solve.cost(block)

    def check(self, block: Block) -> None:
        self.solve.check(block)

    @property
    def words(self) -> str:
        return self.solve.words

    def describe(self, *fields: str) -> str:
        return self.solve.describe(*fields)

    @property
    def operands(self) -> Sequence[Operand]:
        return self.solve.operands

    def build(self, around: Surroundings) -> BlockSolve:
        if self.operands:
            raise ValueError(
                f"Schur({self.approximation!r}) adds a term to {around.block.name}, so that block "
                "needs a built-in solve, and not one of your own"
            )
        return _AugmentedSolve(self, around)


class _AugmentedSolve(BlockSolve):
    specification: Augmented

    def __init__(self, specification: Augmented, around: Surroundings):
        super().__init__(specification, around.block)
        self._complement = Complement(around.mirrored)
        self._inner: Once[BlockSolve] = Once()

    def _build(self) -> BlockSolve:
        block, own = self.block, self.specification
        with watch.phase("augmenting"), np.errstate(all="ignore"):
            total = self._complement.with_term(own.approximation)
        matrix = CsrMatrix.sharing(block.name, total, is_canonical=True)
        lineage = block.lineage.get(own.approximation, Lineage)
        return own.solve.build(alone(replace(block, matrix=matrix, lineage=lineage))).prepared()

    def prepare(self) -> None:
        self._inner.get(self._build)

    def inverse(self, backend: Backend) -> Map | None:
        return self._inner.get(self._build).inverse(backend)

    def transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        return _AugmentedSolve(self.specification, around)
