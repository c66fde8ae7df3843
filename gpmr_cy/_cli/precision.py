"""`gpmr precision`."""

import argparse
import contextlib
from typing import Any

from .. import gallery
from .._data.precision import NAMED_BITS, parse_bits
from .._factors import SingularBlockError
from .._files import STANDARD_STREAM, Output
from .._partition import Partition
from .._solver import solvers
from .._strategy import GPMRSolver, partition
from .._studies import figures
from .._studies.precision import is_coupled, precision_study
from .._warnings import warn_caller
from . import inputs

SUMMARY = "Solve one system in several precisions, and measure the errors."

_SOLVERS = {
    "gpmr": GPMRSolver,
    "gmres": solvers.GMRESSolver,
    "block-gmres": solvers.BlockGMRESSolver,
    "gpcg": solvers.GPCGSolver,
    "trimr": solvers.TriMRSolver,
    "dqgpmr": solvers.DQGPMRSolver,
}


def _solvers(text: str) -> list[Any]:
    names = dict.fromkeys(word.strip().lower() for word in text.split(","))
    if unknown := names.keys() - _SOLVERS.keys():
        raise argparse.ArgumentTypeError(f"{min(unknown)!r} is none of {', '.join(_SOLVERS)}")
    return [_SOLVERS[name] for name in names]


def _precisions(text: str) -> list[str | int]:
    return [inputs.precision_name(word.strip()) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    add = parser.add_argument
    add("--precisions", type=_precisions, default=list(NAMED_BITS), help="such as half,double,500")
    add(
        "--solver",
        type=_solvers,
        default=[GPMRSolver],
        metavar="NAMES",
        help=f"any of {','.join(_SOLVERS)} (default gpmr)",
    )
    inputs.add_limits(add, "by default each precision's epsilon to the power 0.75")
    inputs.add_norm_and_inner_precision(add)
    for name in ("csv", "json"):
        help_text = f"write the table as {name.upper()}; without FILE, print that instead"
        add(f"--{name}", nargs="?", const=STANDARD_STREAM, metavar="FILE", help=help_text)
    add("--plot", metavar="FILE", help="the residuals and errors, as .png, .pdf or .svg")


def run(arguments: argparse.Namespace) -> int:
    sources = inputs.paths(arguments)
    targets = {name: path for name in ("csv", "json") if (path := getattr(arguments, name))}
    for path in targets.values():
        if (
            path != STANDARD_STREAM
            and not any(sources)
            and not path.lower().endswith((".csv", ".json"))
        ):
            raise ValueError(f"will not write {path}: put MATRIX before --csv and --json")
    outputs = {
        name: Output(path, sources) for name, path in targets.items() if path != STANDARD_STREAM
    }
    plot = arguments.plot and figures.figure_output(arguments.plot, sources)
    if any(sources):
        bits = 2 * max(53, *(parse_bits(p, "--precisions") for p in arguments.precisions))
        problem = inputs.load(arguments, bits)
        if problem.operator is None:
            split = _coupled_split(problem.matrix, arguments.strategy, bits)
            op, (b, c) = split.operator, split.split(problem.d)
        else:
            op, m = problem.operator, problem.operator.block_sizes[0]
            b, c = problem.d[:m], problem.d[m:]
    else:
        inputs.refuse_column(arguments)
        generated = gallery.red_black(20)
        op, b, c = generated.operator, generated.b, generated.c
    names = "solver", "rtol", "atol", "maxiter", "restart", "scale", "inner_precision"
    options = {name: getattr(arguments, name) for name in names}
    study = precision_study(op, b, c, arguments.precisions, **options)

    texts = {"csv": study.to_csv(), "json": study.to_json()}
    for name, output in outputs.items():
        output.write(texts[name].encode())
    printed = "".join(texts[name] for name in targets if name not in outputs)
    print(printed.rstrip("\n") or study)
    for remark in study.remarks if printed else ():  # the plain table ends with them
        warn_caller(remark)
    if plot:
        study.plot((figure := figures.new_figure(2, panel=(5.5, 4.5))).subplots(1, 2))
        figures.save(plot, figure)
    return 0


def _coupled_split(matrix: Any, strategy: str, bits: int) -> Partition:
    """The best split for a solve may be one that leaves GPMR nothing to do. The paper's is then
    taken, unless it is no better or has a singular block."""
    split = partition(matrix, strategy=strategy, precision=bits)
    if strategy == "auto" and not is_coupled(split.operator):
        with contextlib.suppress(SingularBlockError):
            plain = partition(matrix, strategy="plain", precision=bits)
            return plain if is_coupled(plain.operator.factorize()) else split
    return split
