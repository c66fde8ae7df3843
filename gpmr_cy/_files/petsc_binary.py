"""PETSc's binary files: a matrix, a vector, or a matrix followed by its right-hand side."""

import warnings
from typing import Any

import numpy as np

from .. import _watch as watch
from .._types import Array
from .._wording import settings
from .contents import Contents, FormatError, check_dimensions, sparse_matrix, zero_based
from .float_formats import FORMATS, likelier_type
from .text import Numbers

_MATRIX, _VECTOR = 1211216, 1211214
_CLASSES = range(1211211, 1211230)
_DENSE = -1
# A file of doubles that is cut in half would pass for single precision, so that must be stated.
_GUESSES: tuple[str, ...] = "float64", "complex128", "complex256"


def index_width(data: bytes) -> int | None:
    """The bytes of an integer, if these are a PETSc file."""
    return next((w for w in (4, 8) if int.from_bytes(data[:w], "big") in (_MATRIX, _VECTOR)), None)


class _Stream:
    def __init__(self, data: bytes, numbers: Numbers, scalar_type: str | None):
        self.data, self.at, self.numbers = data, 0, numbers
        self.width = index_width(data) or 4
        self.stated, self.scalars = scalar_type, (scalar_type,) if scalar_type else _GUESSES
        self.seen: list[bytes] = []

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise FormatError("it is truncated, or its header gives impossible sizes")
        self.at += size
        return self.data[self.at - size : self.at]

    def integers(self, count: int) -> Array:
        return np.frombuffer(self.take(self.width * count), f">i{self.width}").astype(np.int64)

    def next_class(self, skip: int = 0) -> int:
        return int.from_bytes(self.data[self.at + skip : self.at + skip + self.width], "big")

    def values(self, count: int) -> Array:
        """The file does not say their type, but the next object shows where they end."""
        for name in self.scalars:
            if self._ends_after(size := FORMATS[name].itemsize * count):
                self.scalars = (name,) if count else self.scalars
                self.seen.append(self.take(size))
                return FORMATS[name].values(self.seen[-1], self.numbers)
        fitting = [
            name for name, kind in FORMATS.items() if self._ends_after(kind.itemsize * count)
        ]
        advice = settings("scalar_type", *fitting)
        raise FormatError(
            f"it is truncated, or its values are not {self.stated or 'in double precision'}"
            + (f"; they are as long as those of {advice}" if advice else "")
        )

    def _ends_after(self, size: int) -> bool:
        return self.at + size == len(self.data) or self.next_class(size) in _CLASSES

    def vector(self) -> Array:
        return self.values(int(self.integers(2)[1]))[:, np.newaxis]


def read(data: bytes, numbers: Numbers, scalar_type: str | None) -> Contents:
    contents = _objects(stream := _Stream(data, numbers, scalar_type))
    guess = stream.scalars[0]
    if not scalar_type and (rival := likelier_type(stream.seen, guess)):
        warnings.warn(
            f"a PETSc file does not say its scalar type. It is read as {guess}, but its values "
            f"look like {rival}: give {settings('scalar_type', rival, guess)}",
            stacklevel=2,
        )
    return contents


def _objects(stream: _Stream) -> Contents:
    """The first matrix and the first vector. PETSc's own examples store a guess after those."""
    matrices, vectors = list[tuple[Any, bool]](), list[Array]()
    while (kind := stream.next_class()) in (_MATRIX, _VECTOR) and not (matrices and vectors):
        watch.check()
        if kind == _VECTOR:
            vectors = [*vectors[:1], stream.vector()]
        else:
            matrices = [*matrices[:1], _matrix(stream)]
    contents = Contents(matrices[0][0] if matrices else None, vectors[0] if vectors else None)
    if len(matrices) > 1 or (matrices and stream.next_class() == _MATRIX):
        contents.matrix_doubt = "it holds several matrices, and only the first is read"
    elif matrices and matrices[0][1]:
        contents.matrix_doubt = (
            "its matrix is upper triangular, and is read so. PETSc saves only that half of an "
            "sbaij matrix, and does not record the type: if it was one, convert it to aij first"
        )
    if len(vectors) > 1:
        contents.rhs_doubt = "it holds several vectors, and only the first is read"
    elif not vectors and stream.at < len(stream.data):
        contents.rhs_doubt = "its other objects are not read, though a vector may be among them"
    return contents


def _matrix(stream: _Stream) -> tuple[Any, bool]:
    """The matrix, and whether it could be the stored half of a symmetric one."""
    _, rows, columns, entries = stream.integers(4).tolist()
    check_dimensions(rows, columns, rows * columns if entries == _DENSE else entries)
    if entries == _DENSE:
        return stream.values(rows * columns).reshape(rows, columns), False
    lengths = stream.integers(rows)
    if ((lengths < 0) | (lengths > entries)).any() or lengths.sum() != entries:
        raise FormatError(f"the row lengths do not add up to {entries} entries")
    indices = zero_based(stream.integers(entries), columns, "column", base=0)
    where = np.repeat(np.arange(rows), lengths), indices
    matrix = sparse_matrix((rows, columns), *where, stream.values(entries))
    return matrix, rows == columns and _is_upper_by_blocks(*where, rows)


def _is_upper_by_blocks(rows: Array, columns: Array, size: int) -> bool:
    """An SBAIJ matrix stores its blocks whole, so the lowest entry tells their width."""
    width = 1 + int((rows - columns).max(initial=0))
    above = columns // width - rows // width
    is_whole = size % width == 0 and len(rows) % width**2 == 0
    return bool(is_whole and above.any() and (above >= 0).all())
