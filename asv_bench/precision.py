"""What precisions beyond double cost."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse

from gpmr_cy import BlockOperator, GPMRSolver, gallery

from .solving import timed_solve
from .tables import heading, row
from .timing import least_time

_ROUNDS, _IN_A_ROW = 5, 2
_PROBLEMS: dict[str, Callable[[], gallery.Problem]] = {
    "operator-small": partial(gallery.problem, "operator-small"),
    "the same, 160 a side": partial(gallery.red_black, 160),
    "partitioned, 150 a side": partial(gallery.partitioned, 150),
}


def _timed(problem: gallery.Problem, repeats: int = 1, **options: Any) -> tuple[float, int]:
    """On the interface the basis is short, and needs no restart."""
    restart = 30 if problem.operator.M is None else None
    seconds, result = timed_solve(problem, repeats, restart=restart, **options)
    return seconds, result.iterations


def multiprecision() -> None:
    """The precisions take turns, and the least times count."""
    columns = "iterations", "double, s", "quad, s", "ratio", "octuple, s", "ratio"
    heading("High precision", "problem", *columns)
    for name, make in _PROBLEMS.items():
        problem, precisions = make(), ("double", "quad", "octuple")
        rounds = [
            [_timed(problem, _IN_A_ROW, precision=p) for p in precisions] for _ in range(_ROUNDS)
        ]
        (double, *wide), counts = np.min(rounds, axis=0).T
        cells = [cell for seconds in wide for cell in (f"{seconds:.3g}", f"{seconds / double:.1f}")]
        row(name, ", ".join(dict.fromkeys(f"{c:.0f}" for c in counts)), f"{double:.3g}", *cells)


def without_expansions() -> None:
    """One bit more than quad or octuple has no expansions, and the same number of words."""
    problem = gallery.problem("operator-small")
    columns = "expansions, s", "on one thread, s", "MPFR with a bit more, s", "objects, s"
    heading("The loops", "bits", *columns)
    for bits in (113, 237):
        times = [_timed(problem, 3, precision=bits, threads=threads)[0] for threads in (None, 1)]
        times.append(_timed(problem, 3, precision=bits + 1)[0])
        with mock.patch.dict(os.environ, GPMR_CY_MPFR="objects"):
            times.append(_timed(problem, precision=bits)[0])
        row(bits, *(f"{seconds:.3g}" for seconds in times))


def _layered(side: int) -> scipy.sparse.csr_array:
    """Diffusion through a stripe that conducts 2^44 times as well as the rest."""
    line, eye = (
        scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side)),
        scipy.sparse.eye_array(side),
    )
    G = scipy.sparse.vstack([scipy.sparse.kron(line, eye), scipy.sparse.kron(eye, line)])
    is_inside = abs(np.arange(side**2) // side - side // 2) < side // 4
    conductivity = np.where(abs(G) @ is_inside == 2, 2.0**44, 1)
    edge = scipy.sparse.diags_array(1.0 * (np.arange(side**2) < side))
    return scipy.sparse.csr_array(G.T @ scipy.sparse.diags_array(conductivity) @ G + edge)


def wide_lu() -> None:
    heading(
        "An ill-conditioned block", "unknowns", "precision", "first solve, s", "further, s", "error"
    )
    for side in (100, 200):
        M, z = _layered(side), np.arange(side**2 + 1.0) % 7
        for precision in ("quad", "octuple"):
            op = BlockOperator(A := scipy.sparse.eye_array(side**2, 1), A.T, M, mu=-1)
            solve = partial(GPMRSolver(op, precision=precision, rtol=1e-30).matvec, op @ z)
            (first, found), (further, _) = least_time(solve, 1), least_time(solve, 3)
            error = f"{float(abs(found - z).max()):.0e}"
            row(side**2, precision, f"{first:.3g}", f"{further:.3g}", error)


def mixed() -> None:
    problem, options = gallery.problem("operator-small"), {"precision": "octuple", "rtol": 1e-60}
    heading("Mixed precision", "cycles in", "iterations", "s", "ratio")
    fast, iterations = _timed(problem, 3, inner_precision="double", **options)
    row("double", iterations, f"{fast:.3g}", "1.0")
    slow, iterations = _timed(problem, **options)
    row("octuple", iterations, f"{slow:.3g}", f"{slow / fast:.1f}")
