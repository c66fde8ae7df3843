"""Matrix Market files. `scipy.io.mmread` reads 1.5D+02 as 1.5, and only to double precision."""

import io
import re
from collections.abc import Iterator

import numpy as np

from .. import _watch as watch
from .._types import Array
from .contents import (
    Contents,
    FormatError,
    check_dimensions,
    check_room,
    complex_pairs,
    mirrored,
    sparse_matrix,
    zero_based,
)
from .text import E_FOR_D, IS_NUMBER, Numbers, checked_range, not_a_number

BANNER = re.compile(r"^[ \t]*%%?MatrixMarket(.*)$", re.IGNORECASE | re.MULTILINE)
_NUMBERS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_CHOICES = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": tuple(_NUMBERS),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}
_PIECE = 2**22  # characters that are read between two looks at the time
_COMMENT = re.compile(r"%.*")
_FIRST_LINE = re.compile(r"\S.*")
_FOREIGN = re.compile(r"[^0-9eEdD+\-. \t\n]")


def read(text: str, numbers: Numbers) -> Contents:
    banner = BANNER.search(text)
    assert banner is not None
    kind, layout, field, symmetry = _qualifiers(banner[1])
    body = _COMMENT.sub("", text[banner.end() :])
    if (header := _FIRST_LINE.search(body)) is None:
        raise FormatError("it ends before the line with the sizes")
    line = 1 + text.count("\n", 0, banner.end()) + body.count("\n", 0, header.start())
    indices = 0 if layout == "array" else 1 + (kind == "matrix")
    sizes = _sizes(header[0], line, 1 + (kind == "matrix") + (layout == "coordinate"))
    shape = (sizes[0], sizes[1] if kind == "matrix" else 1)
    if symmetry != "general" and shape[0] != shape[1]:
        raise FormatError(f"a {symmetry} matrix must be square, not {shape[0]} x {shape[1]}")
    triangle = shape[0] * (shape[0] + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = sizes[-1] if indices else shape[0] * shape[1] if symmetry == "general" else triangle
    check_dimensions(*shape, count)

    body = body[header.end() :]
    table = _table(body, line, indices + _NUMBERS[field])
    if len(table) != count:
        cause = "it is truncated: " if len(table) < count else ""
        raise FormatError(f"{cause}the header promises {count} entries, but there are {len(table)}")
    values = _values(table, body, indices, field, numbers)
    if not indices:
        return Contents(_dense(shape, values, symmetry))
    rows = zero_based(table[:, 0], shape[0], "row")
    columns = zero_based(table[:, 1], shape[1], "column") if indices == 2 else 0 * rows
    return Contents(sparse_matrix(shape, rows, columns, values, symmetry))


def _qualifiers(banner: str) -> list[str]:
    words = banner.lower().split()
    if len(words) != len(_CHOICES):
        raise FormatError(
            f"the banner must give {', '.join(_CHOICES)}, not {banner.strip()[:80]!r}"
        )
    for word, (name, choices) in zip(words, _CHOICES.items(), strict=True):
        if word not in choices:
            raise FormatError(f"the banner's {name} is {word!r}, not one of {', '.join(choices)}")
    if words[1:3] == ["array", "pattern"]:
        raise FormatError("an array cannot have the field 'pattern'")
    return words


def _sizes(header: str, line: int, count: int) -> list[int]:
    words = header.split()
    if len(words) != count or not all(re.fullmatch(r"\+?[0-9]{1,30}", word) for word in words):
        raise FormatError(f"line {line}: expected {count} whole sizes, not {header[:60]!r}")
    return list(map(int, words))


def _table(body: str, line: int, width: int) -> Array:
    """The entries as doubles, one to a row. `body` starts at the end of line `line`."""
    if not body.strip():
        return np.empty((0, width))
    try:
        table = np.concatenate([_numbers(piece) for piece in watch.paced(_pieces(body), 1)])
        if table.shape[1] == width:
            return table
    except ValueError:
        pass
    raise next(_faults(body, line, width), FormatError("it has stray control characters"))


def _pieces(body: str) -> Iterator[str]:
    """Runs of whole lines, none blank throughout."""
    start = 0
    while start < len(body):
        stop = body.find("\n", start + _PIECE) + 1 or len(body)
        if not (piece := body[start:stop]).isspace():
            yield piece
        start = stop


def _numbers(lines: str) -> Array:
    if _FOREIGN.search(lines):
        raise ValueError
    return np.loadtxt(io.StringIO(lines.translate(E_FOR_D)), ndmin=2, comments=None)


def _faults(body: str, first: int, width: int) -> Iterator[FormatError]:
    for line, content in watch.paced(enumerate(io.StringIO(body), first)):
        tokens = content.split()
        yield from (not_a_number(line, token) for token in tokens if not IS_NUMBER(token))
        if tokens and len(tokens) != width:
            yield FormatError(f"line {line}: expected {width} numbers, but found {len(tokens)}")


def _values(table: Array, body: str, indices: int, field: str, numbers: Numbers) -> Array:
    if field == "pattern":
        return np.ones(len(table))
    values = table[:, indices:].ravel()
    is_integer = field.endswith("integer")
    if is_integer and (values != np.floor(values)).any():
        raise FormatError("the field is 'integer', but a value has a fraction")
    large = is_integer and abs(values).max(initial=0) >= 2**53
    if numbers.bits or large:
        check_room(lines=0, values=table.size)
        numbers.check_room(values.size)
        tokens = np.array(body.split(), dtype=object).reshape(table.shape)[:, indices:].ravel()
        if not numbers.bits and abs(values).max() < 2**63 and all(map(_is_whole, tokens)):
            return np.array(list(map(int, tokens)), np.int64)
        values = numbers(list(tokens))
    elif is_integer:
        return values.astype(np.int64)
    return complex_pairs(checked_range(values)) if field == "complex" else checked_range(values)


def _is_whole(token: str) -> bool:
    return token.lstrip("+-").isdigit()


def _dense(shape: tuple[int, int], values: Array, symmetry: str) -> Array:
    if symmetry == "general":
        return values.reshape(shape[::-1]).T.copy()
    columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")
    matrix = np.zeros(shape, values.dtype)
    matrix[columns, rows] = mirrored(values, symmetry)
    matrix[rows, columns] = values
    return matrix
