"""What the backends that solve directly with the host's LU factors have in common."""

from abc import abstractmethod
from typing import Any

from .._data.matrices import CsrMatrix, Matrix
from .._factors import LU, factors_of
from .._types import Array
from .base import Backend, Map, Request


class FactoredBackend(Backend):
    """Plans each solve once, and restricts it to the part of the factors that it reaches."""

    def __init__(self, request: Request):
        super().__init__(request)
        self._blocks: dict[Map, Matrix] = {}

    @abstractmethod
    def plan_solve(self, lu: LU, inputs: Array | slice, outputs: Array | slice) -> Any:
        """Prepare `inv(M)[outputs, inputs]`, in a form that solves can share."""

    @abstractmethod
    def solve_map(self, plan: Any) -> Map:
        """The plan, with scratch space for one solve."""

    def whole_inverse(self, block: Matrix, lu: LU) -> Map:
        everything = slice(None)
        plan = block.memo.get(
            ("solve", self.key), lambda: self.plan_solve(lu, everything, everything)
        )
        return self.solve_map(plan)

    def inverse(self, block: Matrix) -> Map:
        inverse = self.whole_inverse(block, factors_of(block))
        self._blocks[inverse] = block
        return inverse

    def restricted(self, full: Map, inputs: CsrMatrix, outputs: CsrMatrix) -> Map:
        if (block := self._blocks.get(full)) is None:
            return super().restricted(full, inputs, outputs)
        plan = inputs.memo.get(
            (block, outputs, self.key),
            lambda: self.plan_solve(factors_of(block), inputs.indices, outputs.indices),
        )
        return self.solve_map(plan)
