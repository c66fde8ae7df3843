"""The factors of a diagonal block, in double precision, on the host."""

from .factorised import Factorised, LatestAnalysis, factorize_all, singular_block
from .factorize import WORST_CONDITION
from .lu import LU, SHARED_ENTRIES, Panels, SingularBlockError, SolvePlan, Symmetry
from .natural_sizes import NaturalSizes

__all__ = [
    "LU",
    "SHARED_ENTRIES",
    "WORST_CONDITION",
    "Factorised",
    "LatestAnalysis",
    "NaturalSizes",
    "Panels",
    "SingularBlockError",
    "SolvePlan",
    "Symmetry",
    "factorize_all",
    "singular_block",
]
