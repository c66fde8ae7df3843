"""LU factors of a diagonal block, in double precision, on the host."""

from .factorize import condition_of, factors_of, has_factors, singular_block, try_factors
from .lu import LU, Panels, SingularBlockError, SolvePlan

__all__ = [
    "LU",
    "Panels",
    "SingularBlockError",
    "SolvePlan",
    "condition_of",
    "factors_of",
    "has_factors",
    "singular_block",
    "try_factors",
]
