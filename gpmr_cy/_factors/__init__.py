"""LU factors of a diagonal block, in double precision, on the host."""

from .factorised import Factorised, singular_block
from .lu import LU, Panels, SingularBlockError, SolvePlan
from .natural_sizes import NaturalSizes

__all__ = [
    "LU",
    "Factorised",
    "NaturalSizes",
    "Panels",
    "SingularBlockError",
    "SolvePlan",
    "singular_block",
]
