"""`gpmr demo`."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import spsolve

from .. import gallery
from .._data.numbers import scientific
from .._solver.result import Result
from .._solver.solvers import GMRESSolver
from .._strategy import GPMRSolver
from .._studies import figures
from .._studies.table import format_table

SUMMARY = "Solve generated problems beside SciPy's direct solver, and with GPMR beside GMRES."

_COUPLED: dict[str, Callable[[], gallery.Problem]] = {
    "poroelasticity, 3-D": lambda: gallery.biot(14, 3),
    "thermoelasticity, 3-D": lambda: gallery.thermoelastic(14, 3),
    "optimal control, 2-D": lambda: gallery.control(150),
}
_TURNS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--grid", type=int, default=300, metavar="N", help="GPMR and GMRES solve on N x N points"
    )
    parser.add_argument("--plot", metavar="FILE", help="their residual histories, as .png or .svg")


def run(arguments: argparse.Namespace) -> int:
    plot = arguments.plot and figures.figure_output(arguments.plot)
    title = f"Convection-diffusion on a {arguments.grid} x {arguments.grid} grid"
    mesh = gallery.partitioned(arguments.grid)
    coupled, methods = _beside_spsolve(), _beside_gmres(mesh, title)
    if plot:
        figures.save_histories(plot, {title: methods})
    return 0 if all(result.converged for result in (*coupled, *methods.values())) else 1


def _beside_spsolve() -> list[Result]:
    print("Coupled problems at rtol = 1e-10, with no other options. Times include the set-up.\n")
    results, rows = [], []
    for name, make in _COUPLED.items():
        problem = make()
        K, d = problem.operator.assemble().tocsc(), np.concatenate([problem.b, problem.c])
        started = time.perf_counter()
        results.append(own := GPMRSolver(problem.operator, rtol=1e-10).solve(problem.b, problem.c))
        solved = time.perf_counter()
        spsolve(K, d)
        times = f"{solved - started:.3f}", f"{time.perf_counter() - solved:.3f}"
        rows.append([name, len(d), own.method, own.iterations, _error(own, problem), *times])
    header = "problem", "unknowns", "what ran", "iterations", "error", "seconds", "SciPy's spsolve"
    print(format_table(header, rows), flush=True)
    return results


def _beside_gmres(problem: gallery.Problem, title: str) -> dict[str, Result]:
    """The methods take turns. Whichever is first also prepares the interface for the other."""
    op = problem.operator.factorize()
    print("\n{}, cut into blocks of {} and {} unknowns.".format(title, *op.block_sizes))
    print(f"Both methods use the same factorised blocks. Times are the least of {_TURNS} solves.\n")
    solvers = GPMRSolver(op, rtol=1e-10), GMRESSolver(op, rtol=1e-10)
    turns = [[solver.solve(problem.b, problem.c) for solver in solvers] for _ in range(_TURNS)]
    quickest = [min(own, key=lambda one: one.timings.solve) for own in zip(*turns, strict=True)]
    rows = [
        [
            result.method,
            result.iterations,
            scientific(result.residual_norm / result.residual_history[0]),
            _error(result, problem),
            f"{result.timings.solve:.4f}",
        ]
        for result in quickest
    ]
    print(format_table(["method", "iterations", "true residual", "error", "seconds"], rows))
    return {result.method: result for result in quickest}


def _error(result: Result, problem: gallery.Problem) -> str:
    """Relative, in the less accurate field."""
    pairs = zip(result, (problem.x, problem.y), strict=True)
    return scientific(max(abs(own - z).max() / abs(z).max() for own, z in pairs if len(z)))
