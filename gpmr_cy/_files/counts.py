"""A first line that gives the size of what follows, as hypre and FASP write it.

It could also be values. It is dropped where the size that is expected, or the way in which the
other numbers are written, shows that it is not; where nothing tells, it stays, with a warning.
"""

import re
import warnings
from dataclasses import replace

import numpy as np

from .. import _watch as watch
from .._wording import phrase, settings
from .table import Table

_IS_COUNT = re.compile(r"\d{1,18}").fullmatch
_FORMATTED = re.compile(r"[+-]?\d+[.,](\d{4,})(?:[eEdD]([+-]\d{2,3}))?").fullmatch
_PLAIN_EXPONENTS = range(-4, 6)  # with which a writer of shortest forms would write none


def without_counts(table: Table, size: int | None) -> Table:
    """Of a vector in one column. Where the files of several ranks were joined, each has a count."""
    if table.values.shape[1] > 1 or table.had_index or len(table.rows) < 2:
        return table
    places, at = [], 0
    while at < len(table.rows) and _IS_COUNT(count := table.rows[at].cells[0]) and int(count):
        places.append(at)
        at += 1 + int(count)
    if not places:
        return table
    rest = _without_rows(table, places)
    is_formatted, is_exact = _has_one_format(rest), at == len(table.rows)
    is_one_count = is_exact and len(places) == 1
    is_proven = is_exact and is_formatted
    if (is_proven and size is None) or ((is_proven or is_one_count) and size == len(rest.rows)):
        return rest
    # The first of two or three small whole numbers is often the count of the others by chance.
    is_likely = is_one_count and len(rest.rows) > (1 if rest.is_all_decimals else 2)
    if is_proven or (size is None and (is_formatted or is_likely)):
        _warn(table, "a count of the values", size_or() + settings("labels", "header", "none"))
    return table


def size_or() -> str:
    """The first remedy for a vector in doubt. A command knows the size already."""
    return phrase("size, or ", "")


def without_shape(table: Table) -> Table:
    """Of a matrix with two columns. In any other, such a line would be too short."""
    height, width = table.values.shape
    if width != 2 or height < 3 or table.rows[0].cells != [str(height - 1), "2"]:
        return table
    if _has_one_format(rest := _without_rows(table, [0])):
        return rest
    _warn(table, "the shape of the matrix", settings("labels", "header", "none"))
    return table


def _without_rows(table: Table, places: list[int]) -> Table:
    kept = np.delete(np.arange(len(table.rows)), places)
    return replace(table, rows=[table.rows[i] for i in kept.tolist()], values=table.values[kept])


def _has_one_format(table: Table) -> bool:
    """Whether a program wrote it with a fixed count of digits, and so no bare whole number."""
    lengths, is_padded = set(), False
    for cell in watch.paced(cell for row in table.rows for cell in row.cells):
        if not (found := _FORMATTED(cell)):
            return False
        lengths.add(len(found[1]))
        is_padded = is_padded or found[1][-1] == "0" or int(found[2] or 99) in _PLAIN_EXPONENTS
    return is_padded and len(lengths) == 1


def _warn(table: Table, instead: str, advice: str) -> None:
    line = table.rows[0].line
    warnings.warn(
        f"line {line} is read as values, but may be {instead}; give {advice}", stacklevel=2
    )
