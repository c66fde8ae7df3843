"""A vector as text or CSV: one column, or one row."""

import re

import numpy as np

from .. import _watch as watch
from .contents import Contents, FormatError, complex_pairs
from .text import IS_NUMBER, NUMBER, Numbers, not_a_number

_COMPLEX = re.compile(rf"\(?(?:({NUMBER})(?=[+-]))?\+?({NUMBER})[ijIJ]\)?")
_STARTS_A_NUMBER = re.compile(
    r"[(+-]*(\.?[0-9][^A-Za-z]*(?:[eEdD][^A-Za-z]*)?|nan|inf(inity)?)", re.I
)
_SEPARATORS = re.compile(r"[\s,;|]+")
_MOST_TITLES = 5


def read(text: str, numbers: Numbers) -> Contents:
    rows: list[tuple[int, str, list[str]]] = []
    titles = 0
    for line, content in enumerate(watch.paced(text.split("\n")), 1):
        cells = [
            cell.strip("\"'") for cell in _SEPARATORS.split(re.split("[#%] |^[#%]", content)[0])
        ]
        if not (cells := list(filter(None, cells))):
            continue
        bad = [cell for cell in cells if not (IS_NUMBER(cell) or _COMPLEX.fullmatch(cell))]
        is_title = bad and not rows and not _STARTS_A_NUMBER.fullmatch(cells[0])
        if is_title and titles < _MOST_TITLES:
            titles += 1
        elif is_title:
            raise FormatError("it is in no known format: it has no header, and is not a vector")
        elif bad:
            raise not_a_number(line, bad[0])
        else:
            rows.append((line, content, cells))
    if not rows:
        raise FormatError("it is in no known format, and holds no numbers")
    for line, content, cells in watch.paced(rows):
        decimal_commas = "," in content and re.search(
            r"[;\s]", re.sub(r",\s+", ",", content.strip())
        )
        if len(cells) > 1 and (len(rows) > 1 or decimal_commas):
            raise FormatError(
                f"line {line} has {len(cells)} fields ({content.strip()[:40]!r}); plain text must "
                "be one column or one row, with decimal points, and a matrix needs a header"
            )
    cells = [cell for _, _, row in rows for cell in row]
    if all(map(IS_NUMBER, cells)):
        return Contents(rhs=numbers(cells)[:, np.newaxis])
    parts = [m.groups("0") if (m := _COMPLEX.fullmatch(cell)) else (cell, "0") for cell in cells]
    return Contents(rhs=complex_pairs(numbers([x for pair in parts for x in pair]))[:, np.newaxis])
