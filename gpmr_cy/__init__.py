"""GPMR: a Krylov solver for 2x2 block linear systems ``[M A; B N] [x; y] = [b; c]``."""

from importlib.util import find_spec as _find_spec

if _find_spec("gpmr_cy._kernels.vectors") is None:
    raise ImportError(
        "this copy of gpmr_cy is a source tree without its compiled kernels, and it hides any "
        "installed one. Leave the directory, or run `make` in it and use .venv/bin/python"
    )

from . import backends, gallery
from ._backends import Backend, available_backends, register_backend
from ._blocks import AMG, AMS, LU, Schur
from ._config import show_config
from ._config import version as _version
from ._data.matrices import SparseMatrix
from ._files import read_matrix, read_vector
from ._hessenberg import hessenberg, singular_value_estimates
from ._operators.block_operator import BlockOperator
from ._partition import DirectSolveWarning, Partition
from ._solver.result import ConvergenceWarning, Result, Status, Timings
from ._solver.solvers import (
    BlockGMRESSolver,
    DQGPMRSolver,
    GMRESSolver,
    GPCGSolver,
    TriMRSolver,
)
from ._solver.state import State
from ._strategy import GPMRSolver, MatrixSolver, gpmr, partition
from ._studies.precision import PrecisionStudy, precision_study

__version__ = _version()

__all__ = [
    "AMG",
    "AMS",
    "LU",
    "Backend",
    "BlockGMRESSolver",
    "BlockOperator",
    "ConvergenceWarning",
    "DQGPMRSolver",
    "DirectSolveWarning",
    "GMRESSolver",
    "GPCGSolver",
    "GPMRSolver",
    "MatrixSolver",
    "Partition",
    "PrecisionStudy",
    "Result",
    "Schur",
    "SparseMatrix",
    "State",
    "Status",
    "Timings",
    "TriMRSolver",
    "available_backends",
    "backends",
    "gallery",
    "gpmr",
    "hessenberg",
    "partition",
    "precision_study",
    "read_matrix",
    "read_vector",
    "register_backend",
    "show_config",
    "singular_value_estimates",
]
