"""What PETSc's `-mat_view` and `-vec_view` print. It has six digits, and no count of columns."""

import re
from typing import Any

from .. import _watch as watch
from . import cells, listings
from .cells import Row
from .contents import Contents, FormatError, check_room, sparse_matrix
from .layouts import triplets_of
from .text import Numbers

HEADING = re.compile(r"^(Mat|Vec) Object:.*$", re.MULTILINE)
_TYPE = re.compile(r"^[ \t]*type: (\S+).*", re.MULTILINE)
_RANK = re.compile(r"^[ \t]*Process \[.*", re.MULTILINE)
_SUMMARY = re.compile(r"\s*(rows|length)=")
_STORES_ENTRIES = re.compile(r"(seq|mpi)?(s?baij|aij|dense|sell)").match
_ROW = re.compile(r"row (\d{1,18}):")
_PAIR = re.compile(r"\((\d{1,18}), ([^()]*)\)")


def read(text: str, numbers: Numbers) -> Contents:
    contents, lines, headings = Contents(), listings.LineNumbers(text), HEADING.finditer(text)
    heading = next(headings, None)
    while heading:
        following, line = next(headings, None), lines.at(heading.end())
        if (contents.rhs if heading[1] == "Vec" else contents.matrix) is not None:
            raise FormatError(f"line {line}: it holds a second {heading[1]}; keep only one")
        body = text[heading.end() : following.start() if following else len(text)]
        kind = found[1][:40] if (found := _TYPE.search(body)) else "aij"
        body = _RANK.sub("", _TYPE.sub("", body))
        if kind == "nest" or (heading[1] == "Mat" and not _STORES_ENTRIES(kind)):
            raise FormatError(
                f"line {line + 1}: PETSc does not print the entries of a {heading[1]} of type "
                f"{kind} as one array; convert it to a plain one, or view each of its blocks"
            )
        if _SUMMARY.match(body):
            raise FormatError(f"line {line}: this view is only a summary; leave out ascii_info")
        if heading[1] == "Vec":
            contents.rhs = listings.table(listings.rows_of(body, line), numbers).values
            contents.rhs = contents.rhs.reshape(-1, 1)
        elif not body.lstrip().startswith("row "):
            contents.matrix = listings.table(listings.rows_of(body, line), numbers).values
        elif "sbaij" in kind:
            contents.matrix, contents.matrix_doubt = _from_triangle(body, line, numbers)
        else:
            count, entries = _entries(body, line)
            columns = 1 + max((int(entry.cells[1]) for entry in entries), default=count - 1)
            contents.matrix = listings.entries(entries, numbers, 0, (count, columns))
        heading = following
    return contents


def _entries(body: str, first_line: int) -> tuple[int, list[Row]]:
    """The number of rows, and a triplet for each entry."""
    stored = body.count("(")
    check_room(lines=stored, values=3 * stored)
    entries, lines = list[Row](), cells.lines_of(body, first_line)
    for count, (line, content) in enumerate(lines):
        watch.check()
        label = _ROW.match(pairs := content.strip())
        if not label or int(label[1]) != count or _PAIR.sub("", pairs[label.end() :]).strip():
            raise FormatError(f"line {line}: expected row {count} and its pairs (column, value)")
        found = watch.paced(_PAIR.finditer(pairs))
        entries += (Row(line, [label[1], pair[1], pair[2].replace(" ", "")]) for pair in found)
    return len(lines), entries


def _from_triangle(body: str, line: int, numbers: Numbers) -> tuple[Any, str | None]:
    """An SBAIJ matrix, and any doubt about it.

    Its diagonal blocks are printed whole, but PETSc multiplies with their upper parts alone.
    """
    size, entries = _entries(body, line)
    upper = [entry for entry in entries if int(entry.cells[0]) <= int(entry.cells[1])]
    if not upper:
        return listings.zero_matrix(size, size), None
    _, (rows, columns), values = triplets_of(listings.table(upper, numbers), 0, (size, size))
    is_complex = values != values.conj()
    doubt = None
    if is_complex.any() and not is_complex[rows == columns].any():
        doubt = (
            f"line {line + 1}: PETSc does not print whether a complex sbaij matrix is symmetric or "
            "Hermitian. It is read as symmetric; if it is not, convert it to aij before viewing it"
        )
    return sparse_matrix((size, size), rows, columns, values, "symmetric"), doubt
