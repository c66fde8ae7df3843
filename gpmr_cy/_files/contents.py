"""What a file holds, and the steps that several formats share in building it."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from .. import _machine as machine
from .._data.matrices import SparseMatrix
from .._types import Array

FREE_DIMENSION = 10**7
"""A larger dimension must be backed by at least one stored entry in ten rows."""
_BYTES_A_LINE, _BYTES_A_VALUE = 350, 150  # as Python's lists and strings


class FormatError(ValueError):
    """A file cannot be read. The message gives the cause; the caller adds the name."""


@dataclass
class Contents:
    matrix: Any = None
    """A SciPy sparse array, a `SparseMatrix` or a dense array."""
    rhs: Array | None = None
    """Right-hand sides, as columns."""
    blocks: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments of `BlockOperator`, for a file of named blocks."""
    matrix_doubt: str | None = None
    """A warning for whoever uses the matrix or the blocks."""
    rhs_doubt: str | None = None
    """A warning for whoever uses the right-hand sides, or a default for lack of them."""
    rhs_fault: str | None = None
    """Why the right-hand sides cannot be read, which is no error for a user of the matrix."""
    name: str = ""
    """The file's, for those messages."""

    @contextlib.contextmanager
    def reading_rhs(self) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            self.rhs_fault = str(error)

    def warn_of_matrix(self) -> None:
        if self.matrix_doubt:
            warnings.warn(f"{self.name}: {self.matrix_doubt}", stacklevel=2)

    def checked_rhs(self) -> Array | None:
        if self.rhs_fault:
            raise FormatError(f"{self.name}: {self.rhs_fault}")
        if self.rhs_doubt:
            warnings.warn(f"{self.name}: {self.rhs_doubt}", stacklevel=2)
        return self.rhs


def check_room(lines: int, values: int) -> None:
    """Before a text is split into so many lines and values."""
    if not machine.has_room(_BYTES_A_LINE * lines + _BYTES_A_VALUE * values):
        raise FormatError("it has too many values to read as text in the memory that is free")


def check_dimensions(rows: int, columns: int, entries: int) -> None:
    if min(rows, columns, entries) < 0:
        raise FormatError(
            f"the header gives a negative size: {rows} x {columns}, {entries} entries"
        )
    if max(rows, columns) > max(FREE_DIMENSION, 10 * entries):
        raise FormatError(
            f"the header gives {rows} x {columns} with only {entries} entries; a dimension above "
            f"{FREE_DIMENSION} needs an entry for every ten rows"
        )


def zero_based(indices: Array, size: int, kind: str, base: int = 1) -> Array:
    """Indices as integers from zero, checked against `size`."""
    bad = (indices < base) | (indices >= size + base) | (indices != np.floor(indices))
    if bad.any():
        entry = int(bad.argmax())
        raise FormatError(
            f"entry {entry + 1} has the {kind} index {indices[entry]:.15g}, "
            f"which is not a whole number from {base} to {size + base - 1}"
        )
    return indices.astype(np.int64) - base


def complex_pairs(numbers: Array) -> Array:
    """From real and imaginary parts in turn."""
    if numbers.dtype == object:
        paired: Array = numbers[0::2] + 1j * numbers[1::2]
        return paired
    return np.ascontiguousarray(numbers, float).view(complex)


def mirrored(values: Array, symmetry: str) -> Array:
    """The entries across the diagonal."""
    return {"symmetric": values, "hermitian": values.conj()}.get(symmetry, -values)


def sparse_matrix(
    shape: tuple[int, int], rows: Array, columns: Array, values: Array, symmetry: str = "general"
) -> Any:
    """The whole matrix from its stored entries. Repeated entries add up."""
    if symmetry != "general":
        if shape[0] != shape[1]:
            raise FormatError(f"a {symmetry} matrix must be square, not {shape[0]} x {shape[1]}")
        off = rows != columns
        if symmetry == "skew-symmetric" and (values[~off] != 0).any():
            raise FormatError("a skew-symmetric matrix cannot have entries on its diagonal")
        if _holds_both_triangles(shape[0], rows[off], columns[off]):
            warnings.warn(
                f"a file marked {symmetry} stores both triangles; it is read as stored",
                stacklevel=2,
            )
        else:
            values = np.append(values, mirrored(values[off], symmetry))
            rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    if values.dtype == object:
        return SparseMatrix((values, (rows, columns)), shape)
    index = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    return scipy.sparse.csr_array((values, (rows.astype(index), columns.astype(index))), shape)


def _holds_both_triangles(size: int, rows: Array, columns: Array) -> bool:
    lower = rows > columns
    if lower.all() or not lower.any():
        return False
    upper = np.unique(columns[~lower] * size + rows[~lower])
    lower = np.unique(rows[lower] * size + columns[lower])
    shared = len(np.intersect1d(lower, upper, assume_unique=True))
    if 0 < 2 * shared <= max(len(lower), len(upper)):
        raise FormatError("it should store one triangle, but some entries appear in both")
    return shared > 0
