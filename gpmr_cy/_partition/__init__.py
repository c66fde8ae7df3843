"""From one square matrix to a block system, and to its solution."""

from .partition import Partition
from .scipy_style import gpmr
from .search import DirectSolveWarning
from .splitting import partition

__all__ = ["DirectSolveWarning", "Partition", "gpmr", "partition"]
