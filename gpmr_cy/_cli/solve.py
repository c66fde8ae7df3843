"""`gpmr solve`."""

import argparse
import json
import math
import sys
import time
import warnings
from typing import Any

import numpy as np

from .. import _watch as watch
from .._blocks.registry import keywords
from .._data.arrays import as_doubles
from .._data.numbers import scientific
from .._data.precision import bits_of_data, is_short_name
from .._files import STANDARD_STREAM, Output, write_vector
from .._operators.block_operator import operator_for, setup_of
from .._solver.algorithms import gpmr_keeping
from .._solver.options import Options
from .._solver.report import Outcome
from .._solver.result import ConvergenceWarning, Result, Status
from .._strategy.matrix_solver import MatrixSolver, outcome_for, over_operator
from .._strategy.named_solves import NamedSolves
from .._strategy.one_solve import solved_once
from .._studies import figures
from .._types import Array
from . import inputs

SUMMARY = "Solve a system that is stored in files."
_OPTIONS = (
    "rtol",
    "atol",
    "maxiter",
    "restart",
    "max_memory",
    "max_time",
    "precision",
    "inner_precision",
    "backend",
    "threads",
    "scale",
    "progress",
)
_KEYS = (
    *("converged", "status", "iterations", "restarts", "residual_norm", "relative_residual"),
    *("tolerance", "rhs", "error", "block_sizes", "split", "interface", "direct", "method"),
    *("backend", "precision", "seconds", "residual_norms", "backward_error", "strategy"),
    *("error_estimates", "inconsistent"),
)
_UNREAD = {"converged": False, "status": Status.MAX_TIME.value, "iterations": 0, "restarts": 0}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser, takes_fields=True)
    add = parser.add_argument_group("the solver").add_argument
    add("--x0", metavar="FILE", help="an initial guess")
    inputs.add_limits(add, "by default the square root of epsilon")
    add("--keep", type=int, default=0, metavar="J", help="vectors to carry across restarts")
    add("--max-memory", type=inputs.byte_count, metavar="BYTES", help="for the basis, such as 2G")
    add("--max-time", type=float, metavar="SECONDS", help="for all the work, from reading on")
    add(
        "--precision",
        type=inputs.precision_name,
        help="bfloat16, half, single, double, quad, octuple or bits",
    )
    inputs.add_norm_and_inner_precision(add)
    add(
        "--no-adapt",
        dest="adapt",
        action="store_false",
        help="solve with the blocks as given, and never choose other solves or another split",
    )
    for name in "MN":
        add(
            f"--{name}-solve",
            choices=keywords(),
            help=f"how to solve with {name}; by default it is chosen",
        )
    add(
        "--solves",
        type=_solves,
        metavar="LIST",
        help="with --fields, one of those or auto for each field, such as amg,auto,schur",
    )
    add("--backend", default="auto", help="one of those that `gpmr config` lists (default auto)")
    add("--threads", type=int, metavar="K", help="by default the usable cores")
    add = parser.add_argument_group("the output").add_argument
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="the solution, as .mtx, .npy or else text; - is standard output",
    )
    add("--plot", metavar="FILE", help="the residual history, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print the report as one JSON object")
    add("--progress", action="store_true", help="show each phase of the work")


def _solves(text: str) -> list[str | None]:
    return [None if word.strip() == "auto" else word.strip() for word in text.split(",")]


def run(arguments: argparse.Namespace) -> int:
    options = Options(**{name: getattr(arguments, name) for name in _OPTIONS})
    gpmr_keeping(arguments.keep, options)  # a bad option is reported before any file is read
    precision = arguments.precision
    if arguments.solves and (arguments.M_solve or arguments.N_solve or not arguments.fields):
        raise ValueError("--solves goes with --fields, and in place of --M-solve and --N-solve")
    # The solution may take standard output for itself.
    stream = sys.stderr if arguments.output == STANDARD_STREAM else sys.stdout
    output = arguments.output and Output(arguments.output, inputs.paths(arguments))
    plot = arguments.plot and figures.figure_output(arguments.plot, inputs.paths(arguments))
    is_wide = bits_of_data(precision) != 53
    if (
        output
        and ".npy" in output.name.lower()[-7:]
        and (is_wide or arguments.backend == "multiprecision")
    ):
        raise ValueError(f"cannot write {output.name}: .npy cannot hold this precision; use .mtx")

    terms = options.new_watch()
    try:
        with terms.active(), watch.phase("reading"):
            problem = inputs.load(arguments, precision)
            x0 = arguments.x0 and inputs.vector(arguments, "x0", len(problem.d), precision)
    except watch.OutOfTimeError as error:
        if arguments.json:
            print(_as_json(dict.fromkeys(_KEYS) | _UNREAD), file=stream)
        warnings.warn(f"{error}. Raise --max-time", ConvergenceWarning, stacklevel=1)
        return 1
    started = time.perf_counter()
    outcome, split = _solved(problem, x0, arguments, terms)
    result, z, seconds = outcome.result, outcome.result.z, time.perf_counter() - started
    sizes = problem.operator.block_sizes if problem.operator else outcome.plan.setup.sizes
    report = _report(result, problem, z, sizes, split, seconds)

    if output:
        write_vector(output, as_doubles(z) if is_short_name(precision) else z)
    if plot:
        figures.save_histories(plot, {"": {result.method: result}})
    print(_as_json(report) if arguments.json else _as_text(report, arguments.output), file=stream)
    if outcome.warning:
        warnings.warn(outcome.warning, ConvergenceWarning, stacklevel=1)
    return 0 if result.converged else 1


def _solved(
    problem: inputs.Loaded, x0: Any, arguments: argparse.Namespace, terms: watch.Watch
) -> tuple[Outcome, str]:
    """The outcome, and the name of its split."""
    options = {name: getattr(arguments, name) for name in (*_OPTIONS, "keep", "adapt")}
    named = NamedSolves.checked(arguments.M_solve, arguments.N_solve)
    if problem.operator:
        op = operator_for(setup_of(problem.operator).with_requests(named))
        return outcome_for(over_operator(op, **options), problem.d, x0, terms), "given"
    assert problem.matrix is not None
    if problem.fields is None:
        return solved_once(
            problem.matrix, problem.d, x0, terms, arguments.strategy, named, **options
        )
    solves = arguments.solves or (list(named) if any(named) else None)
    solver = MatrixSolver(problem.matrix, problem.fields, solves=solves, **options)
    outcome = outcome_for(solver, problem.d, x0, terms)
    return outcome, outcome.plan.split or "given"


def _report(
    result: Result,
    problem: inputs.Loaded,
    z: Array,
    sizes: tuple[int, int],
    split: str,
    seconds: float,
) -> dict[str, Any]:
    largest = np.hypot.reduce(abs(as_doubles(problem.d)))
    return {
        "converged": result.converged,
        "status": result.status.value,
        "iterations": result.iterations,
        "restarts": result.restarts,
        "residual_norm": result.residual_norm,
        "relative_residual": result.residual_norm / (float(largest) or 1),
        "tolerance": result.tolerance,
        "rhs": problem.source,
        "error": abs(z - 1).max() if problem.is_all_ones else None,
        "block_sizes": sizes,
        "split": split,
        "interface": result.interface,
        "direct": result.direct,
        "method": result.method,
        "backend": result.backend,
        "precision": result.precision,
        "seconds": round(seconds, 6),
        "residual_norms": result.residual_norms,
        "backward_error": result.backward_error,
        "strategy": result.strategy,
        "error_estimates": result.error_estimates,
        "inconsistent": result.inconsistent,
    }


def _as_json(report: dict[str, Any]) -> str:
    """Norms are written as numbers even beyond the range of doubles; JSON has no NaN."""

    def encoded(value: Any) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(encoded, value))}]"
        if isinstance(value, str | int | None):
            return json.dumps(value)
        if not abs(value) < math.inf:
            return "null"
        return repr(float(value)) if value == 0 or 1e-300 < value < 1e300 else scientific(value)

    return "{" + ", ".join(f'"{name}": {encoded(value)}' for name, value in report.items()) + "}"


def _as_text(report: dict[str, Any], output: str | None) -> str:
    m, n = report["block_sizes"]
    interface = report["interface"] and "{} + {} coordinates".format(*report["interface"])
    outcome = "converged" if report["converged"] else f"not converged ({report['status']})"
    restarts = f", {report['restarts']} restarts" if report["restarts"] else ""
    error = report["error"]
    lines = {
        "blocks": f"{m} + {n} unknowns; split: {report['split']}",
        "right-hand side": report["rhs"],
        "method": f"{report['method']}, precision {report['precision']}, on {report['backend']}",
        "strategy": report["strategy"],
        "interface": interface,
        "result": f"{outcome} after {report['iterations']} iterations{restarts}",
        "residual norm": (
            f"{scientific(report['residual_norm'])} "
            f"(relative {scientific(report['relative_residual'])}, "
            f"tolerance {scientific(report['tolerance'])})"
        ),
        "of each half": " and ".join(map(scientific, report["residual_norms"])),
        "backward error": scientific(report["backward_error"]),
        "estimated errors": " and ".join(map(scientific, report["error_estimates"] or ())),
        "largest error": None if error is None else scientific(error),
        "time": f"{report['seconds']:.3g} s",
        "solution": output and f"written to {output}",
    }
    return "\n".join(f"{name:16} {text}" for name, text in lines.items() if text)
