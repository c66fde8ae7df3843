"""From one square matrix to two blocks that can be factorised."""

from .partition import Partition
from .search import DirectSolveWarning

__all__ = ["DirectSolveWarning", "Partition"]
