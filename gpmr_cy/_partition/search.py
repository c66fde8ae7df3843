"""Choosing the split."""

from typing import Any

import numpy as np

from .._data.functions import Function, checked_operand
from .._data.matrices import Matrix
from .bisection import bisect
from .partition import Partition


def checked_square(C: Any) -> Matrix:
    matrix = checked_operand(C, "C", thread_safe=False)
    if isinstance(matrix, Function):
        raise TypeError(
            "C must be a sparse or dense matrix, since splitting it needs its entries; "
            "for matrix-free blocks, use GPMRSolver(BlockOperator(A, B, ...))"
        )
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"C must be square and not empty, but has shape {matrix.shape}")
    return matrix


def partition(C: Any, *, first: Any = None, strategy: str = "plain") -> Partition:
    """Split the square matrix `C` into a block system."""
    matrix = checked_square(C)
    if first is None:
        return Partition(matrix, bisect(matrix.to_scipy()), "plain")
    mask = np.asarray(first)
    if mask.shape != matrix.shape[:1]:
        raise ValueError(f"first must have shape {matrix.shape[:1]}, but has shape {mask.shape}")
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TypeError("first must be a mask of booleans, or of zeros and ones")
    return Partition(matrix, mask.astype(bool), "given")
