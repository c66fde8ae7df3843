"""What the methods that keep their whole projected problem have in common."""

from .._types import Pair, Real
from .least_squares import LeastSquares
from .method import F, Method


class MinimumResidual(Method[F]):
    S: LeastSquares

    def drop_null_vectors(self) -> Real:
        self.residual_norm = self.S.drop_null_vectors()
        return self.residual_norm

    def error(self, scale: Real) -> Pair | None:
        with self.S.recent_change() as earlier:
            return self._combination(scale * self.S.residual_norm / earlier) if earlier else None

    def _combination(self, scale: Real) -> Pair:
        """Of the search space, with the weights that `S` gives."""
        return self.solution(scale)

    def is_singular(self) -> bool:
        return self.S.is_singular()

    def retreat(self, seen: Real) -> bool:
        return self.S.retreat(seen)
