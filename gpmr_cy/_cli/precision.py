"""`gpmr precision`."""

import argparse

from .. import gallery
from .._data.precision import NAMED_BITS, parse_bits
from .._files import STANDARD_STREAM, Output
from .._strategy import partition
from .._studies import figures
from .._studies.precision import curves, marks, precision_study
from . import inputs

SUMMARY = "Solve one system in several precisions, and measure the errors."


def _precisions(text: str) -> list[str | int]:
    return [inputs.precision_name(word.strip()) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    add = parser.add_argument
    add("--precisions", type=_precisions, default=list(NAMED_BITS), help="such as half,double,500")
    inputs.add_limits(add, "by default each precision's epsilon to the power 0.75")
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
            split = partition(problem.matrix, strategy=arguments.strategy, precision=bits)
            op, (b, c) = split.operator, split.split(problem.d)
        else:
            op, m = problem.operator, problem.operator.block_sizes[0]
            b, c = problem.d[:m], problem.d[m:]
    else:
        inputs.refuse_column(arguments)
        generated = gallery.red_black(20)
        op, b, c = generated.operator, generated.b, generated.c
    limits = {name: getattr(arguments, name) for name in ("rtol", "atol", "maxiter", "restart")}
    study = precision_study(op, b, c, arguments.precisions, **limits)

    texts = {"csv": study.to_csv(), "json": study.to_json()}
    for name, output in outputs.items():
        output.write(texts[name].encode())
    printed = "".join(texts[name] for name in targets if name not in outputs)
    print(printed.rstrip("\n") or study)
    if plot:
        figures.save_histories(plot, {"": curves(study)}, marks(study))
    return 0
