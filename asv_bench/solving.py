"""Timing the solve of a problem of the gallery."""

from typing import Any

from gpmr_cy import GPMRSolver, gallery

from .peers.case import RTOL
from .timing import least_time


def timed_solve(problem: gallery.Problem, repeats: int = 3, **options: Any) -> tuple[float, Any]:
    solver = GPMRSolver(problem.operator, **{"rtol": RTOL, **options})
    seconds, result = least_time(lambda: solver.solve(problem.b, problem.c), repeats)
    assert result.converged
    return seconds, result
