"""A solve that the user supplies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._backends import Backend, Map, Resident
from .._data.functions import Operand
from .block import Block, Surroundings
from .bound import Accuracy, BoundSolve
from .specification import BlockSolve, Specification


@dataclass(frozen=True, eq=False)
class Own(Specification):
    """`right` is the whole solve, unless there is a `left` too."""

    right: Operand
    left: Operand | None = None
    is_implied: bool = False
    """Whether it is PETSc's LU, which stands in for our own and is renewed with the matrix."""
    stands_for: Specification | None = None
    """The built-in solve that was named for that PETSc matrix, which `GPMRSolver` builds."""

    keyword = "own solve"

    def check(self, block: Block) -> None:
        """Any block may have one."""

    def build(self, around: Surroundings) -> BlockSolve:
        return OwnSolve(self, around.block, self)

    @property
    def operands(self) -> Sequence[Operand]:
        return (self.left, self.right) if self.left else (self.right,)

    def transposed(self, conjugate: bool) -> "Own":
        right, *left = (operand.transposed(conjugate) for operand in self.operands)
        return replace(self, right=right, left=left[0] if left else None)


class OwnSolve(BlockSolve):
    """It applies `functions`, which are not known to be exact."""

    shows_units = False

    def __init__(self, specification: Specification, block: Block, functions: Own):
        super().__init__(specification, block)
        self._functions, self._residents = functions, list(map(Resident, functions.operands))

    def inverse(self, backend: Backend) -> Map | None:
        return self.bind(backend).solve

    def bind(self, backend: Backend) -> BoundSolve:
        *left, right = (resident.on(backend) for resident in self._residents)
        pair = (left[0], right) if left else None
        solve, product = backend.chain(*pair) if pair else right, self.product(backend)
        accuracy = Accuracy.DEFINING if self.block.is_implicit else Accuracy.UNCHECKED
        return BoundSolve(self.block.name, accuracy, solve, product, pair, is_built_in=False)

    def _transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        functions = self._functions.transposed(conjugate)
        specification = functions if self.specification is self._functions else self.specification
        return OwnSolve(specification, around.block, functions)
