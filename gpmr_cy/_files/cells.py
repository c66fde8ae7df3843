"""Lines of text as rows of cells, and cells as numbers."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .. import _watch as watch
from .._types import Array
from .._wording import settings
from .contents import FormatError, check_room, complex_pairs
from .text import AT_ONCE, IS_NUMBER, NUMBER, Numbers, not_a_number

_COMPLEX = re.compile(rf"\(?(?:({NUMBER})(?=[+-]))?\+?({NUMBER})[ijIJ]\)?")
_SPREADSHEET_ERROR = r"#(?:N/A|NV|N/D|[A-Z/0-9]+[!?])"
_MISSING = re.compile(rf"|NA|<NA>|N/A|n/a|None|NULL|null|missing|-+|\?|{_SPREADSHEET_ERROR}")
_COMMENT = re.compile(rf"^\s*(?!{_SPREADSHEET_ERROR})[#%].*|[#%] .*")
_LIKE_A_NUMBER = re.compile(
    r"[(+-]*(\.?\d[^A-Za-z]*(?:[eEdD][^A-Za-z]*)?|nan|inf(inity)?)", re.IGNORECASE
)
_BEFORE_A_DELIMITER = re.compile(rf"{NUMBER}[,;|]")
_WORDS = re.compile(r'"([^"]*)"|(\S+)')
_LONGEST_TYPED = 100  # characters of a number
_PIECE = 2**16  # cells or characters between two looks at the time

T = TypeVar("T")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    """With either decimal mark, and perhaps with marks between the thousands."""
    plain = (
        re.sub(r"(?<=\d)[.,' ](?=\d)", "", cell)
        if "," in cell or " " in cell or "'" in cell
        else cell
    )
    return bool(IS_NUMBER(plain) or _COMPLEX.fullmatch(plain))


def is_word(cell: str) -> bool:
    """Whether it is neither a number, nor a damaged or missing one."""
    if _BEFORE_A_DELIMITER.match(cell):
        return False
    return not (is_number(cell) or _LIKE_A_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell))


def is_mistyped(cell: str) -> bool:
    """Whether one wrong character keeps it from being a number. A name such as `x1` is not."""
    if len(cell) > _LONGEST_TYPED or cell.isidentifier() or not is_word(cell):
        return False
    return any(is_number(cell[:i] + cell[i + 1 :]) for i in range(len(cell)))


def paced(rows: Iterable[T], length: Callable[[T], int]) -> Iterator[T]:
    """With a look at the time after so many cells or characters, however wide the rows are."""
    count = 0
    for row in rows:
        if (count := count + 1 + length(row)) > _PIECE:
            watch.check()
            count = 0
        yield row


def _width(row: Row) -> int:
    return len(row.cells)


def most_cells(text: str) -> int:
    """A bound on their number, whichever the delimiter turns out to be."""
    words = 0
    for start in watch.paced(range(0, len(text), _PIECE), 2**6):
        is_blank = np.frombuffer(text[start : start + _PIECE].encode(), np.uint8) <= ord(" ")
        words += 1 + int(np.count_nonzero(is_blank[:-1] > is_blank[1:]))
    return max(words, text.count("\n") + max(map(text.count, ",;|\t")))


def lines_of(text: str, first_line: int) -> list[tuple[int, str]]:
    """Numbered, and without comments and blank ones."""
    check_room(text.count("\n"), most_cells(text))
    lines: Iterable[str] = watch.paced(text.split("\n"))
    if "#" in text or "%" in text:
        lines = (_COMMENT.sub("", line) for line in lines)
    return [(number, line) for number, line in enumerate(lines, first_line) if line.strip()]


def delimiter_of(line: str) -> str:
    """From a line of values. A space stands for any blanks."""
    bare = re.sub(r'"[^"]*"', "0", line)
    bare = re.sub(r"(?<=\d) (?=\d{3},\d)", "", bare) if "\t" in bare else bare  # as in 1 250,5
    are_spaced = re.search(r"[\d.)] +[-+(]?\.?\d", bare)
    for mark in ";|\t,":
        if mark in bare and not (are_spaced and mark in "\t,"):
            return mark
    return " "


def split(lines: Sequence[tuple[int, str]], delimiter: str) -> list[Row]:
    """Empty cells at the end of a line are left out, unless that is only `""`."""
    rows = []
    for number, line in paced(lines, lambda numbered: len(numbered[1])):
        if '"' not in line and "'" not in line:
            cells = (
                line.split() if delimiter == " " else list(map(str.strip, line.split(delimiter)))
            )
        else:
            cells = [cell.strip().strip("'") for cell in _quoted_cells(number, line, delimiter)]
        is_alone = len(cells) == 1
        while cells and not cells[-1] and not is_alone:
            cells.pop()
        rows.append(Row(number, cells))
    return rows


def _quoted_cells(number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORDS.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise FormatError(f"line {number}: {error}") from None


def _grouped(mark: str, decimal: str) -> re.Pattern[str]:
    return re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+(?:[{decimal}]\d*)?")


_GROUPED = {"point": _grouped(",", "."), "comma": _grouped(".", ",")}


def _decimal_mark(rows: Sequence[Row], delimiter: str) -> str:
    """Of cells that have commas in them."""
    doubtful = None
    for line, cells in paced(rows, _width):
        for cell in cells:
            if "," in cell and not _GROUPED["point"].fullmatch(cell):
                return "comma"
            if "." in cell and not _GROUPED["comma"].fullmatch(cell):
                return "point"
            doubtful = doubtful or ("," in cell and (line, cell)) or None
    if doubtful and delimiter != ";":
        raise FormatError(
            f"line {doubtful[0]}: the comma in {doubtful[1]!r} may mark decimals or thousands; "
            f"give {settings('decimal', 'comma', 'point')}"
        )
    return "comma"


def values_of(rows: Sequence[Row], delimiter: str, decimal: str | None, numbers: Numbers) -> Array:
    """Of rows that are all as long."""
    cells = [cell for row in rows for cell in row.cells]
    shape = len(rows), len(rows[0].cells)
    numbers.check_room(len(cells))
    if decimal != "comma" and all(map(IS_NUMBER, watch.paced(cells))):
        return numbers(cells).reshape(shape)
    if decimal is None:
        decimal = _decimal_mark(rows, delimiter) if any("," in cell for cell in cells) else "point"
    parts, pieces = (_parts(line, cell, decimal) for line, own in rows for cell in own), []
    while piece := list(itertools.islice(parts, AT_ONCE)):
        watch.check()
        if all(imag is None for _, imag in piece):
            pieces.append(numbers([real for real, _ in piece]))
        else:
            pieces.append(complex_pairs(numbers([x or "0" for pair in piece for x in pair])))
    return np.concatenate(pieces).reshape(shape)


def _parts(line: int, cell: str, decimal: str) -> tuple[str, str | None]:
    plain, other = cell, "," if decimal == "point" else "."
    if _GROUPED[decimal].fullmatch(cell):
        plain = re.sub(f"[{other}' ]", "", cell)
    if other not in plain and IS_NUMBER(plain := plain.replace(",", ".")):
        return plain, None
    if not (decimal == "comma" and "." in cell) and (found := _COMPLEX.fullmatch(plain)):
        return found[1] or "0", found[2]
    if _MISSING.fullmatch(cell):
        raise FormatError(f"line {line}: a value is missing" + (f" ({cell[:40]})" if cell else ""))
    if is_number(cell) and other in cell:
        raise FormatError(f"line {line}: {cell[:40]!r} does not have the file's decimal {decimal}")
    raise not_a_number(line, cell)
