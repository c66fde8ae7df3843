"""Small systems against SciPy, with each solver in turn so that all meet the same load."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import gmres, spsolve
from threadpoolctl import ThreadpoolController

from ..benchmarks import small
from ..tables import heading, row
from ..timing import least_time
from .case import SPINNING, THREADS, norm

_TURNS = 5
_POOLS = ThreadpoolController()


def _in_turns(actions: Sequence[Callable[[], Any]], repeats: int, pause: float = 0) -> list[float]:
    times = []
    for action in _TURNS * list(actions):
        time.sleep(pause)
        times.append(least_time(action, repeats)[0])
    return list(np.reshape(times, (_TURNS, -1)).min(axis=0))


def _grids() -> None:
    columns = "`gpmr`", "first solve", "further solve"
    heading("Small systems: time over that of spsolve", "unknowns", "spsolve, ms", *columns)
    for side in small.SIDES:
        (grid := small.Grid()).setup(side)
        ours = grid.time_gpmr, grid.time_first_solve, grid.time_further_solve
        peers = [partial(spsolve, C, grid.d) for C in (grid.C, grid.C.tocsc())]
        *times, by_rows, by_columns = _in_turns([*(partial(f, side) for f in ours), *peers], 20)
        theirs = min(by_rows, by_columns)
        row(side**2, f"{1e3 * theirs:.3g}", *(f"{own / theirs:.2g}" for own in times))


def _scipy(K: Any, d: Any, rtol: float, threads: int) -> None:
    with _POOLS.limit(limits=threads, user_api="blas"):
        z, _ = gmres(K, d, rtol=rtol, restart=200)
    assert norm(d - K @ z) <= 1.01 * rtol * norm(d)


def _operator() -> None:
    columns = "precision", "rtol", "ours, ms", "SciPy's GMRES, ms", "ratio"
    heading("A further solve of operator-small", *columns)
    for precision, rtol in small.TOLERANCES.items():
        (own := small.OperatorSmall()).setup(precision)
        K, d = own.op.assemble().astype(precision), np.concatenate(own.halves)
        peers = [partial(_scipy, K, d, rtol, threads) for threads in THREADS]
        ours, *theirs = _in_turns([partial(own.time_further_solve, precision), *peers], 5, SPINNING)
        figures = f"{1e3 * ours:.3g}", f"{1e3 * min(theirs):.3g}", f"{min(theirs) / ours:.2f}"
        row(precision, rtol, *figures)


def small_systems() -> None:
    _grids()
    _operator()
