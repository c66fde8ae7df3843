"""From one square matrix to a block system."""

from .partition import Partition
from .search import partition

__all__ = ["Partition", "partition"]
