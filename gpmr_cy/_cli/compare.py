"""`gpmr compare`."""

import argparse
from pathlib import Path

from .. import gallery
from .._files import read_matrix
from .._solver.solvers import GMRESSolver, GPMRSolver
from .._studies import figures
from .._studies.paper import TOLERANCES, Comparison, comparison_table
from . import inputs

SUMMARY = "Compare GPMR with GMRES as the paper does: METIS, right block-Jacobi, solution all ones."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrices", nargs="*", metavar="MATRIX", help="files; by default, generated problems")
    add("--rtol", type=inputs.number, default=TOLERANCES["rtol"])
    add("--atol", type=inputs.number, default=TOLERANCES["atol"])
    add("--restart", type=int, metavar="K")
    add("--maxiter", type=int, default=2000, metavar="K")
    add("--plot", metavar="FILE", help="the residual histories, as .png, .pdf or .svg")


def run(arguments: argparse.Namespace) -> int:
    plot = arguments.plot and figures.figure_output(arguments.plot, arguments.matrices)
    options = {name: getattr(arguments, name) for name in ("rtol", "atol", "restart", "maxiter")}
    if not plot:  # Block-GMRES appears only there
        options["solvers"] = (GPMRSolver, GMRESSolver)
    comparisons = []
    for path in arguments.matrices:
        matrix = read_matrix(path)
        try:
            name = Path(path).name.partition(".")[0]
            comparisons.append(Comparison.of_matrix(name, matrix, **options))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if not arguments.matrices:
        generated = {
            "convection-2d": gallery.partitioned(100),
            "convection-3d": gallery.partitioned(16, 3),
            "helmholtz": gallery.helmholtz(),
            "oseen": gallery.oseen(),
        }
        for name, problem in generated.items():
            comparisons.append(Comparison.of_operator(name, problem.operator, "plain", **options))
    print(comparison_table(comparisons))
    if plot:
        figures.save_histories(plot, {c.name: c.results for c in comparisons})
    return 0 if all(c.results["GPMR"].converged for c in comparisons) else 1
