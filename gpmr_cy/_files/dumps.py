"""The text that PETSc, MATLAB, Octave and hypre write, and JSON. Each is cut into plain tables."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _watch as watch
from .._data.arrays import as_doubles
from . import cells, variables
from .cells import Row
from .contents import Contents, FormatError, check_dimensions, sparse_matrix
from .hints import Hints
from .layouts import from_triplets
from .table import Table, table_of
from .text import NUMBER, Numbers

HEADER_BYTES = 4096
"""How far into a text its header may start."""

_PETSC_OBJECT = re.compile(r"^(Mat|Vec) Object:.*$", re.MULTILINE)
_PETSC_ROW = re.compile(r"row (\d{1,18}):((?:\s*\(\d+, [^()]*\))*)\s*")
_PETSC_NOTE = re.compile(r"\s*(type: |Process \[).*")
_ASSIGNMENT = re.compile(r"^ *(\w+) *= *\[", re.MULTILINE)
_OCTAVE_NAME = re.compile(r"^# name: (\S+) *\n# type: (.*)\n", re.MULTILINE)
_JSON = re.compile(r"\s*[\[{]")
_AS_GIVEN = Hints(decimal="point")


class _Part(NamedTuple):
    heading: re.Match[str]
    body: str
    line: int
    """On which the body starts."""


def _parts(heading: re.Pattern[str], text: str) -> Iterator[_Part]:
    found, line, counted = list(heading.finditer(text)), 1, 0
    for own, end in zip(found, [*(match.start() for match in found[1:]), len(text)], strict=True):
        line, counted = line + text.count("\n", counted, own.end()), own.end()
        yield _Part(own, text[own.end() : end], line)


def _lines(text: str, line: int) -> list[tuple[int, str]]:
    """A complex number may be spaced out, as in `1. + 2. i`."""
    joined = re.sub(rf"(?<=[\d.]) ([+-]) ({NUMBER}) ?i", r"\1\2i", text) if "i" in text else text
    return cells.lines_of(joined, line)


def _rows(text: str, line: int) -> list[Row]:
    return cells.split(_lines(text, line), " ")


def _table(rows: Sequence[Row], numbers: Numbers) -> Table:
    if not rows:
        raise FormatError("it is truncated, or one of its arrays is empty")
    return table_of(rows, numbers, _AS_GIVEN)


def _entries(rows: Sequence[Row], numbers: Numbers, base: int, shape: Sequence[int] | None) -> Any:
    if rows or shape is None:
        return from_triplets(_table(rows, numbers), base, shape)
    check_dimensions(shape[0], shape[1], 0)
    return sparse_matrix((shape[0], shape[1]), np.zeros(0, int), np.zeros(0, int), np.zeros(0))


def _petsc(text: str, numbers: Numbers) -> Contents:
    """What `-mat_view` and `-vec_view` print. It has six digits, and no count of the columns."""
    contents = Contents()
    for heading, body, first in _parts(_PETSC_OBJECT, text):
        if (contents.rhs if heading[1] == "Vec" else contents.matrix) is not None:
            raise FormatError(f"line {first}: it holds a second {heading[1]}; keep only one")
        body = "\n".join("" if _PETSC_NOTE.match(line) else line for line in body.split("\n"))
        if heading[1] == "Vec":
            contents.rhs = _table(_rows(body, first), numbers).values.reshape(-1, 1)
        elif body.lstrip().startswith("row "):
            contents.matrix = _petsc_rows(body, first, numbers)
        else:
            contents.matrix = _table(_rows(body, first), numbers).values
    return contents


def _petsc_rows(body: str, first: int, numbers: Numbers) -> Any:
    rows, lines = [], cells.lines_of(body, first)
    for count, (line, content) in enumerate(watch.paced(lines)):
        if not (found := _PETSC_ROW.fullmatch(content.strip())) or int(found[1]) != count:
            raise FormatError(f"line {line}: expected row {count} and its pairs (column, value)")
        for column, value in re.findall(r"\((\d+), ([^()]*)\)", found[2]):
            rows.append(Row(line, [found[1], column, value.replace(" ", "")]))
    columns = 1 + max((float(row.cells[1][:20]) for row in rows), default=len(lines) - 1)
    return _entries(rows, numbers, 0, (len(lines), int(columns)))


def _matlab(text: str, numbers: Numbers) -> Contents:
    """Assignments such as `A = [1 2; 3 4];`. PETSc writes a sparse matrix as triplets in `zzz`."""
    named: dict[str, Any] = {}
    sizes = iter(
        re.findall(r"^% Size = (\d{1,18}) (\d{1,18})[^\n]*\n% Nonzeros", text, re.MULTILINE)
    )
    for heading, body, first in _parts(_ASSIGNMENT, text):
        inside, bracket, after = body.partition("]")
        if not bracket:
            raise FormatError(f"line {first}: the array is never closed, so the file is truncated")
        pieces = (
            (line, cells.without_comment(piece))
            for line, content in watch.paced(_lines(inside.replace(",", " "), first))
            for piece in content.split(";")
        )
        rows = cells.split([(line, piece) for line, piece in pieces if piece.strip()], " ")
        if sparse := re.search(rf"(\w+) *= *spconvert\({heading[1]}\)", after):
            shape = [int(size) for size in next(sizes, ())] or None
            named[sparse[1]] = _entries(rows, numbers, 1, shape)
        elif heading[1] == "zzz":
            raise FormatError("it is truncated: its triplets are never given to spconvert")
        else:
            values, is_transposed = _table(rows, numbers).values, re.match(r" *\.?'", after)
            if is_transposed and values.dtype.kind == "c":
                raise FormatError(f"line {first}: a transposed complex array is not read")
            named[heading[1]] = values.T if is_transposed else values
    vectors = [name for name in named if name.startswith("Vec_")]
    if len(vectors) == 1 and "b" not in named:
        named["b"] = named.pop(vectors[0])
    return variables.interpret(named)


def _octave(text: str, numbers: Numbers) -> Contents:
    named = {}
    for heading, body, first in _parts(_OCTAVE_NAME, text):
        name, kind = heading[1], heading[2].strip()
        if not re.fullmatch(
            r"(global )?(sparse )?(float |bool )?(complex )?(diagonal )?(matrix|scalar)", kind
        ):
            continue
        facts = {k: int(v) for k, v in re.findall(r"^# (\w+): (\d{1,18}) *$", body, re.MULTILINE)}
        shape = facts.get("rows", 1), facts.get("columns", 1)
        if "ndims" in facts or 0 in shape:
            continue
        rows = _rows(re.sub(r"\(([^,()]+),([^,()]+)\)", r"\1+\2i", body), first)
        count = min(shape) if "diagonal" in kind else facts.get("nnz", shape[0])
        if len(rows) != count:
            raise FormatError(
                f"line {first}: {name} should have {count} lines, but has {len(rows)}"
            )
        if "diagonal" in kind:
            rows = [Row(line, [str(i), str(i), *own]) for i, (line, own) in enumerate(rows, 1)]
        is_sparse = "sparse" in kind or "diagonal" in kind
        named[name] = (
            _entries(rows, numbers, 1, shape) if is_sparse else _table(rows, numbers).values
        )
        if named[name].shape != shape:
            raise FormatError(f"line {first}: {name} does not have the shape {shape}")
    return variables.interpret(named)


def _json(text: str, numbers: Numbers) -> Contents:
    """A list, a list of rows, or an object of those. Errors name the row as a line."""
    try:
        found = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"it starts like JSON, but is not valid: {error}") from None
    arrays = {}
    for name, value in (found if isinstance(found, dict) else {"the list": found}).items():
        items = value if isinstance(value, list) else [value]
        if value is not found and not (items and _starts_with_a_number(items)):
            continue
        lists = (item if isinstance(item, list) else [item] for item in items)
        rows = [
            Row(i, [x if isinstance(x, str) else json.dumps(x) for x in own])
            for i, own in enumerate(lists, 1)
        ]
        try:
            values = _table(rows, numbers).values
        except FormatError as error:
            raise FormatError(f"in {name}, {str(error).replace('line ', 'item ')}") from None
        arrays[name] = values if isinstance(items[0], list) else values[:, 0]
    return variables.interpret(arrays)


def _starts_with_a_number(items: list[Any]) -> bool:
    first = items[0][0] if isinstance(items[0], list) and items[0] else items[0]
    return first is None or (isinstance(first, str) and cells.is_number(first))


def hypre(text: str, numbers: Numbers, wants_vector: bool) -> Contents | None:
    """The files of all the ranks may be joined. Each starts with the range of its rows, and for a
    matrix that of its columns. None if the text is not of this form."""
    width = 2 if wants_vector else 4
    start = re.match(
        rf"\s*(\d{{1,18}})((?: +\d{{1,18}}){{{width - 1}}}) *\n\s*\1 +(\S+)( +\S+)? *(\n|$)", text
    )
    if not start or bool(start[4]) == wants_vector:
        return None
    rows, base = _rows(text, 1), int(start[1])
    if wants_vector:
        return _hypre_vector(rows, base, numbers)
    ranges = [row for row in rows if len(row.cells) == 4]
    if 2 * len(ranges) > len(rows):
        return None
    ends = as_doubles(_table(ranges, numbers).values).real
    if base > 1 or (ends[1:, 0] != ends[:-1, 1] + 1).any():
        raise FormatError("it holds only some ranks' rows: join all of hypre's files, in order")
    shape = [int(ends[:, i].max()) + 1 - base for i in (1, 3)]
    try:
        return Contents(
            _entries([row for row in rows if len(row.cells) != 4], numbers, base, shape)
        )
    except FormatError as error:
        raise FormatError(f"{error}; if hypre wrote several files, join them in order") from None


def _hypre_vector(rows: Sequence[Row], base: int, numbers: Numbers) -> Contents | None:
    entries, at = list[Row](), 0
    while at < len(rows):
        line, own = rows[at]
        is_range = (
            len(own) == 2
            and own[0] == str(base + len(entries))
            and re.fullmatch(r"\d{1,18}", own[1])
        )
        count = int(own[1]) + 1 - int(own[0]) if is_range else -1
        piece = rows[at + 1 : at + 1 + max(count, 0)]
        if count < 0 or any(row.cells[0] != str(i) for i, row in enumerate(piece, int(own[0]))):
            if not entries:
                return None
            raise FormatError(f"line {line}: expected the range of the next rank's rows")
        if len(piece) < count or base > 1:
            raise FormatError("it is truncated, or holds only some ranks' rows of hypre's vector")
        entries += piece
        at += 1 + count
    values = _table(entries, numbers).values
    return Contents(rhs=values[:, 1:]) if values.shape[1] == 2 else None


def reader_for(text: str) -> Callable[[str, Numbers], Contents] | None:
    """Of a text whose start tells its format."""
    for mark, reader in ((_OCTAVE_NAME, _octave), (_ASSIGNMENT, _matlab), (_PETSC_OBJECT, _petsc)):
        if mark.search(text, 0, HEADER_BYTES):
            return reader
    first_line = text[:HEADER_BYTES].lstrip().partition("\n")[0]
    is_title = re.match(r"\[[A-Za-z,]", first_line) and not re.match(
        r"\[(null|NaN|Inf)", first_line
    )
    return _json if _JSON.match(text) and not is_title else None
