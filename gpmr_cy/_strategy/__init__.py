"""Choosing how to solve: the block solves, or another split. The public calls that choose."""

from .gpmr_solver import GPMRSolver
from .matrix_solver import MatrixSolver
from .scipy_style import gpmr
from .splitting import partition

__all__ = ["GPMRSolver", "MatrixSolver", "gpmr", "partition"]
