"""LU factors of a diagonal block, in double precision, on the host."""

from .factorize import factors_of, has_factors
from .lu import LU, Panels, SingularBlockError

__all__ = ["LU", "Panels", "SingularBlockError", "factors_of", "has_factors"]
