"""`gpmr compare`."""

import argparse
import dataclasses
from pathlib import Path

from .. import gallery
from .._files import matrix_in
from .._solver.algorithms import GMRES, GPMR
from .._studies import figures
from .._studies.paper import BASELINES, OPTIONS, Comparison, comparison_table
from . import inputs

SUMMARY = "Compare GPMR with GMRES as the paper does: METIS, right block-Jacobi, solution all ones."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("matrices", nargs="*", metavar="MATRIX", help="files; by default, generated problems")
    inputs.add_limits(add, "default %(default)s", OPTIONS.rtol, OPTIONS.atol, 2000)
    add("--plot", metavar="FILE", help="the residual histories, as .png, .pdf or .svg")
    inputs.add_format_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    plot = arguments.plot and figures.figure_output(arguments.plot, arguments.matrices)
    limits = {name: getattr(arguments, name) for name in ("rtol", "atol", "restart", "maxiter")}
    options = dataclasses.replace(OPTIONS, **limits)
    methods = BASELINES if plot else (GPMR, GMRES)  # Block-GMRES appears only in the plot
    inputs.check_one_stream(arguments.matrices)
    comparisons = []
    for path in arguments.matrices:
        matrix = matrix_in(inputs.source(path), None, inputs.hints(arguments, is_square=True))
        try:
            name = Path(path).name.partition(".")[0]
            comparisons.append(Comparison.of_matrix(name, matrix, methods, options))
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
            comparisons.append(
                Comparison.of_operator(name, problem.operator, "plain", methods, options)
            )
    print(comparison_table(comparisons))
    if plot:
        figures.save_histories(plot, {c.name: c.results for c in comparisons})
    return 0 if all(c.results["GPMR"].converged for c in comparisons) else 1
