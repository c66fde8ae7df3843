"""The system that a command works on: a matrix in a file, or separate blocks."""

import argparse
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from .._data import numbers
from .._data.arrays import checked_vector
from .._data.matrices import Matrix
from .._data.precision import bits_of_data, parse_bits
from .._files import (
    CHOICES,
    STANDARD_STREAM,
    Contents,
    Hints,
    Source,
    matrix_in,
    read_contents,
    read_vector,
)
from .._operators.block_operator import BlockOperator, operator_for
from .._operators.whole import undivided
from .._strategy.grouping import Sizes
from .._strategy.named_solves import STRATEGIES
from .._strategy.splitting import checked_square
from .._studies.paper import right_hand_side_of_ones
from .._types import Array

_FILES = ("matrix", "rhs", "x0", "fields", "A", "B", "M", "N", "b", "c")
_HINTS = {
    "layout": "of a matrix in a table, where the digit is what its indices count from",
    "labels": "whether the first row and the first column of such a table are labels",
    "decimal": "the decimal mark of tables",
    "scalar_type": "of PETSc binary files",
}
_OF_VECTORS = "decimal", "scalar_type"
_FORMATS = """\
formats, told by content:
  Matrix Market, Harwell-Boeing and Rutherford-Boeing
  MATLAB .mat (7.3 needs the extra [matlab]), NumPy .npy and .npz, PETSc binary
  text and CSV: dense tables, triplets, and vectors as a column or a row
  the text that PETSc, Octave and hypre write, and JSON lists
Any may be compressed with gzip, bzip2 or xz, or be in a zip or tar archive.
The file name - is standard input."""


def number(text: str) -> str:
    """Kept as text, so that it is rounded only to the precision of the solve."""
    text = text[:-1] + "j" if text.endswith("i") else text
    try:
        numbers.checked_scalar(text, "it")
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number") from None
    return text


def precision_name(text: str) -> str | int:
    value = int(text) if text.isdecimal() else text.lower()
    try:
        parse_bits(value, "it")
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return value


def byte_count(text: str) -> int:
    """A number with an optional K, M, G or T, in powers of 1024."""
    digits = text.upper().removesuffix("B").removesuffix("I")
    power = "KMGT".find(digits[-1:]) + 1 if digits else 0
    try:
        return int(Decimal(digits[:-1] if power else digits) * 1024**power)
    except (ArithmeticError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is no size, such as 500M or 2G") from None


def add_arguments(parser: argparse.ArgumentParser, takes_fields: bool = False) -> None:
    parser.add_argument(
        "matrix", nargs="?", metavar="MATRIX", help="a file in any format below, or -"
    )
    group = parser.add_argument_group("the system")
    add = group.add_argument
    add("--rhs", metavar="FILE", help="by default the one stored with MATRIX, or MATRIX times ones")
    add("--column", type=int, default=1, metavar="J", help="which of several right-hand sides")
    add("--split", type=int, metavar="m", help="cut MATRIX after this row and column")
    if takes_fields:
        add(
            "--fields",
            metavar="SIZES",
            help="or the sizes of its fields, such as 300,100,100; or a FILE with a number for "
            "each unknown, which is its field",
        )
    add(
        "--strategy",
        choices=STRATEGIES,
        default="auto",
        help="or else, how to partition it (default auto)",
    )
    for name in "ABMN":
        add(f"--{name}", metavar="FILE", help=f"the block {name}, in place of MATRIX")
    for name in "bc":
        add(f"--{name}", metavar="FILE", help=f"the half {name} of the right-hand side")
    add("--lam", type=number, help="multiplies M (default 1)")
    add("--mu", type=number, help="multiplies N (default 1)")
    add_format_arguments(parser)


def add_limits(
    add: Any, default: str, rtol: Any = None, atol: Any = "0", maxiter: int | None = None
) -> None:
    """`default` describes that of `--rtol`."""
    add(
        "--rtol",
        type=number,
        default=rtol,
        help=f"the residual to reach, relative to the right-hand side ({default})",
    )
    add(
        "--atol",
        type=number,
        default=atol,
        help="an absolute tolerance, which adds to that (default %(default)s)",
    )
    add(
        "--maxiter",
        type=int,
        default=maxiter,
        metavar="K",
        help="the most iterations, over all restarts",
    )
    add(
        "--restart",
        type=int,
        metavar="K",
        help="restart after this many iterations, to cap the memory",
    )


def add_norm_and_inner_precision(add: Any) -> None:
    add(
        "--inner-precision",
        type=precision_name,
        metavar="PRECISION",
        help="iterate in this lower one, and keep only the residuals in the higher",
    )
    add(
        "--no-scale",
        dest="scale",
        action="store_const",
        const=False,
        default="auto",
        help="use the plain norm alone, even where the units of rows or fields hide an error",
    )


def add_format_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where a file leaves a doubt").add_argument
    for name, description in _HINTS.items():
        choices = CHOICES[name]
        add(
            f"--{name.replace('_', '-')}",
            choices=choices,
            metavar=name.upper(),
            help=f"{description}: {', '.join(choices)}",
        )
    parser.epilog = _FORMATS


def hints(arguments: argparse.Namespace, is_square: bool) -> Hints:
    return Hints(**{name: getattr(arguments, name) for name in _HINTS}, is_square=is_square)


def source(path: str) -> Source:
    if path != STANDARD_STREAM:
        return path
    if sys.stdin is None:
        raise ValueError("there is no standard input to read")
    return sys.stdin.buffer


def check_one_stream(paths: Sequence[str | None]) -> None:
    if list(paths).count(STANDARD_STREAM) > 1:
        raise ValueError("only one file can come from standard input")


def paths(arguments: argparse.Namespace) -> list[str | None]:
    return [getattr(arguments, name, None) for name in _FILES]


@dataclass
class Loaded:
    """Either `operator`, or a `matrix` that is still to be partitioned."""

    matrix: Matrix | None
    operator: BlockOperator | None
    d: Array
    source: str
    """Where the right-hand side came from."""
    is_all_ones: bool = False
    fields: Any = None
    """Of the matrix, as `MatrixSolver` takes them."""


def load(arguments: argparse.Namespace, precision: str | int | None) -> Loaded:
    check_one_stream(paths(arguments))
    matrix, op, contents = _system(arguments, precision)
    whole = op or operator_for(undivided(matrix))
    fields = _fields(arguments)
    if fields is not None and (op or arguments.strategy != "auto"):
        raise ValueError(
            "--fields goes with a whole MATRIX, and in place of --split and --strategy"
        )
    return Loaded(
        matrix, op, *_right_hand_side(arguments, precision, whole, op is not None, contents), fields
    )


def _right_hand_side(
    arguments: argparse.Namespace,
    precision: str | int | None,
    whole: BlockOperator,
    has_halves: bool,
    contents: Contents,
) -> tuple[Array, str, bool]:
    """With where it came from, and whether the solution is all ones."""
    sizes = whole.block_sizes
    if arguments.b or arguments.c:
        if arguments.rhs or not has_halves:
            raise ValueError("--b and --c go with blocks or --split, and in place of --rhs")
        halves = [
            vector(arguments, name, size, precision) if path else np.zeros(size, int)
            for name, path, size in zip("bc", (arguments.b, arguments.c), sizes, strict=True)
        ]
        origin = " and ".join(path or "zero" for path in (arguments.b, arguments.c))
        return np.concatenate(halves), origin, False
    if arguments.rhs:
        d = vector(arguments, "rhs", sum(sizes), precision)
        return d, arguments.rhs, False
    if (stored := contents.checked_rhs()) is not None:
        d = _column(stored, sum(sizes), "the stored right-hand side", arguments.column)
        which = f", column {arguments.column} of {stored.shape[1]}" if stored.shape[1] > 1 else ""
        return d, f"stored in the file{which}", False
    refuse_column(arguments)
    d = np.concatenate(right_hand_side_of_ones(whole, bits_of_data(precision)))
    return d, "none given, so the solution is all ones", True


def refuse_column(arguments: argparse.Namespace) -> None:
    if arguments.column != 1:
        raise ValueError("--column picks among right-hand sides, but none is given or stored")


def _fields(arguments: argparse.Namespace) -> Any:
    """Sizes with commas between them, or a file of labels or sizes."""
    if (text := getattr(arguments, "fields", None)) is None:
        return None
    if re.fullmatch(r"\d+( *, *\d+)*", text):
        return Sizes(map(int, text.split(",")))
    doubts = {name: getattr(arguments, name) for name in _OF_VECTORS}
    try:
        return np.ravel(read_vector(source(text), **doubts))
    except ValueError as error:
        raise ValueError(f"--fields {error}") from None


def _block(arguments: argparse.Namespace, name: str, precision: str | int | None) -> Any:
    own = replace(hints(arguments, is_square=name in "MN"), is_block=True)
    return matrix_in(source(getattr(arguments, name)), precision, own)


def _system(
    arguments: argparse.Namespace, precision: str | int | None
) -> tuple[Matrix | None, BlockOperator | None, Contents]:
    shifts = {name: value for name in ("lam", "mu") if (value := getattr(arguments, name))}
    files = {name: path for name in "ABMN" if (path := getattr(arguments, name))}
    if bool(arguments.matrix) == bool(files) or (files and not files.keys() >= {"A", "B"}):
        raise ValueError("give either MATRIX, or the blocks --A and --B")
    if files:
        contents = Contents(blocks={name: _block(arguments, name, precision) for name in files})
    else:
        contents = read_contents(
            source(arguments.matrix), precision, hints(arguments, is_square=True)
        )
        contents.warn_of_matrix()
    if contents.blocks:
        if arguments.split is not None:
            raise ValueError("--split cannot apply: the system is in blocks already")
        return None, BlockOperator(**contents.blocks | shifts), contents
    if contents.matrix is None:
        raise ValueError(f"{arguments.matrix}: it holds a vector, not a matrix")
    if len(set(shape := contents.matrix.shape)) > 1:
        raise ValueError(
            f"{arguments.matrix}: the matrix must be square, but is {shape[0]} x {shape[1]}; "
            "a rectangular one can be a block, with --A"
        )
    matrix = checked_square(contents.matrix)
    if arguments.split is not None:
        if not 0 < arguments.split < shape[0]:
            raise ValueError(f"--split must be from 1 to {shape[0] - 1}, not {arguments.split}")
        return None, BlockOperator.from_matrix(matrix, arguments.split, **shifts), contents
    if shifts:
        raise ValueError("--lam and --mu need blocks or --split")
    return matrix, None, contents


def vector(
    arguments: argparse.Namespace, name: str, size: int, precision: str | int | None
) -> Array:
    """That of the option `--name`. Its size settles whether it has a header. A single guess
    serves for any column."""
    path, doubts = getattr(arguments, name), {n: getattr(arguments, n) for n in _OF_VECTORS}
    try:
        found = read_vector(source(path), precision=precision, size=size, **doubts)
    except ValueError as error:
        raise ValueError(f"--{name} {error}") from None
    columns = found.reshape(len(found), -1)
    column = 1 if name == "x0" and columns.shape[1] == 1 else arguments.column
    return _column(columns, size, f"--{name} {path}", column)


def _column(columns: Array, size: int, name: str, column: int) -> Array:
    if not 1 <= column <= columns.shape[1]:
        raise ValueError(f"--column must be from 1 to {columns.shape[1]} for {name}, not {column}")
    return checked_vector(columns[:, column - 1], size, name)[0]
