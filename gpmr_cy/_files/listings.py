"""The arrays in text that a program wrote, cut into plain tables."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import cells
from .cells import Row
from .contents import FREE_DIMENSION, FormatError, check_dimensions, sparse_matrix
from .hints import Hints
from .layouts import from_triplets
from .table import Table, table_of
from .text import NUMBER, Numbers

_AS_GIVEN = Hints(decimal="point")
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) ([+-]) ({NUMBER}) ?([ij])")


class LineNumbers:
    """The line of each place in a text. The places must be asked for in rising order."""

    def __init__(self, text: str):
        self._text, self._place, self._line = text, 0, 1

    def at(self, place: int) -> int:
        self._line += self._text.count("\n", self._place, place)
        self._place = place
        return self._line


class Dimensions:
    """Those of all the variables in a text. A few characters can describe a long range or a large
    zero matrix, so their sum is limited too."""

    def __init__(self, text: str):
        self._left = 4 * FREE_DIMENSION + 10 * len(text)

    def count(self, value: Any, line: int) -> None:
        self._left -= max(getattr(value, "shape", ()), default=0)
        if self._left < 0:
            raise FormatError(f"line {line}: its variables are too large for so short a file")


def with_joined_complex(text: str) -> str:
    """A complex number may be spaced out, as in `1. + 2. i`."""
    return _SPACED_COMPLEX.sub(r"\1\2\3", text) if "i" in text or "j" in text else text


def rows_of(text: str, line: int) -> list[Row]:
    """Of values between blanks, in a text that starts on this line."""
    return cells.split(cells.lines_of(with_joined_complex(text), line), " ")


def table(rows: Sequence[Row], numbers: Numbers) -> Table:
    if not rows:
        raise FormatError("it is truncated, or one of its arrays is empty")
    return table_of(rows, numbers, _AS_GIVEN)


def entries(rows: Sequence[Row], numbers: Numbers, base: int, shape: Sequence[int]) -> Any:
    """The sparse matrix of these triplets, whose indices count from `base`."""
    return from_triplets(table(rows, numbers), base, shape) if rows else zero_matrix(*shape)


def zero_matrix(rows: int, columns: int) -> Any:
    check_dimensions(rows, columns, 0)
    return sparse_matrix((rows, columns), np.zeros(0, int), np.zeros(0, int), np.zeros(0))
