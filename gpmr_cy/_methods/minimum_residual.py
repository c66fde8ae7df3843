"""What the methods that keep their whole projected problem have in common."""

from .._types import Real
from .least_squares import LeastSquares
from .method import F, Method


class MinimumResidual(Method[F]):
    S: LeastSquares

    def tame(self) -> Real:
        self.residual_norm = self.S.tame()
        return self.residual_norm

    def is_singular(self) -> bool:
        return self.S.is_singular()

    def retreat(self, seen: Real) -> bool:
        return self.S.retreat(seen)
