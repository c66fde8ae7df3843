"""GPMR: a Krylov solver for 2x2 block linear systems ``[M A; B N] [x; y] = [b; c]``."""

from importlib.util import find_spec as _find_spec

if _find_spec("gpmr_cy._kernels.vectors") is None:
    raise ImportError(
        "this copy of gpmr_cy is a source tree without its compiled kernels, and it hides any "
        "installed one. Leave the directory, or run `make` in it and use .venv/bin/python"
    )

from ._backends import Backend, available_backends, register_backend
from ._hessenberg import hessenberg
from ._operators.block_operator import BlockOperator
from ._solver.monitor import State
from ._solver.result import ConvergenceWarning, Result, Status, Timings
from ._solver.solvers import GPMRSolver
from ._partition import Partition, partition
from . import gallery
import scipy.io as _io
read_matrix = _io.mmread
