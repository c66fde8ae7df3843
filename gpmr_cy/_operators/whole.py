"""A system that is given as one operator, rather than by its blocks."""

from typing import Any

from .._data.functions import checked_operand
from .._data.matrices import CsrMatrix
from .arguments import checked_setup
from .setup import Setup


def undivided(K: Any, solve: Any, comm: Any = None, null_space: Any = None) -> Setup:
    """`K` is the first block, with that solve, and the second field is empty."""
    size = checked_operand(K, "K", thread_safe=False).shape[0]
    A, B = CsrMatrix.zero("A", (size, 0)), CsrMatrix.zero("B", (0, size))
    return checked_setup((A, B, K, None), (1, 1), (solve, None), null_space, False, comm)
