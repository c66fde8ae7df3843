"""Harwell-Boeing and Rutherford-Boeing files.

`scipy.io.hb_read` refuses symmetric and complex matrices, and right-hand sides.
"""

import io
import re

import numpy as np

from .. import _watch as watch
from .._types import Array
from .contents import (
    FREE_DIMENSION,
    Contents,
    FormatError,
    check_dimensions,
    check_room,
    complex_pairs,
    sparse_matrix,
    zero_based,
)
from .fortran import Format, Lines
from .text import Numbers

HEADER = re.compile(
    r"^[ \t]*(\d+(?:[ \t]+\d+){3,4})\s*\n"
    r"[ \t]*([RCPIQ][SUHZR][AE])((?:[ \t]+-?\d{1,30}){3,4})\s*\n",
    re.IGNORECASE | re.MULTILINE,
)
_SYMMETRY = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
_LINES_A_CHECK = 2**14
_FORMATS = re.compile(r"\((?:[^()]|\([^()]*\))*\)")


def read(text: str, numbers: Numbers) -> Contents:
    header = HEADER.search(text)
    assert header is not None
    field, symmetry, assembly = list(header[2].upper())
    if assembly == "E":
        raise FormatError("it holds an elemental matrix; only assembled ones can be read")
    rows, columns, entries = map(int, header[3].split()[:3])
    check_dimensions(rows, columns, entries)
    if columns + entries > len(text):
        raise FormatError(f"it is truncated: too short for {columns} columns and {entries} entries")
    check_room(lines=0, values=columns + entries)
    rest = enumerate(io.StringIO(text[header.end() :]), 1 + text.count("\n", 0, header.end()))
    lines = (
        (number, line.upper()) for number, line in watch.paced(rest, _LINES_A_CHECK) if line.strip()
    )
    formats = _FORMATS.findall(next(lines, (0, ""))[1])
    has_rhs = any(map(int, header[1].split()[4:]))
    has_values = field not in "PQ"
    if len(formats) < (4 if has_rhs and has_values else 2 + (has_values or has_rhs)):
        raise FormatError("the line of Fortran formats is missing or incomplete")
    description = next(lines, (0, ""))[1].split() if has_rhs else []

    reader = _Reader(lines, formats, numbers, field == "C")
    where = reader.pattern(rows, columns, entries)
    values = reader.values(formats[2], entries, "values") if has_values else np.ones(entries)
    matrix = sparse_matrix((rows, columns), *where, values, _SYMMETRY.get(symmetry, "general"))
    return Contents(matrix, reader.right_hand_sides(description, rows) if has_rhs else None)


class _Reader:
    def __init__(self, lines: Lines, formats: list[str], numbers: Numbers, is_complex: bool):
        self.lines, self.formats = lines, formats
        self.numbers, self.is_complex = numbers, is_complex

    def integers(self, format_text: str, count: int, what: str) -> Array:
        if not (layout := Format.parse(format_text)).is_integer:
            raise FormatError(f"the {what} need an integer format, not {format_text}")
        return np.array(list(map(int, layout.read(self.lines, count, what))), np.int64)

    def values(self, format_text: str, count: int, what: str) -> Array:
        tokens = Format.parse(format_text).read(self.lines, count * (1 + self.is_complex), what)
        self.numbers.check_room(len(tokens))
        return complex_pairs(self.numbers(tokens)) if self.is_complex else self.numbers(tokens)

    def pattern(self, rows: int, columns: int, entries: int) -> tuple[Array, Array]:
        starts = self.integers(self.formats[0], columns + 1, "column pointers")
        if starts[0] != 1 or starts[-1] != entries + 1 or (np.diff(starts) < 0).any():
            raise FormatError(f"the column pointers must rise from 1 to {entries + 1}")
        indices = zero_based(self.integers(self.formats[1], entries, "row indices"), rows, "row")
        return indices, np.repeat(np.arange(columns), np.diff(starts))

    def right_hand_sides(self, description: list[str], rows: int) -> Array | None:
        """Any guesses and solutions that follow them are not read."""
        sizes = [int(word) for word in description[1:] if re.fullmatch("[0-9]{1,18}", word)]
        kind, layout = description[0][0] if description else "", self.formats[-1]
        if kind == "F" and sizes:
            values = self.values(layout, rows * sizes[0], "right-hand side values")
            return values.reshape(sizes[0], rows).T if values.size else None
        if kind != "M" or len(sizes) < 2:
            raise FormatError("the line that describes the right-hand sides is not understood")
        if rows * sizes[0] > 10 * FREE_DIMENSION:
            raise FormatError(f"{sizes[0]} right-hand sides of length {rows} are too many")
        where = self.pattern(rows, *sizes[:2])
        values = self.values(layout, sizes[1], "right-hand side values")
        rhs = np.zeros((rows, sizes[0]), values.dtype)
        np.add.at(rhs, where, values)
        return rhs if rhs.size else None
