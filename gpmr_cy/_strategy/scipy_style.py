"""`gpmr`, with the calling convention of `scipy.sparse.linalg.gmres`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._data.arrays import as_doubles, checked_vector
from .._data.limits import check_count, check_flag, checked_watch
from .._data.numbers import to_native
from .._partition.partition import Partition
from .._solver.algorithms import GPMR
from .._solver.options import Options
from .._solver.result import Status
from .._solver.state import State
from .._types import Array
from .matrix_job import MatrixJob
from .splitting import checked_square
from .unfactorised import Wishes

_CALLBACK_TYPES = (None, "x", "pr_norm", "legacy")


def gpmr(
    C: Any = None,
    d: Any = None,
    x0: Any = None,
    *,
    rtol: Any = 1e-5,
    atol: Any = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[Any], object] | None = None,
    callback_type: str | None = None,
    A: Any = None,
    b: Any = None,
    null_space: Any = None,
    scale: bool | str = "auto",
    adapt: bool = True,
    M_solve: Any = None,
    N_solve: Any = None,
    threads: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
) -> tuple[Array, int]:
    """Solve ``C z = d`` by `partition` and GPMR, in place of SciPy's ``gmres``.

    Parameters
    ----------
    C, d : sparse matrix or array, and vector
        The system. SciPy's names for them, `A` and `b`, work as keywords too.
    x0 : vector, optional
        An initial guess.
    rtol, atol : float
        It stops at ``norm(d - C @ z) <= max(rtol * norm(d), atol)``, as SciPy does.
    restart : int, optional
        The length of a cycle. By default there are no restarts.
    maxiter : int, optional
        With `restart`, the most cycles, as in SciPy. Without it, or with a legacy callback, the
        most iterations.
    M : None
        Refused: the blocks of `C` are the preconditioner.
    callback : callable, optional
    callback_type : {"legacy", "pr_norm", "x"}
        The callback gets the relative residual norm after each iteration, or with ``"x"`` the
        iterate after each cycle.
    null_space : array, or list of vectors, optional
        Vectors that `C` sends to zero; several are columns. `z` is made orthogonal to them.
    scale : "auto" or bool
        As for `GPMRSolver`: success also needs a backward error within the relative tolerance.
    adapt : bool
        Where factors would be dear or would not fit, as in 3-D, turn to multigrid: for the whole
        matrix, or for the first field of a saddle point.
    M_solve, N_solve : {"lu", "amg", "schur"} or their settings, optional
        As for `partition`.
    threads, max_time, progress : optional
        As for `GPMRSolver`. They cover the splitting and the factorisations too.

    Returns
    -------
    z : array
    info : int
        Zero if the recomputed residual meets the tolerance, and positive if not.

    Examples
    --------
    >>> from gpmr_cy import gpmr
    >>> z, info = gpmr([[3, 2, 0], [1, -1, 0], [0, 5, 1]], [2, 4, -1])
    >>> z.round(6), info
    (array([ 2., -2.,  9.]), 0)
    """
    watch = checked_watch(max_time, progress, threads)
    matrix = checked_square(_one_of(C, A, "C", "A"))
    d = foreign.on_host(_one_of(d, b, "d", "b"))
    d, precision = checked_vector(d, matrix.shape[0], "d", for_user=True)
    if M is not None:
        raise ValueError(
            "M cannot apply, since gpmr preconditions with the blocks of C: leave it out, or give "
            "your own block solves to BlockOperator as M_solve and N_solve"
        )
    if callback_type not in _CALLBACK_TYPES:
        raise ValueError(f"callback_type must be one of {_CALLBACK_TYPES}, not {callback_type!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    check_count(restart, "restart", 1)
    check_count(maxiter, "maxiter", 1)
    is_legacy = callback is not None and callback_type in (None, "legacy")
    norm = float(np.hypot.reduce(abs(as_doubles(d))))
    options = Options(
        rtol=rtol,
        atol=atol,
        scale=scale,
        threads=threads,
        max_time=max_time,
        restart=restart,
        maxiter=maxiter and maxiter * (1 if is_legacy else restart or 1),
        precision=max(matrix.precision.bits or 53, precision.bits or 53),
    )
    options = _with_larger_tolerance(options, norm)
    with_hooks = None if callback is None else partial(_with_hooks, callback, callback_type, norm)
    x0 = d if isinstance(x0, str) and x0 == "Mb" else foreign.on_host(x0)
    check_flag(adapt, "adapt")
    wishes = Wishes.checked(M_solve, N_solve)
    job = MatrixJob(
        matrix, d, x0, options, watch, GPMR, with_hooks, null_space, bool(adapt), wishes
    )
    split, outcome = job.solve("auto")
    result = outcome.result
    z = split.join(*result)
    if callback is not None and callback_type == "x" and result.iterations:
        callback(z.copy())
    if result.status is Status.MAX_ITERATIONS and maxiter:
        return z, maxiter
    outcome.reported()
    return z, 0 if result.converged else max(1, result.iterations)


def _one_of(ours: Any, scipys: Any, name: str, alias: str) -> Any:
    if (ours is None) == (scipys is None):
        raise TypeError(f"gpmr needs {name}, or else SciPy's keyword {alias}, exactly once")
    return scipys if ours is None else ours


def _with_larger_tolerance(options: Options, norm: float) -> Options:
    """SciPy takes the larger of the two, where the solvers take their sum."""
    rtol, atol = options.rtol, options.atol
    is_relative = rtol is None or to_native(rtol).real * norm >= to_native(atol).real
    return replace(options, atol=0) if is_relative else replace(options, rtol=0)


def _with_hooks(
    callback: Any, kind: str | None, norm: float, options: Options, split: Partition
) -> Options:
    """What SciPy's callbacks return means nothing, so it must not stop the solve."""

    def after_iteration(state: State) -> None:
        callback(state.residual_norm / norm)

    def after_cycle(state: State) -> None:
        callback(split.join(*state.solution()))

    if kind == "x":
        return replace(options, on_restart=after_cycle)
    return replace(options, callback=after_iteration)
