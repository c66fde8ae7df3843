"""Octave's `save -text`: a record for each variable, followed by the records of its members."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _watch as watch
from .._types import Array
from . import listings, variables
from .cells import Row
from .contents import FREE_DIMENSION, Contents, FormatError
from .text import Numbers
from .variables import Unread

HEADING = re.compile(r"^# name: (\S+) *\n# type: (.*)\n", re.MULTILINE)
_NAME = re.compile(r"^# name:", re.MULTILINE)
_FACT = re.compile(r"^# (\w+): (\d{1,18}) *$", re.MULTILINE)
_DIMENSIONS = re.compile(r"^# ndims: \d+ *\n([\d ]*)$", re.MULTILINE)
_ROW_OF_TEXT = re.compile(r"(?:# elements: \d+\n)?# length: (\d{1,18})\n")
_COMPLEX = re.compile(r"\(([^,()]+),([^,()]+)\)")
_IS_ARRAY = re.compile(
    r"(sparse )?(float |bool |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)|bool|null_matrix"
).fullmatch
_HAVE_MEMBERS = "scalar struct", "struct", "class", "function handle"
_RANGE_SLACK = 3 * np.finfo(float).eps  # by which Octave lets the last value pass the limit


@dataclass(frozen=True)
class _Record:
    name: str
    kind: str
    body: str
    line: int
    """That of its name. The body starts two lines below."""

    @cached_property
    def facts(self) -> dict[str, int]:
        return {fact[1]: int(fact[2]) for fact in _FACT.finditer(self.body)}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        if found := _DIMENSIONS.search(self.body):
            return tuple(int(size[:18]) for size in found[1].split()[:64])
        return self.facts.get("rows", 1), self.facts.get("columns", 1)

    @property
    def members(self) -> int:
        """The number of records that belong directly to it."""
        if self.kind == "cell":
            return math.prod(self.shape)
        return self.facts.get("length", 0) if self.kind in _HAVE_MEMBERS else 0

    def rows(self, count: int) -> list[Row]:
        body = _COMPLEX.sub(r"\1+\2i", _DIMENSIONS.sub("\n", self.body))
        if len(rows := listings.rows_of(body, self.line + 2)) != count:
            raise self.fault(f"should have {count} lines, but has {len(rows)}")
        return rows

    def fault(self, cause: str) -> FormatError:
        return FormatError(f"line {self.line}: {self.name[:40]} {cause}")


def read(text: str, numbers: Numbers) -> Contents:
    named: dict[str, Any] = {}
    records, dimensions = watch.paced(_records(text), 2**8), listings.Dimensions(text)

    def store(name: str, record: _Record) -> None:
        named[name] = _variable(record, records, numbers)
        dimensions.count(named[name], record.line)

    for record in records:
        if record.kind != "scalar struct":
            store(record.name, record)
            continue
        for _ in range(record.members):
            field = _next_member(record, records)
            store(f"{record.name}.{field.name}", field)
    return variables.interpret(named)


def _records(text: str) -> Iterator[_Record]:
    lines, name = listings.LineNumbers(text), _NAME.search(text)
    while name:
        line = lines.at(name.start())
        if not (heading := HEADING.match(text, name.start())):
            raise FormatError(f"line {line}: the name of a variable is not followed by its type")
        kind = heading[2].strip().removeprefix("global ")
        start = _after_string(text, heading.end()) if kind.endswith("string") else heading.end()
        name = _NAME.search(text, start)
        yield _Record(heading[1], kind, text[start : name.start() if name else len(text)], line)


def _after_string(text: str, place: int) -> int:
    """A string may hold anything, headings too. The length of each of its rows is in bytes."""
    while row := _ROW_OF_TEXT.match(text, place):
        stored = text[row.end() : row.end() + int(row[1])].encode()[: int(row[1])]
        end = row.end() + len(stored.decode(errors="ignore"))
        if text[end : end + 1] != "\n" or text[end : end + 3] not in ("\n# ", "\n\n\n", "\n\n#"):
            break
        place = end + 1
    return place


def _next_member(owner: _Record, records: Iterator[_Record]) -> _Record:
    if (record := next(records, None)) is None:
        raise owner.fault("lacks some of its members, so the file is truncated")
    return record


def _variable(record: _Record, records: Iterator[_Record], numbers: Numbers) -> Any:
    """Its value. The records of its members are taken from `records`."""
    if record.kind == "lazy_index":  # a wrapper round the result of `find`
        record = _next_member(record, records)
    if record.kind in ("range", "double_range"):
        return _range(record, numbers)
    if record.kind == "permutation matrix":
        return _permutation(record, numbers)
    if _IS_ARRAY(record.kind) and len(record.shape) == 2:
        return _array(record, numbers)
    left = record.members
    while left:
        left += _next_member(record, records).members - 1
    if _IS_ARRAY(record.kind):
        return Unread(f"has {len(record.shape)} dimensions", record.line)
    return Unread(f"is of the type {record.kind[:40]}, which is not read", record.line)


def _array(record: _Record, numbers: Numbers) -> Any:
    m, n = shape = record.shape
    if 0 in shape:
        return np.zeros((0, 0))
    if "diagonal" in record.kind:
        diagonal = enumerate(record.rows(min(shape)), 1)
        rows = [Row(line, [str(i), str(i), *own]) for i, (line, own) in diagonal]
        return listings.entries(rows, numbers, 1, shape)
    if "sparse" in record.kind:
        return listings.entries(record.rows(record.facts.get("nnz", m)), numbers, 1, shape)
    is_by_columns = "ndims" in record.facts
    stored = (m * n, 1) if is_by_columns else shape
    values = listings.table(record.rows(stored[0]), numbers).values
    if values.shape != stored:
        raise record.fault(f"does not have the shape {shape}")
    return values.reshape(n, m).T if is_by_columns else values


def _range(record: _Record, numbers: Numbers) -> Array:
    """With an increment of zero, Octave writes the length in place of the limit."""
    (stored,) = listings.table(record.rows(1), numbers).values
    if len(stored) < 3 or any(stored[3:]) or any(stored != stored.conj()):
        raise record.fault("is a range in a form that is not read")
    base, limit, increment = stored[:3]
    with np.errstate(over="ignore"):
        steps = (limit - base) / increment * (1 + _RANGE_SLACK) if increment else limit - 1
        if increment and abs(steps) < FREE_DIMENSION:
            beyond = base + (math.floor(steps) + 1) * increment
            steps += abs(beyond - limit) < _RANGE_SLACK * max(abs(beyond), abs(limit))
    if not steps < FREE_DIMENSION:
        raise record.fault(f"is a range of more than {FREE_DIMENSION} values")
    numbers.check_room(count := math.floor(max(steps, -1)) + 1)
    values: Array = base + increment * np.arange(count)[np.newaxis]
    if increment and values.size:
        values[0, -1] = (min if increment > 0 else max)(values[0, -1], limit)
    return values


def _permutation(record: _Record, numbers: Numbers) -> Any:
    """It lists the row of the one in each column, or with `orient: r` the column in each row."""
    size, step = record.facts.get("size", 0), -1 if "# orient: r" in record.body else 1
    places = record.rows(size)
    if len({tuple(row.cells) for row in places}) != size:
        raise record.fault("is no permutation")
    rows = [Row(line, [*[*own, str(i)][::step], "1"]) for i, (line, own) in enumerate(places, 1)]
    return listings.entries(rows, numbers, 1, (size, size))
