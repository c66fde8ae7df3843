"""The factors of a diagonal block, in double precision, on the host."""

from .factorised import Factorised, LatestAnalysis, factorize_all, singular_block
from .factorize import WORST_CONDITION
from .lu import SHARED_ENTRIES, Factors, Panels, SingularBlockError, SolvePlan, Symmetry
from .natural_sizes import NaturalSizes

__all__ = [
    "SHARED_ENTRIES",
    "WORST_CONDITION",
    "Factorised",
    "Factors",
    "LatestAnalysis",
    "NaturalSizes",
    "Panels",
    "SingularBlockError",
    "SolvePlan",
    "Symmetry",
    "factorize_all",
    "singular_block",
]
