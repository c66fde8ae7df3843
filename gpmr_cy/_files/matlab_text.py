"""MATLAB source that assigns plain numbers, such as `A = [1 2; 3 4];`.

Nothing is evaluated. A variable that is computed, or changed after its assignment, becomes
`Unread`; a statement that could change any variable is refused.
"""

import re
from typing import Any

import numpy as np

from .. import _watch as watch
from .._data.arrays import as_doubles
from . import cells, listings, variables
from .contents import Contents, FormatError, check_room
from .layouts import from_triplets
from .matlab_statements import CONTINUATION, Statement, statements, without_block_comments
from .table import Table
from .text import Numbers
from .variables import Unread

_NAME = r"[A-Za-z_]\w*(?:\.\w+)?"
# After a semicolon a number must follow, since a table's header may have a cell like `x = [m]`.
_OPENING = rf"[ \t]*{_NAME}[ \t]*=[ \t]*\["
ASSIGNMENT = re.compile(rf"^{_OPENING}|;{_OPENING}\s*[-+.\d]", re.MULTILINE)

_TARGET = re.compile(rf"({_NAME})\s*")
_ASSIGNS = re.compile(r"(?<![=<>~!])=(?!=)|(\+\+|--)$|^(\+\+|--)")
_ARRAY = re.compile(r"\[([^\[\]'\"]*)\](\.?')?")
_STRING = re.compile(r"'[^']*'|\"[^\"]*\"")
_ZEROS = re.compile(r"zeros\( *(\d{1,18}) *(?:, *(\d{1,18}) *)?\)")
_CONVERSION = re.compile(rf"(spconvert|sparse|full)\( *({_NAME}) *\)")
_PETSC_SIZE = re.compile(r"% Size = (\d{1,18}) (\d{1,18})")
_KEYWORDS = "if", "for", "parfor", "while", "switch"
_CHANGES_NOTHING = re.compile(
    r"(clc|close|disp|display|figure|format|fprintf|plot|printf|save|size|spy|tic|toc|whos?)\b"
).match


def read(text: str, numbers: Numbers) -> Contents:
    script = _Script(numbers, listings.Dimensions(text))
    for statement in statements(without_block_comments(text)):
        script.run(statement)
    named = script.named
    if "zzz" in script.tables:
        raise FormatError("it is truncated: its triplets are never given to spconvert")
    vectors = [name for name in named if name.startswith("Vec_")]
    if len(vectors) == 1 and "b" not in named:
        named["b"] = named.pop(vectors[0])
    return variables.interpret(named)


class _Script:
    """The variables, as the statements so far have left them."""

    def __init__(self, numbers: Numbers, dimensions: listings.Dimensions):
        self.numbers, self._dimensions = numbers, dimensions
        self.named: dict[str, Any] = {}
        self.tables: dict[str, Table] = {}
        """Those that were written out in brackets, with the line of each row."""
        self._structs: set[str] = set()
        self._stated_shape: list[int] | None = None  # in PETSc's comment above a matrix
        self._is_function = self._has_ended = False

    def run(self, statement: Statement) -> None:
        line, text = statement
        if text[0] in "%#":
            if size := _PETSC_SIZE.match(text):
                self._stated_shape = [int(size[1]), int(size[2])]
            return
        target = _TARGET.match(text)
        name, rest = (target[1], text[target.end() :]) if target else ("", text)
        if self._has_ended:
            raise _not_understood(statement)
        if name == "function" and not (self.named or self._is_function):
            self._is_function = True
        elif text in ("end", "endfunction") and self._is_function:
            self._has_ended = True
        elif name and rest[:1] == "=" != rest[1:2]:
            self._assign(name, rest[1:], line)
        elif _CHANGES_NOTHING(text):
            return
        elif _assigns(text):
            self._change(name, rest, statement)
        elif name not in self.named and (self.named or name not in ("clear", "clearvars")):
            raise _not_understood(statement)

    def _change(self, name: str, rest: str, statement: Statement) -> None:
        """For `A(1, 1) = 5`, `A *= 2` and `[L, U] = lu(A)`."""
        if rest[0] == "[" and not name:
            names = re.findall(_NAME, rest.partition("]")[0])
        elif name and rest[0] in "({.+-*/\\^|&" and name not in _KEYWORDS:
            names = [name]
        else:
            raise _not_understood(statement)
        for changed in names:
            self._store(changed, _computed(statement.line), statement.line)

    def _store(self, name: str, value: Any, line: int) -> None:
        if name in self._structs:
            raise FormatError(f"line {line}: the struct {name[:40]} is changed as a whole")
        if "." in name:
            self._structs.add(name.partition(".")[0])
        self._dimensions.count(value, line)
        self.tables.pop(name, None)
        self.named[name] = value

    def _assign(self, name: str, text: str, line: int) -> None:
        if not (array := _ARRAY.fullmatch(text := text.strip())):
            self._store(name, self._value(name, text, line), line)
        elif not (rows := _rows(array[1], line)):
            self._store(name, np.zeros((0, 0)), line)
        elif transposition := array[2]:
            values = listings.table(rows, self.numbers).values.T
            self._store(name, values.conj() if transposition == "'" else values, line)
        else:
            table = listings.table(rows, self.numbers)
            self._store(name, table.values, line)
            self.tables[name] = table

    def _value(self, name: str, text: str, line: int) -> Any:
        """Of anything but an array in brackets."""
        if " " not in (number := listings.with_joined_complex(text)) and cells.is_number(number):
            return listings.table([cells.Row(line, [number])], self.numbers).values
        if _STRING.fullmatch(text):
            return Unread("is text", line)
        if size := _ZEROS.fullmatch(text):
            return listings.zero_matrix(int(size[1]), int(size[2] or size[1]))
        function, argument = call.groups() if (call := _CONVERSION.fullmatch(text)) else ("", "")
        if function == "spconvert" and argument in self.tables:
            del self.named[argument]
            return self._converted(self.tables.pop(argument))
        if function in ("sparse", "full") and argument == name in self.named:
            return self.named[name]
        return _computed(line)

    def _converted(self, triplets: Table) -> Any:
        shape, self._stated_shape = self._stated_shape, None
        largest = as_doubles(triplets.values[:, :2]).real.max(axis=0)
        return from_triplets(triplets, 1, shape or largest.tolist())


def _rows(inside: str, line: int) -> list[cells.Row]:
    """Between the brackets, rows end at a semicolon or with a line that is not continued."""
    inside = listings.with_joined_complex(inside).replace(",", " ") + "\n"
    check_room(lines=inside.count(";") + inside.count("\n"), values=cells.most_cells(inside))
    pieces, started = list[tuple[int, str]](), list[str]()
    for number, content in watch.paced(enumerate(inside.split("\n"), line)):
        started.append(content.removesuffix(CONTINUATION))
        if not content.endswith(CONTINUATION):
            pieces += ((number, piece) for piece in " ".join(started).split(";"))
            started = []
    return cells.split([(number, piece) for number, piece in pieces if piece.strip()], " ")


def _assigns(text: str) -> bool:
    """Whether the statement itself does, and not an argument or a string in it."""
    before = text[: found.start()] if (found := _ASSIGNS.search(text)) else "("
    return before.count("(") == before.count(")")


def _computed(line: int) -> Unread:
    return Unread(
        "is computed or changed, and only plain numbers are read", line, may_be_matrix=True
    )


def _not_understood(statement: Statement) -> FormatError:
    return FormatError(
        f"line {statement.line}: {statement.text[:40]!r} is not understood, since only assignments "
        "of plain numbers are read; run the script, and save its variables"
    )
