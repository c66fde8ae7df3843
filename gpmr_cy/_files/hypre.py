"""hypre's IJ text. The files of all the ranks may be joined, in order.

    matrix           vector        vector, from `hypre_ParVectorPrintIJ` up to 2.30
                                   4          the size of the whole
    0 1 0 1          0 3           0 4        the rank's rows, and for a matrix its columns
    0 0 4.5          0 1.5         0 1.5

The first two give their last row, and the third the row after it.
"""

import re
from collections.abc import Sequence

from .._data.arrays import as_doubles
from . import listings
from .cells import Row
from .contents import Contents, FormatError
from .text import Numbers

_INDEX = r"\d{1,18}"
_IS_INDEX = re.compile(_INDEX).fullmatch
_MATRIX = re.compile(rf"\s*({_INDEX})(?: +{_INDEX}){{3}} *\n\s*\1 +\S+ +\S+ *(\n|$)")
_VECTOR = re.compile(rf"\s*({_INDEX} *\n *)?({_INDEX}) +{_INDEX} *\n\s*\2 +(\S+) *(\n|$)")
_AS_HYPRE_PRINTS = re.compile(r"-?\d\.\d{14}e[+-]\d+").fullmatch
_INCOMPLETE = "it is truncated, or holds only some ranks' rows of hypre's vector"


def read(text: str, numbers: Numbers, wants_vector: bool) -> Contents | None:
    """None if the text is not of this form. Where a matrix is wanted, a table of two columns is
    taken for a vector only if its values have hypre's own digits."""
    if (start := _VECTOR.match(text)) and (wants_vector or _AS_HYPRE_PRINTS(start[3])):
        return _vector(listings.rows_of(text, 1), int(start[2]), bool(start[1]), numbers)
    if not wants_vector and (start := _MATRIX.match(text)):
        return _matrix(listings.rows_of(text, 1), int(start[1]), numbers)
    return None


def _matrix(rows: Sequence[Row], base: int, numbers: Numbers) -> Contents | None:
    ranges = [row for row in rows if len(row.cells) == 4]
    if 2 * len(ranges) > len(rows):
        return None
    ends = as_doubles(listings.table(ranges, numbers).values).real
    if base > 1 or (ends[1:, 0] != ends[:-1, 1] + 1).any():
        raise FormatError("it holds only some ranks' rows: join all of hypre's files, in order")
    shape = [int(ends[:, i].max()) + 1 - base for i in (1, 3)]
    entries = [row for row in rows if len(row.cells) != 4]
    try:
        return Contents(listings.entries(entries, numbers, base, shape))
    except FormatError as error:
        raise FormatError(f"{error}; if hypre wrote several files, join them in order") from None


def _vector(rows: Sequence[Row], base: int, has_size: bool, numbers: Numbers) -> Contents | None:
    size = rows[0].cells
    if has_size:
        rows = [row for row in rows if row.cells != size]
    entries, at = list[Row](), 0
    while at < len(rows):
        line, own = rows[at]
        first = base + len(entries)
        is_range = len(own) == 2 and own[0] == str(first) and _IS_INDEX(own[1])
        count = int(own[1]) + (not has_size) - first if is_range else -1
        piece = rows[at + 1 : at + 1 + max(count, 0)]
        if count < 0 or any(row.cells[0] != str(i) for i, row in enumerate(piece, first)):
            if not entries:
                return None
            raise FormatError(f"line {line}: expected the range of the next rank's rows")
        if len(piece) < count or base > 1:
            raise FormatError(_INCOMPLETE)
        entries += piece
        at += 1 + count
    if has_size and len(entries) != int(size[0]):
        raise FormatError(_INCOMPLETE)
    values = listings.table(entries, numbers).values
    return Contents(rhs=values[:, 1:]) if values.shape[1] == 2 else None
