"""What the backends that solve directly with the host's LU factors have in common."""

from abc import abstractmethod
from typing import Any

from .._data.matrices import CsrMatrix
from .._factors import LU, Factorised
from .._types import Array
from .arithmetic import Request, V
from .base import Backend
from .maps import Map


class FactoredBackend(Backend[V]):
    """Plans each solve once, and restricts it to the part of the factors that it reaches."""

    def __init__(self, request: Request):
        super().__init__(request)
        self._blocks: dict[Map[V], Factorised] = {}

    @abstractmethod
    def plan_solve(self, lu: LU, inputs: Array | slice, outputs: Array | slice) -> Any:
        """Prepare `inv(M)[outputs, inputs]`, in a form that solves can share."""

    @abstractmethod
    def solve_map(self, plan: Any) -> Map[V]:
        """The plan, with scratch space for one solve."""

    def whole_inverse(self, block: Factorised) -> Map[V]:
        lu, everything = block.factors(), slice(None)
        plan = block.plans.get(self.key, lambda: self.plan_solve(lu, everything, everything))
        return self.solve_map(plan)

    def inverse(self, block: Factorised) -> Map[V]:
        inverse = self.whole_inverse(block)
        self._blocks[inverse] = block
        return inverse

    def restricted(self, full: Map[V], inputs: CsrMatrix, outputs: CsrMatrix) -> Map[V]:
        if (block := self._blocks.get(full)) is None:
            return super().restricted(full, inputs, outputs)
        plan = block.restricted_plans.get(
            (self.key, inputs.indices.tobytes(), outputs.indices.tobytes()),
            lambda: self.plan_solve(block.factors(), inputs.indices, outputs.indices),
        )
        return self.solve_map(plan)
