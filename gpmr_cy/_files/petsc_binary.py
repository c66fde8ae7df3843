"""PETSc's binary files: a matrix, a vector, or a matrix followed by its right-hand side."""

import numpy as np

from .._types import Array
from .contents import Contents, FormatError, check_dimensions, sparse_matrix, zero_based

_MATRIX, _VECTOR = 1211216, 1211214
_CLASSES = range(1211211, 1211230)
_DENSE = -1


def index_width(data: bytes) -> int | None:
    """The bytes of an integer, if these are a PETSc file."""
    return next((w for w in (4, 8) if int.from_bytes(data[:w], "big") in (_MATRIX, _VECTOR)), None)


class _Stream:
    def __init__(self, data: bytes):
        self.data, self.at = data, 0
        self.width = index_width(data) or 4
        self.scalars = [">f8", ">c16"]

    def take(self, dtype: str, count: int) -> Array:
        size = np.dtype(dtype).itemsize * count
        if not 0 <= size <= len(self.data) - self.at:
            raise FormatError("it is truncated, or its header gives impossible sizes")
        self.at += size
        return np.frombuffer(self.data, dtype, count, self.at - size).astype(dtype[1:])

    def integers(self, count: int) -> Array:
        return self.take(f">i{self.width}", count).astype(np.int64)

    def next_class(self, skip: int = 0) -> int:
        return int.from_bytes(self.data[self.at + skip :][: self.width], "big")

    def values(self, count: int) -> Array:
        """The file does not say if they are complex, but the next object shows where they end."""
        for dtype in self.scalars:
            size = np.dtype(dtype).itemsize * count
            if self.at + size == len(self.data) or self.next_class(size) in _CLASSES:
                self.scalars = [dtype] if count else self.scalars
                return self.take(dtype, count)
        raise FormatError("it is truncated, or its values are not in double precision")

    def vector(self) -> Array:
        return self.values(int(self.integers(2)[1]))[:, np.newaxis]


def read(data: bytes) -> Contents:
    stream = _Stream(data)
    if stream.next_class() == _VECTOR:
        return Contents(rhs=stream.vector())
    _, rows, columns, entries = stream.integers(4).tolist()
    check_dimensions(rows, columns, rows * columns if entries == _DENSE else entries)
    if entries == _DENSE:
        matrix = stream.values(rows * columns).reshape(rows, columns)
    else:
        lengths = stream.integers(rows)
        if ((lengths < 0) | (lengths > entries)).any() or lengths.sum() != entries:
            raise FormatError(f"the row lengths do not add up to {entries} entries")
        indices = zero_based(stream.integers(entries), columns, "column", base=0)
        where = np.repeat(np.arange(rows), lengths), indices
        matrix = sparse_matrix((rows, columns), *where, stream.values(entries))
    return Contents(matrix, stream.vector() if stream.next_class() == _VECTOR else None)
