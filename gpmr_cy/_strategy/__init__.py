"""The planner, and the fronts that let it choose how to solve."""

from .gpmr_solver import GPMRSolver
from .matrix_solver import MatrixSolver
from .scipy_style import gpmr
from .splitting import partition

__all__ = ["GPMRSolver", "MatrixSolver", "gpmr", "partition"]
