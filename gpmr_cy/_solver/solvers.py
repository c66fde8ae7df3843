"""The public solvers: each joins a method to the shared solver."""

from .._methods.gpmr import GPMR
from .solver import Solver


class GPMRSolver(Solver):
    """GPMR, the minimum-residual method for ``[lam*M A; B mu*N] [x; y] = [b; c]``.

    It stops at ``norm(r) <= atol + rtol * norm((b, c))``, whatever the initial guess, where
    `r` is the residual of that very system, recomputed from the solution.

    Parameters
    ----------
    op : BlockOperator
    rtol, atol : number
        By default the square root of the precision's epsilon, and zero.
    maxiter : int, optional
        The most iterations, over all restart cycles. By default ``max(10 * (m + n), 1000)``.
    restart : int, optional
        Restart after this many iterations, which caps the basis.
    max_memory : int, optional
        Bytes for the basis; the method restarts there. By default 60% of free memory.
    max_time : float, optional
        Seconds, checked after each iteration.
    precision : {"single", "double", "quad", "octuple"} or int, optional
        A name or a number of significand bits; by default that of the data. Real or complex
        follows the data.
    backend : str
        ``"auto"``, or a name from `available_backends`.
    threads : int, optional
        By default the usable cores, given ``OMP_NUM_THREADS``, affinity and container quotas.
    interface : bool or "auto"
        Keep the basis on the rows that `A` and `B` touch. By default, where that is cheaper.
    callback, on_restart : callable, optional
        Called with a `State` after each iteration, or at each restart. Returning True stops.
    progress : bool
        Show a progress bar on standard error.

    References
    ----------
    A. Montoison and D. Orban, "GPMR: An Iterative Method for Unsymmetric Partitioned Linear
    Systems", SIAM J. Matrix Anal. Appl. 44(1), 2023, doi:10.1137/21M1459265.

    Examples
    --------
    >>> from gpmr_cy import BlockOperator, GPMRSolver
    >>> op = BlockOperator([[1, 2], [0, 1], [1, 0]], [[1, 0, 2], [0, 3, 1]])
    >>> x, y = GPMRSolver(op).solve([4, 2, 2], [4, 5])
    >>> x.round(6), y.round(6)
    (array([1., 1., 1.]), array([1., 1.]))
    """

    _name = "GPMR"
    _method = GPMR
