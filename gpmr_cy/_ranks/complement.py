"""The approximate Schur complements, by PETSc's products. `Complement` has their formulas."""

from typing import Any

import numpy as np

from .._blocks import BlockFeatures, Surroundings
from .._blocks.complement import Complement, gain_of
from .._cache import lazy
from .._data.matrices import CsrMatrix
from .._types import Array
from .features import RankBlock, RankBlockFeatures, agreed
from .spread import Spread


class RankComplement(Complement):
    """For `block`, beside the `other`. What is only an estimate comes from each rank's part."""

    def __init__(self, block: RankBlock, B: Spread, A: Spread, other: RankBlock):
        self._around = Surroundings(block, B, A, other, 1, 1)  # type: ignore[arg-type]
        self._block, self._other, self._team = block, other, block.team
        self._B, self._A, self._N, self.is_zero = B, A, block.matrix, block.is_zero

    def _of_parts(self, name: str, default: Any) -> Any:
        """An attribute of the complement of each rank's part."""
        block, other = self._block, self._other

        def measure() -> Any:
            parts = self._B.own_block(), self._A.own_block()
            B, A = (CsrMatrix.sharing("a coupling", own, is_canonical=True) for own in parts)
            return getattr(Complement(Surroundings(block.local, B, A, other.local, 1, 1)), name)

        return agreed(self._team, 0 if other.local.is_zero else block.size, measure, default)

    # The algebra

    def _product(self, left: Any, weights: Array, right: Any) -> Any:
        return left.through(weights, right)

    def _with_diagonal(self, values: Array) -> Any:
        return self._N.with_diagonal(values)

    def _solvable(self, S: Any) -> Any:
        S = S.without_zeros()
        if not any(self._team.gathered((is_empty := np.diff(S.indptr) == 0).any())):
            return S
        diagonal = S.diagonal()
        return S + self._with_diagonal(is_empty * self._median(diagonal[diagonal != 0]))

    def _typical(self, values: Array) -> Any:
        own = [super()._typical(values)] * bool(len(values))
        return super()._typical(
            np.array([one for theirs in self._team.gathered(own) for one in theirs])
        )

    def _median(self, values: Array) -> Any:
        return self._typical(values) or 1

    @lazy
    def _pairs(self) -> Any:
        return self._B.paired(self._A)

    # What all ranks must agree on

    def _features(self, block: Any) -> BlockFeatures:
        return RankBlockFeatures(block)

    def _is_anywhere(self, holds: object) -> bool:
        return any(self._team.gathered(bool(holds)))

    def _gain(self, field: Any, span: slice, correction: Array) -> float:
        def measure() -> float:
            return gain_of(field.local, self._A.own_block(), span, correction)

        return float(agreed(self._team, 0 if field.local.is_zero else self._block.size, measure, 1))

    @lazy
    def strength(self) -> float:
        return np.inf if self.is_zero else float(self._of_parts("strength", np.inf))

    @lazy
    def products(self) -> float:
        counts = self._B.pattern() @ np.diff(self._A.indptr).astype(float)
        return float(sum(self._team.gathered(counts.real.sum())))

    @lazy
    def has_floating_part(self) -> bool:
        """A rank's part is held in place by those of the others, so it cannot tell."""
        return False

    @lazy
    def match(self) -> float | None:
        is_square = all(self._team.gathered(self._block.size == self._other.size))
        return self._of_parts("match", None) if is_square and not self.is_zero else None

    def _suits_square(self, is_mass: bool) -> bool:
        return self.match is not None and self._of_parts("likeliest", "") == "square"
