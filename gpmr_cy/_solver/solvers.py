"""The solvers that do not adapt: each joins a method to the shared solver."""

from typing import Unpack

from .._operators.block_operator import BlockOperator
from . import algorithms
from .options import OptionValues
from .solver import Solver


class GMRESSolver(Solver):
    """GMRES on the same preconditioned system, which is flexible if a block solve is inexact.

    Its residual is never below GPMR's. The options and the result are those of `GPMRSolver`.
    """

    _algorithm = algorithms.GMRES


class BlockGMRESSolver(Solver):
    """Block-GMRES for the right-hand sides ``(b, 0)`` and ``(0, c)``, with the solutions summed.

    In exact arithmetic it is GPMR, at twice the storage. The options and the result are those
    of `GPMRSolver`.
    """

    _algorithm = algorithms.BLOCK_GMRES


class GPCGSolver(Solver):
    """GPCG, whose residual is orthogonal to GPMR's search space rather than minimal.

    At a step where the projected matrix is singular, it keeps the previous iterate. A cycle
    that ends above its initial residual returns GPMR's iterate instead. The options and the
    result are those of `GPMRSolver`.
    """

    _algorithm = algorithms.GPCG


class TriMRSolver(Solver):
    """TriMR, in constant memory, for ``B = A^H`` with Hermitian definite or zero `M` and `N`.

    Any other system is refused with a `ValueError`. With `M` and `N` it minimises the residual
    in the norm of their inverses, but stops, like every solver, on the recomputed Euclidean
    norm. The options and the result are those of `GPMRSolver`.
    """

    _algorithm = algorithms.TRIMR


class DQGPMRSolver(Solver):
    """GPMR that orthogonalises against only the last `window` vectors of each side.

    It keeps about ``3 * window`` vectors however long it runs. With a window as long as the
    run it is GPMR. The other options and the result are those of `GPMRSolver`.
    """

    def __init__(self, op: BlockOperator, window: int = 20, **options: Unpack[OptionValues]):
        super().__init__(op, **options)
        self._algorithm = algorithms.dqgpmr_with(window)
