"""The one reader of tables of numbers, as people and programs write them.

    Stiffness, in N/m        titles
    ,    0,    1             header
    0,   4.5,  1.0           index, and values
    1,   0.0,  6.0

Labels that are words, or that leave the corner empty, are dropped here. Those that merely count
from 0 or 1 could be values, so the table only tells of them.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from .. import _watch as watch
from .._types import Array
from .._wording import settings
from . import cells
from .cells import Row, is_number, is_word
from .contents import FormatError
from .hints import Hints
from .text import Numbers

WRAPPED_WIDTH = 5
_MOST_TITLES = 5
_TOTALS = "total", "totals", "sum"
# R writes no blank but the one between two values, and no zero at the end of a fraction.
_AS_R_WRITES = r"-?\d{1,15}(?:\.\d{0,20}[1-9])?(?:e[+-]\d{2,3})?"
_IS_WRAPPED_LINE = re.compile(rf"{_AS_R_WRITES}(?: {_AS_R_WRITES}){{0,4}}").fullmatch
_ONE_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*").fullmatch
# No two whole numbers look like -0,5 or 1,05; and two columns would not lack their comma.
_ONLY_A_DECIMAL_COMMA = re.compile(
    r"\s*(-0,\d+|[+-]?\d+(,0\d+)?(?<!,\d))([eE][+-]?\d+)?\s*"
).fullmatch
_IS_WHOLE = re.compile(r"[+-]?\d+").fullmatch


@dataclass(frozen=True)
class Table:
    rows: Sequence[Row]
    values: Array
    header: Sequence[str] | None = None
    """The names of the columns, if it had a header."""
    had_index: bool = False
    gaps: Sequence[int] = ()
    """The lines among its rows that have delimiters and nothing else."""
    is_wrapped: bool = False
    """Whether it could be one vector, as R's `write` breaks it into lines."""

    @property
    def may_have_header(self) -> bool:
        """Whether its first row counts from 0, as pandas names columns."""
        return self.header is None and len(self.rows) > 1 and _counts(self.rows[0].cells, 0)

    @property
    def may_have_index(self) -> bool:
        if self.had_index or min(self.values.shape) < 2:
            return False
        return _counts([row.cells[0] for row in self.rows], 0, 1)

    def without(self, header: bool = False, index: bool = False) -> Self:
        rows = [Row(line, own[1:]) for line, own in self.rows] if index else self.rows
        names = rows[0].cells if header else self.header and self.header[index:]
        values, had_index = self.values[int(header) :, int(index) :], self.had_index or index
        return replace(self, rows=rows[header:], values=values, header=names, had_index=had_index)

    @property
    def is_all_decimals(self) -> bool:
        """Whether no value is written as a bare whole number."""
        return not any(_IS_WHOLE(cell) for row in self.rows for cell in row.cells)

    @property
    def pads_whole_numbers(self) -> bool:
        """Whether it writes 3 as 3.0, and so would not write a bare 0."""
        is_padded = (cell.endswith((".0", ",0")) for row in self.rows for cell in row.cells)
        return self.is_all_decimals and any(is_padded)


def _counts(labels: Sequence[str], *starts: int) -> bool:
    return any(all(own == str(i) for i, own in enumerate(labels, start)) for start in starts)


def read_table(text: str, numbers: Numbers, hints: Hints) -> Table:
    if not (lines := cells.lines_of(text, 1)):
        raise FormatError("it is in no known format, and holds no numbers")
    is_wrapped = _is_wrapped(lines)
    if is_wrapped and hints.wants_vector and (column := _unwrapped(lines, hints.size)):
        return table_of(column, numbers, hints)
    delimiter = _delimiter(lines, hints)
    every = _without_margin(cells.split(lines, delimiter))
    rows = _without_blank_titles([row for row in every if row.cells])
    top, header, has_index = _labels(rows, hints.labels)
    first, named = rows[top], len(rows[top - 1].cells) if top else 0
    text_of_first = next(content for line, content in lines if line == first.line)
    if delimiter != " " and len(first.cells) < named <= text_of_first.count(delimiter) + 1:
        raise FormatError(f"line {first.line}: a value is missing")
    rows = [Row(line, own[1:]) for line, own in rows[top:]] if has_index else rows[top:]
    gaps = [line for line, own in every if not own and rows[0].line < line < rows[-1].line]
    table = table_of(rows, numbers, hints, delimiter)
    return replace(table, header=header, had_index=has_index, gaps=gaps, is_wrapped=is_wrapped)


def _is_wrapped(lines: Sequence[tuple[int, str]]) -> bool:
    is_full = (line.count(" ") == WRAPPED_WIDTH - 1 for _, line in lines[:-1])
    return len(lines) > 1 and all(is_full) and all(_IS_WRAPPED_LINE(line) for _, line in lines)


def _unwrapped(lines: Sequence[tuple[int, str]], size: int | None) -> list[Row] | None:
    """A row for each value, if they are as many as the vector must have."""
    last, content = lines[-1]
    count = WRAPPED_WIDTH * (len(lines) - 1) + len(content.split())
    if count == size:
        return [Row(number, [cell]) for number, line in watch.paced(lines) for cell in line.split()]
    if count % WRAPPED_WIDTH:
        raise FormatError(
            f"line {last} has fewer values than the others: a value is missing, or R's write() has "
            f"broken a vector of length {count} into lines; for that, give size={count}"
        )
    return None


def table_of(rows: Sequence[Row], numbers: Numbers, hints: Hints, delimiter: str = " ") -> Table:
    """Of rows that are all values."""
    widest = max(rows, key=lambda row: len(row.cells))
    if short := next((row for row in rows if len(row.cells) < max(len(widest.cells), 1)), None):
        cells.values_of([widest], delimiter, hints.decimal, numbers)  # a word may be what is extra
        raise FormatError(
            f"line {short.line} has {len(short.cells)} values, but line {widest.line} has "
            f"{len(widest.cells)}: a value is missing, or the file is truncated"
        )
    return Table(rows, cells.values_of(rows, delimiter, hints.decimal, numbers))


def _delimiter(lines: Sequence[tuple[int, str]], hints: Hints) -> str:
    """That of the last line with a number, except that a comma alone may be a decimal one."""
    last = next((line for _, line in reversed(lines) if re.search(r"\d", line)), "")
    if (delimiter := cells.delimiter_of(last)) != ",":
        return delimiter
    top = next((i for i, (_, line) in enumerate(lines) if _ONE_DECIMAL_COMMA(line)), 0)
    body = [line for _, line in lines[top:]]
    if hints.decimal == "point" or not all(map(_ONE_DECIMAL_COMMA, body)):
        return ","
    if hints.decimal == "comma":
        return " "
    has_two_names = top and "," in lines[top - 1][1]
    if not hints.wants_vector or has_two_names or (len(body) == 1 and hints.size != 1):
        return ","
    if len(body) == 1 or any(map(_ONLY_A_DECIMAL_COMMA, body)):
        return " "
    raise FormatError(
        f"line {lines[top][0]}: {body[0].strip()!r} may be one value with a decimal comma, or two "
        f"columns with decimal points; give {settings('decimal', 'comma', 'point')}"
    )


def _without_margin(rows: list[Row]) -> list[Row]:
    """A spreadsheet's table need not start in its first column, though its titles may."""
    used = [row.cells for row in rows if row.cells]
    body = used[min(_MOST_TITLES, len(used) - 1) :]
    margin = min(map(_indent, body)) if body and _indent(body[-1]) else 0
    if not margin or not all(is_word(cell) for own in used for cell in own[:margin] if cell):
        return rows
    return [Row(line, own[min(margin, _indent(own)) :]) for line, own in rows]


def _indent(own: Sequence[str]) -> int:
    return next((i for i, cell in enumerate(own) if cell), 0)


def _without_blank_titles(rows: list[Row]) -> list[Row]:
    """In one column an empty line is written as `""`. Above the header, that is no lost value."""
    head = list(itertools.takewhile(lambda row: row.cells == [""] or _is_text(row.cells), rows))
    last = max((i for i, row in enumerate(head) if row.cells != [""]), default=0)
    return [row for row in rows[:last] if row.cells != [""]] + rows[last:]


def _labels(rows: Sequence[Row], given: str | None) -> tuple[int, list[str] | None, bool]:
    """The first row of values, the header without its corner, and whether there is an index."""
    if not rows:
        raise FormatError("it is in no known format, and holds no numbers")
    last = rows[-1].cells
    has_index = given in ("index", "both") if given else _has_named_rows(rows)
    if has_index and last[0].lower().rstrip(":") in _TOTALS:
        raise FormatError(f"line {rows[-1].line} is a row of totals; remove it, or rename it")
    top = next((i for i, row in enumerate(rows) if not _is_text(row.cells[has_index:])), len(rows))
    if top == len(rows) or top > _MOST_TITLES + 1:
        raise FormatError("it is in no known format: it has no header, and is no table of numbers")
    first, width = rows[top].cells, len(last)
    above = rows[top - 1].cells if top else []
    if given in ("header", "both"):
        is_below = len(above) not in (width, width - has_index)
    else:
        is_below = given is None and _is_numbered_header(first, rows[top + 1 :])
    if is_below and top + 1 == len(rows):
        raise FormatError("it holds a header, but no values")
    _check_titles(rows[:top], width, has_index, given in ("header", "both") and not is_below)
    top, above = (top + 1, first) if is_below else (top, above)
    labels = [row.cells[0] for row in rows[top:]]
    if not has_index and given is None and width > 1:
        has_corner = len(above) == width and above[0] in ("", "Unnamed: 0")
        is_short = len(above) == width - 1 and _counts(labels, 0, 1) and (is_below or width > 2)
        has_index = is_short or (has_corner and len(set(labels)) == len(labels))
        if len(above) == width and is_word(above[0]) and all(map(is_number, above[1:])):
            has_index = _is_named_index(rows[top - 1], labels)
    names = above[has_index and len(above) == width :]
    return top, names if len(names) == width - has_index else None, has_index


def _check_titles(rows: Sequence[Row], width: int, has_index: bool, has_header: bool) -> None:
    """The line above the values must not be a row of them with a slip in its first value.

    If the user says that the table `has_header`, and no other line could be that, it is one.
    """
    is_second = any(len(row.cells) in (width, width - has_index) for row in rows[:-1])
    if not rows or (has_header and not is_second):
        return
    line, values = rows[-1].line, rows[-1].cells[has_index:]
    if len(rows[-1].cells) != width:
        if is_second and any(is_number(cell) and not _IS_WHOLE(cell) for cell in values):
            raise _no_header(line, rows[-1].cells[0])
        return
    if not has_index and width > 1 and _counts(values[1:], 0, 1):
        return  # a name before the numbers of the columns, which `_is_named_index` looks into
    word, numbers = next(filter(None, values), ""), sum(map(is_number, values))
    is_slip = cells.is_mistyped(word) and (numbers or len(values) == 1 or word[0] in "lIoO")
    if is_slip or 0 < len(values) <= 2 * numbers:
        raise _no_header(line, word)


def _no_header(line: int, word: str) -> FormatError:
    return FormatError(
        f"line {line}: {word[:40]!r} is not a number; if that line is a header, give "
        + settings("labels", "header", "both")
    )


def _has_named_rows(rows: Sequence[Row]) -> bool:
    """All of them, but for a header. A word before just the last is a fault, or a total."""
    if len(rows[-1].cells) < 2 or not is_word(rows[-1].cells[0]):
        return False
    firsts = [row.cells[0] for row in rows if len(row.cells) == len(rows[-1].cells)]
    return all(map(is_word, firsts[not firsts[0] :]))


def _is_text(own: Sequence[str]) -> bool:
    """A title or a header starts with a word, after any empty cells."""
    return is_word(first) if (first := next(filter(None, own), "")) else not own


def _is_numbered_header(first: Sequence[str], rest: Sequence[Row]) -> bool:
    """Whether numbers name the columns, beside an empty corner or none."""
    if not rest or len(first) not in (len(rest[-1].cells), len(rest[-1].cells) - 1):
        return False
    has_corner, labels = len(first) == len(rest[-1].cells), [row.cells[0] for row in rest]
    if has_corner and (first[0] or len(first) < 2):
        return False
    names, are_words = first[has_corner:], all(map(is_word, labels))
    if has_corner and _counts(names, 0):
        return are_words or all(map(_IS_WHOLE, labels))
    return _counts(names, 0, 1) and (are_words or _counts(labels, int(names[0])))


def _is_named_index(header: Row, labels: Sequence[str]) -> bool:
    """A word and then numbers may also be a row whose first value is mistyped."""
    name, *columns = header.cells
    if any(_counts(columns, start) and _counts(labels, start) for start in (0, 1)):
        return True
    if len(name) > 1 and _counts(columns, 0, 1) and all(map(_IS_WHOLE, labels)):
        return True
    raise _no_header(header.line, name)
