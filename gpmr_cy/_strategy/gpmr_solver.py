"""The solver that adapts."""

import math
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._cache import Cache
from .._operators.block_operator import BlockOperator, mirror_images, setup_of
from .._operators.setup import Setup
from .._partition.search import warn_of_singularity
from .._solver.job import Job
from .._solver.options import OptionValues
from .._solver.result import Result
from .._solver.solver import Solver
from .across_ranks import OfBlocks, is_plannable
from .adapting import adaptive, algorithm_for, with_field_check
from .explanation import explanation


class GPMRSolver(Solver):
    """GPMR, the minimum-residual method for ``[lam*M A; B mu*N] [x; y] = [b; c]``.

    It stops at ``norm(r) <= atol + rtol * norm((b, c))``, whatever the initial guess, where
    `r` is the residual of that very system, recomputed from the solution. With `scale`, the
    backward error must meet the same relative tolerance.

    Parameters
    ----------
    op : BlockOperator
    rtol, atol : number
        By default the square root of the precision's epsilon, and zero.
    maxiter : int, optional
        The most iterations, over all restart cycles. By default ``max(10 * (m + n), 1000)``.
    restart : int, optional
        Restart after this many iterations, which caps the basis.
    keep : int
        With `restart`, carry this many approximate eigenvectors a side across each restart.
        They count towards `restart`. The basis is then not kept on the interface.
    recycle : bool or int
        Keep a search space from one solve for the next, of at most this many vectors; 400 for True.
        It stays with the operator, and survives `replace`. Of several threads, one at a time has
        it and the others solve without.
    adapt : bool
        Where the blocks are matrices and you gave no solve of your own, choose among exact blocks,
        multigrid, Schur approximations, whole factors and another split, and move on from a choice
        that converges poorly. The operator remembers what worked. False keeps the blocks as given.
    max_memory : int, optional
        Bytes for the basis; the method restarts there. By default 60% of free memory.
    max_time : float, optional
        Seconds, for the factorisations and the iterations together.
    precision : {"bfloat16", "half", "single", "double", "quad", "octuple"} or int, optional
        A name or a number of significand bits; by default that of the data. Real or complex
        follows the data. Of the two 16-bit types only the bits are modelled, not the range.
    inner_precision : str or int, optional
        Iterate in this lower precision, with only residuals and updates in `precision`. It is
        raised if the system proves too ill-conditioned.
    backend : str
        ``"auto"``, or a name from `available_backends`.
    threads : int, optional
        By default the usable cores, given ``OMP_NUM_THREADS``, affinity and container quotas.
    interface : bool or "auto"
        Keep the basis on the rows that `A` and `B` touch. By default, where that is cheaper.
    scale : "auto" or bool
        Where the units of rows or fields would hide an error from the plain norm, iterate in a
        balanced one. True is the same as ``"auto"``. False is the plain norm alone, and also turns
        off the estimates of each field's error.
    gather : "auto" or bool
        For PETSc's matrices: whether one rank solves for all with our own engine. By default it
        does if the system is small enough, and otherwise the plans are built on PETSc.
    callback, on_restart : callable, optional
        Called with a `State` after each iteration, or at each restart. Returning True stops.
    progress : bool
        Show each phase of the work on standard error.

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

    def __init__(
        self,
        op: BlockOperator,
        *,
        keep: int = 0,
        adapt: bool = True,
        **options: Unpack[OptionValues],
    ):
        super().__init__(op, **options)
        self._algorithm, self._adapts = algorithm_for(keep, adapt, self._options), bool(adapt)
        self._has_warned, self._settings = False, {"keep": keep, "adapt": adapt, **options}
        self._nests: Cache[Setup, OfBlocks | None] = Cache(most=1)

    def solve(self, b: Any, c: Any, *, x0: Any = None, y0: Any = None) -> Result:
        if nest := self._nest:
            return nest.answer({"b": b, "c": c, "x0": x0, "y0": y0}, self._options).reported()
        result, setup = super().solve(b, c, x0=x0, y0=y0), setup_of(self.op)
        is_known = self._has_warned or setup.null_vectors or result.inconsistent
        if self._adapts and not is_known and setup.empty_lines:
            self._has_warned = True
            warn_of_singularity(setup.empty_lines)
        return result

    solve.__doc__ = Solver.solve.__doc__

    def explain(self) -> str:
        """What was found in the blocks, and the plans in order, with their estimated work.

        It builds only what the trials of a plan need, and changes no later choice.
        """
        nest = self._nest
        return nest.solver().explain() if nest else explanation(self._job(self.op))

    @property
    def _nest(self) -> OfBlocks | None:
        """If its blocks are PETSc's."""
        if (setup := setup_of(self.op)).extent < math.inf:
            return None
        return self._nests.get(setup, partial(self._new_nest, setup))

    def _new_nest(self, setup: Setup) -> OfBlocks | None:
        return OfBlocks(setup, **self._settings) if is_plannable(setup, self._adapts) else None

    def _solution(self, d: Any, is_adjoint: bool) -> Any:
        nest = self._nest
        return np.asarray(nest.solver(is_adjoint) @ d) if nest else super()._solution(d, is_adjoint)

    def __repr__(self) -> str:
        return super().__repr__() if self._adapts else f"{super().__repr__()[:-1]}, adapt=False)"

    def _new_job(self, op: BlockOperator) -> Job:
        job = super()._new_job(op)
        return with_field_check(adaptive(job, mirror_images(op)) if self._adapts else job)
