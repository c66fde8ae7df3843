"""LU factors of a diagonal block, in double precision, on the host."""

from .factorised import Factorised, singular_block
from .lu import LU, Panels, SingularBlockError, SolvePlan

__all__ = ["LU", "Factorised", "Panels", "SingularBlockError", "SolvePlan", "singular_block"]
