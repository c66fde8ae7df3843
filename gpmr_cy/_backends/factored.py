"""What the backends that solve directly with the host's LU factors have in common."""

from abc import abstractmethod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._data.matrices import CsrMatrix
from .._factors import Factorised, Factors
from .._types import Array
from .arithmetic import Request, V
from .base import Backend
from .maps import Map, Stages

_WORTH_STAGES = 20_000  # entries; with fewer, planning the stages takes longer than all they save


class FactoredBackend(Backend[V]):
    """Plans each solve once, and restricts it to the part of the factors that it reaches."""

    def __init__(self, request: Request):
        super().__init__(request)
        # A recycled space keeps its backend, which must not keep the factors of old values.
        self._blocks: WeakValueDictionary[Map[V], Factorised] = WeakValueDictionary()

    @abstractmethod
    def plan_solve(self, lu: Factors, inputs: Array | slice, outputs: Array | slice) -> Any:
        """Prepare `inv(M)[outputs, inputs]`, in a form that solves can share."""

    @abstractmethod
    def solve_map(self, plan: Any) -> Map[V]:
        """The plan, with scratch space for one solve."""

    def plan_stage(self, lu: Factors, inputs: Array | slice, outputs: Array | slice) -> Any:
        """Like `plan_solve`, for a solve that runs once a cycle and not in every iteration."""
        return self.plan_solve(lu, inputs, outputs)

    def whole_inverse(self, block: Factorised) -> Map[V]:
        lu, everything = block.factors(), slice(None)
        if lu.strategy == "diagonal":
            name, size = f"the inverse of {block.name}", block.shape[0]
            inverse: Map[V] = block.plans.get(
                self.key, lambda: self.diagonal(name, lu.solve(np.ones(size)))
            )
            return inverse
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

    def stages(self, full: Map[V], inputs: CsrMatrix, outputs: CsrMatrix) -> Stages | None:
        block = self._blocks.get(full)
        if block is None or block.factors().strategy in ("diagonal", "triangular"):
            return None
        if block.factors().entries < _WORTH_STAGES:
            return None
        first, entry, spread, pick, peek, last = block.restricted_plans.get(
            ("stages", self.key, inputs.indices.tobytes(), outputs.indices.tobytes()),
            lambda: self._plan_stages(block.factors(), inputs.indices, outputs.indices),
        )
        first, entry, peek, last = map(self.solve_map, (first, entry, peek, last))
        return Stages(first, entry, spread, self.chain(pick, peek), last)

    def _plan_stages(self, lu: Factors, inputs: Array, outputs: Array) -> tuple[Any, ...]:
        factors, (forward, backward), everything = lu.triangles, lu.halves, slice(None)
        written = factors.lower.reached_columns(factors.row_position[inputs])
        read = factors.upper.reached_columns(factors.column_position[outputs])
        return (
            self.plan_stage(forward, everything, everything),
            self.plan_stage(forward, inputs, written),
            self.matrix(CsrMatrix.placement(written, factors.lower.size)),
            self.matrix(CsrMatrix.selection(read, factors.lower.size)),
            self.plan_stage(backward, read, outputs),
            self.plan_stage(backward, everything, everything),
        )
