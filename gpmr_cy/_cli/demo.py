"""`gpmr demo`."""

import argparse

import numpy as np

from .. import gallery
from .._data.numbers import scientific
from .._solver.solvers import GMRESSolver
from .._strategy import GPMRSolver
from .._studies import figures
from .._studies.table import format_table

SUMMARY = "Solve a generated problem with GPMR and with GMRES."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--grid", type=int, default=300, metavar="N", help="solve on N x N points")
    parser.add_argument("--plot", metavar="FILE", help="the residual histories, as .png or .svg")


def run(arguments: argparse.Namespace) -> int:
    plot = arguments.plot and figures.figure_output(arguments.plot)
    title = f"Convection-diffusion on a {arguments.grid} x {arguments.grid} grid"
    problem = gallery.partitioned(arguments.grid)
    op, exact = problem.operator.factorize(), np.concatenate([problem.x, problem.y])
    print("{}, cut into blocks of {} and {} unknowns.".format(title, *op.block_sizes))
    print("Both methods use the same factorised blocks, and stop at rtol = 1e-10.\n")
    solved = (S(op, rtol=1e-10).solve(problem.b, problem.c) for S in (GPMRSolver, GMRESSolver))
    results = {result.method: result for result in solved}
    rows = [
        [
            name,
            result.iterations,
            scientific(result.residual_norm / result.residual_history[0]),
            scientific(abs(np.concatenate(tuple(result)) - exact).max()),
            f"{result.timings.solve:.3f}",
        ]
        for name, result in results.items()
    ]
    print(format_table(["method", "iterations", "true residual", "largest error", "seconds"], rows))
    if plot:
        figures.save_histories(plot, {title: results})
    return 0 if all(result.converged for result in results.values()) else 1
