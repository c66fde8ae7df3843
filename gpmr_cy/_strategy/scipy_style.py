"""`gpmr`, with the calling convention of `scipy.sparse.linalg.gmres`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._data.arrays import all_zero, as_doubles, checked_vector
from .._data.functions import Function, Operand, checked_operand, from_petsc
from .._data.limits import check_count, check_flag, checked_watch
from .._data.norms import safe_norm
from .._data.numbers import is_number, to_native
from .._data.precision import Precision
from .._data.solves import checked_solve
from .._factors.memory import without_frames
from .._foreign.petsc_objects import array_of, has_entries
from .._operators.product import product
from .._operators.whole import undivided
from .._ranks.description import vectors_of
from .._ranks.spread import Spread
from .._shortage import explaining_shortage
from .._solver.options import Options, check_tolerances
from .._solver.report import Outcome
from .._solver.result import Status
from .._solver.state import State
from .._teams import communicator, team_of
from .._types import Array
from .._wording import spelling
from .across_ranks import PetscSolver
from .across_ranks.local_results import RankAnswer
from .matrix_solver import MatrixSolver, outcome_for
from .matrix_system import check_square
from .named_solves import NamedSolves
from .one_solve import solved_once

_CALLBACK_TYPES = (None, "x", "pr_norm", "legacy")
_SCIPYS_RESTART = 20


@explaining_shortage("solving")
@spelling({"x0 and y0": "x0"})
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
    tol: Any = None,
    null_space: Any = None,
    scale: bool | str = "auto",
    adapt: bool = True,
    M_solve: Any = None,
    N_solve: Any = None,
    threads: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
    gather: bool | str = "auto",
) -> tuple[Array, int]:
    """Solve ``C z = d`` by a `MatrixSolver`, in place of SciPy's ``gmres``.

    Parameters
    ----------
    C, d : sparse matrix, array or operator, and vector
        The system. SciPy's names for them, `A` and `b`, work as keywords too. An operator has no
        entries to split, so it is solved by flexible GMRES. Beside a PETSc ``Mat`` on several
        ranks, vectors are a rank's rows, and `gather` is as for `GPMRSolver`.
    x0 : vector or "Mb", optional
        An initial guess.
    rtol, atol : float
        It stops at ``norm(d - C @ z) <= max(rtol * norm(d), atol)``, as SciPy does.
    tol : float, optional
        The name of `rtol` before SciPy 1.12, which its `newton_krylov` passes there.
    restart : int, optional
        The length of a cycle. By default there are no restarts.
    maxiter : int, optional
        With `restart`, the most cycles, as in SciPy. Without it, or with a legacy callback, the
        most iterations. For an operator without `restart`, it counts SciPy's cycles of 20.
    M : matrix or operator, optional
        The preconditioner, if `C` is an operator. A matrix is preconditioned by its own blocks, and
        by `M` only if those do not fit in memory.
    callback : callable, optional
    callback_type : {"legacy", "pr_norm", "x"}
        The callback gets the relative residual norm after each iteration, or with ``"x"`` the
        iterate after each cycle.
    null_space : array, or list of vectors, optional
        Vectors that `C` sends to zero; several are columns. `z` is made orthogonal to them.
    scale : "auto" or bool
        As for `GPMRSolver`: success also needs a backward error within the relative tolerance.
    adapt : bool
        Factorise the whole matrix where that is cheapest. Where factors would be expensive or would
        not fit, as in 3-D, turn to multigrid. False always runs GPMR on a bisection.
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
    C, d = _one_of(C, A, "C", "A"), foreign.on_host(_one_of(d, b, "d", "b"))
    team = team_of(communicator(None, C))
    is_spread = not team.is_alone or (has_entries(C) and gather is False)
    if has_entries(C) and not is_spread:
        own_null_space = vectors_of(C.getNullSpace(), C.getSize()[0])
        C, null_space = (
            Spread.of(C, team, "C").rows(),
            own_null_space if null_space is None else null_space,
        )
    with team.together():
        matrix = from_petsc(C, "C") if is_spread else _checked_system(C)
        d, precision = checked_vector(array_of(d), size := matrix.shape[0], "d", for_user=True)
    if (shape := tuple(getattr(M, "shape", (size, size)))) != (size, size):
        raise ValueError(f"M must have shape {(size, size)}, but has shape {shape}")
    if callback_type not in _CALLBACK_TYPES:
        raise ValueError(f"callback_type must be one of {_CALLBACK_TYPES}, not {callback_type!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    check_count(restart, "restart", 1)
    check_count(maxiter, "maxiter", 1)
    is_legacy = callback is not None and callback_type in (None, "legacy")
    norm = math.hypot(*team.gathered(safe_norm(np.array(as_doubles(d)))))
    rtol = rtol if tol is None else tol
    atol = 0 if atol is None or (isinstance(atol, str) and atol == "legacy") else atol
    is_anything_enough = not any(team.gathered(size)) or _is_infinite(rtol) or _is_infinite(atol)
    bits = max(matrix.precision.bits or 53, precision.bits or 53)
    rtol, atol = _larger_tolerance(rtol, atol, norm)
    is_operator = isinstance(matrix, Function) and not has_entries(C)
    cycle = 1 if is_legacy else restart or (_SCIPYS_RESTART if is_operator else 1)
    options: dict[str, Any] = {
        "rtol": rtol,
        "atol": atol,
        "scale": scale,
        "gather": gather,
        "threads": threads,
        "max_time": max_time,
        "restart": restart,
        "maxiter": maxiter and maxiter * cycle,
        "precision": 53 if _has_long_doubles(matrix) else bits,
        **(_hooks(callback, callback_type, norm) if callback else {}),
    }
    x0 = _applied(M, d) if isinstance(x0, str) and x0 == "Mb" else foreign.on_host(array_of(x0))
    x0 = None if x0 is None else checked_vector(x0, size, "x0", for_user=True)[0]
    check_flag(adapt, "adapt")
    named = NamedSolves.checked(M_solve, N_solve)
    if is_anything_enough:
        Options(**options)  # they are checked even if nothing is solved
        dtype = Precision(min(bits, 53), (matrix.precision | precision).is_complex).dtype
        return _unimproved(d, x0, dtype), 0

    def preconditioned() -> Outcome:
        solver = MatrixSolver(matrix, None, None, [_preconditioner(M, size)], null_space, **options)
        return outcome_for(solver, d, x0, watch)

    outcome: Outcome | RankAnswer
    if is_operator and any(named):
        raise TypeError("M_solve and N_solve need the entries of C; for an operator, give M")
    if is_spread:
        if any(named):
            raise TypeError("across ranks, give the fields and their solves to MatrixSolver")
        solves = [_preconditioner(M, size)] if is_operator else None
        solver = PetscSolver(C, None, None, solves, null_space, adapt=adapt, **options)
        outcome = solver.answer(d, x0, Options(**options))
    elif isinstance(matrix, Function):
        outcome = preconditioned()
    else:
        try:
            own = {**options, "null_space": null_space, "adapt": bool(adapt)}
            outcome, _ = solved_once(matrix, d, x0, watch, "auto", named, **own)
        except MemoryError as error:
            if M is None:
                raise
            without_frames(error)
            outcome = preconditioned()
    result = outcome.result
    z = result.z
    if callback is not None and callback_type == "x" and result.iterations:
        callback(z.copy())
    # An operator is often a difference quotient, whose noise its caller expects to stop at.
    is_expected = result.status is Status.STAGNATED and is_operator
    if maxiter and (result.status is Status.MAX_ITERATIONS or is_expected):
        return z, maxiter
    outcome.reported()
    return z, 0 if result.converged else max(1, result.iterations)


def _is_infinite(tolerance: Any) -> bool:
    return is_number(tolerance) and bool(tolerance == np.inf)


def _has_long_doubles(C: Operand) -> bool:
    """Whether it is an operator of that type, which cannot take the numbers of gmpy2."""
    return isinstance(C, Function) and C.dtype is not None and C.dtype.char in "gG"


def _unimproved(d: Array, x0: Any, dtype: Any) -> Array:
    """What SciPy returns without iterating: the guess, unless zero is the solution."""
    guess = None if x0 is None else as_doubles(x0)
    if guess is None or all_zero(d):
        return np.zeros(len(d), dtype)
    return guess.astype(np.result_type(dtype, np.complex64) if guess.dtype.kind == "c" else dtype)


def _checked_system(C: Any) -> Operand:
    operand = checked_operand(foreign.on_host(C), "C", thread_safe=False)
    if operand.shape != (0, 0):
        check_square(operand.shape, "C")
    return operand


def _preconditioner(M: Any, size: int) -> Any:
    """It is checked only if it is used: a caller's Jacobi is infinite on a saddle point."""
    return _unchanged if M is None else checked_solve(M, "M", size, False, defines=False)


def _applied(M: Any, d: Array) -> Any:
    return d if M is None else product(undivided(_preconditioner(M, len(d)), _unchanged), d)


def _unchanged(vector: Any) -> Any:
    return vector


def _one_of(ours: Any, scipys: Any, name: str, alias: str) -> Any:
    if (ours is None) == (scipys is None):
        raise TypeError(f"gpmr needs {name}, or else SciPy's keyword {alias}, exactly once")
    return scipys if ours is None else ours


def _larger_tolerance(rtol: Any, atol: Any, norm: float) -> tuple[Any, Any]:
    """SciPy takes the larger of the two, where the solvers take their sum."""
    rtol, atol = (0 if _is_infinite(tolerance) else tolerance for tolerance in (rtol, atol))
    check_tolerances(rtol, atol)
    is_relative = rtol is None or to_native(rtol).real * norm >= to_native(atol).real
    return (rtol, 0) if is_relative else (0, atol)


def _hooks(callback: Any, kind: str | None, norm: float) -> dict[str, Callable[[State], None]]:
    """What SciPy's callbacks return means nothing, so it must not stop the solve."""

    def after_iteration(state: State) -> None:
        callback(state.residual_norm / norm)

    def after_cycle(state: State) -> None:
        callback(state.solution())

    return {"on_restart": after_cycle} if kind == "x" else {"callback": after_iteration}
