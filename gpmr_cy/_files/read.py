"""From a path to its contents, whatever the format."""

import contextlib
import os
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

from .._data.precision import bits_of_data
from .._operators.block_operator import BlockOperator
from .._types import Array
from .._wording import settings
from . import (
    archives,
    harwell_boeing,
    hypre,
    json_text,
    layouts,
    matlab,
    matlab_text,
    matrix_market,
    numpy_files,
    octave,
    petsc_binary,
    petsc_text,
    unpack,
    unsupported,
    variables,
)
from .contents import Contents, FormatError
from .hints import Hints
from .table import read_table
from .text import Numbers, decode

Source = str | os.PathLike[str] | BinaryIO

_HEAD = 4096  # characters of a text, within which its format must show
_TEXT_FORMATS = (
    (matrix_market.BANNER.search, matrix_market.read),
    (harwell_boeing.HEADER.search, harwell_boeing.read),
    (octave.HEADING.search, octave.read),
    (matlab_text.ASSIGNMENT.search, matlab_text.read),
    (petsc_text.HEADING.search, petsc_text.read),
    (unsupported.PRINTED_BY_R.search, unsupported.refuse_printed_vector),
    (json_text.START.match, json_text.read),
)


def read_matrix(
    path: Source,
    *,
    precision: str | int | None = None,
    layout: str | None = None,
    labels: str | None = None,
    decimal: str | None = None,
    scalar_type: str | None = None,
) -> Any:
    """Read the matrix in a file, whose format is told by its content.

    The formats are Matrix Market, Harwell-Boeing and Rutherford-Boeing, MATLAB, NumPy and SciPy,
    PETSc binary, tables and triplets as text or CSV, the text of PETSc, Octave and hypre, and JSON.
    It may be compressed, or in a zip or tar archive. The last four arguments are needed only where
    an error or a warning asks for them.

    Parameters
    ----------
    path : str, path or binary file
    precision : str or int, optional
        Beyond double, decimal text is read straight to gmpy2 numbers of this precision.
    layout : {"dense", "triplets", "triplets0", "triplets1"}, optional
        Of a table. Triplets are a row, a column and a value; the digit says where they count from.
    labels : {"none", "header", "index", "both"}, optional
        Whether a table's first row and its first column are labels.
    decimal : {"point", "comma"}, optional
        The decimal mark of a table.
    scalar_type : str, optional
        That of a PETSc binary file, which does not record it: "float32", "float64", "float128",
        "complex64", "complex128" or "complex256".

    Returns
    -------
    scipy.sparse.csr_array, numpy.ndarray or SparseMatrix
        Sparse or dense as in the file. Named blocks are assembled into one matrix.

    Raises
    ------
    ValueError
        With the cause, if the file is damaged, ambiguous or beyond the documented limits.
    """
    hints = Hints(layout=layout, labels=labels, decimal=decimal, scalar_type=scalar_type)
    return matrix_in(path, precision, hints)


def matrix_in(path: Source, precision: str | int | None, hints: Hints) -> Any:
    contents = read_contents(path, precision, hints)
    contents.warn_of_matrix()
    if contents.blocks:
        return BlockOperator(**contents.blocks).assemble()
    if contents.matrix is None:
        raise FormatError(f"{_name(path)}: it holds a vector, not a matrix")
    return contents.matrix


def read_vector(
    path: Source,
    *,
    precision: str | int | None = None,
    size: int | None = None,
    labels: str | None = None,
    decimal: str | None = None,
    scalar_type: str | None = None,
) -> Array:
    """Read a vector, or the right-hand side that is stored with a matrix.

    It takes the formats and arguments of `read_matrix`. In a table the vector is a column or a
    row. Several right-hand sides are returned as the columns of an array.

    Parameters
    ----------
    size : int, optional
        The length that it must have. That settles whether a first line is a header or a count,
        and whether lines of five values are one vector.
    """
    hints = Hints(
        wants_vector=True, size=size, labels=labels, decimal=decimal, scalar_type=scalar_type
    )
    contents = read_contents(path, precision, hints)
    contents.checked_rhs()
    try:
        vectors = _vectors_in(contents)
        if size not in (None, len(vectors)):
            raise FormatError(f"it must be a vector of length {size}, but has {len(vectors)} rows")
    except FormatError as error:
        raise FormatError(f"{_name(path)}: {error}") from None
    return vectors[:, 0] if vectors.shape[1] == 1 else vectors


def _vectors_in(contents: Contents) -> Array:
    if contents.rhs is not None:
        return contents.rhs
    if contents.matrix is None:
        raise FormatError("it holds no right-hand side")
    contents.warn_of_matrix()
    vectors = variables.as_columns(contents.matrix)
    if 1 < vectors.shape[1] >= vectors.shape[0]:
        raise FormatError(f"it holds a matrix of shape {vectors.shape}, not a vector")
    return vectors


def _name(path: Source) -> str:
    return str(getattr(path, "name", "the stream") if hasattr(path, "read") else path)


def read_contents(path: Source, precision: str | int | None, hints: Hints) -> Contents:
    numbers = Numbers(None if (bits := bits_of_data(precision)) == 53 else bits)
    with contextlib.ExitStack() as stack:
        is_path = isinstance(path, str | bytes | os.PathLike) or not hasattr(path, "read")
        file: Any = path
        file = stack.enter_context(open(os.fspath(file), "rb")) if is_path else file
        try:
            data = unpack.read_limited(getattr(file, "buffer", file), unpack.most_bytes())
            with numbers.context():
                contents = _FileParser(numbers, hints, unpack.byte_limit(len(data))).parse(data)
            return replace(contents, name=_name(path))
        except FormatError as error:
            cause = str(error)
        except MemoryError:
            cause = "it is too large to read in the memory that is free"
    # Outside the handler, whose traceback holds on to all that was read.
    raise FormatError(f"{_name(path)}: {cause}")


@dataclass(frozen=True)
class _FileParser:
    numbers: Numbers
    hints: Hints
    limit: int
    in_archive: bool = False

    def parse(self, data: bytes) -> Contents:
        data = unpack.decompressed(data, self.limit)
        if not data.strip():
            raise FormatError("it is empty")
        is_tar = data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]
        if is_tar and not self.in_archive:
            return self._from_archive(unpack.tar_members(data))
        if data.startswith(b"PK\x03\x04"):
            return self._from_zip(unpack.zip_members(data, self.limit))
        if data.startswith(numpy_files.MAGIC):
            return variables.interpret({"the array": numpy_files.read_array(data)})
        if petsc_binary.index_width(data):
            return petsc_binary.read(data, self.numbers, self.hints.scalar_type)
        unsupported.check_bytes(data)
        if matlab.is_matlab(data) or matlab.could_be_version_4(data):
            return variables.interpret(matlab.read_variables(data, self.limit))
        if (text := decode(data)) is None:
            raise FormatError("it is in no known format: it is binary, or has control characters")
        return self._from_text(text)

    def _from_text(self, text: str) -> Contents:
        numbers, hints = self.numbers, self.hints
        for finds_mark, reader in _TEXT_FORMATS:
            if finds_mark(text, 0, _HEAD):
                return reader(text, numbers)
        if not hints.labels and (contents := hypre.read(text, numbers, hints.wants_vector)):
            return contents
        table = read_table(text, numbers, hints)
        if not hints.wants_vector:
            matrix = layouts.as_matrix(table, hints)
            is_meant = (
                hints.layout or hints.is_block or (hints.is_square and matrix.shape == (1, 1))
            )
            if min(matrix.shape) == 1 and not is_meant:
                raise FormatError(
                    "it holds a vector, not a matrix; for a matrix with one row or one column, "
                    f"give {settings('layout', 'dense')}"
                )
            return Contents(matrix)
        return Contents(layouts.as_vectors(table, hints))

    def _from_zip(self, members: dict[str, bytes]) -> Contents:
        if "xl/workbook.xml" in members:
            raise FormatError("it is an Excel workbook: save its sheet as CSV")
        if not (arrays := numpy_files.read_arrays(members)):
            if self.in_archive:
                raise FormatError("it is an archive within an archive: unpack it")
            return self._from_archive(members)
        if "format" in arrays and "shape" in arrays:
            return Contents(numpy_files.sparse_from(arrays))
        return variables.interpret({name.rpartition("/")[2]: own for name, own in arrays.items()})

    def _from_archive(self, members: dict[str, bytes]) -> Contents:
        main, rhs = archives.system_in(members)
        hints = replace(self.hints, wants_vector=self.hints.wants_vector and not rhs)
        contents = self._member(main, members, hints)
        if rhs:
            size = None if contents.matrix is None else contents.matrix.shape[0]
            hints = replace(hints, wants_vector=True, size=size, labels=None)
            stored = self._member(rhs, members, hints)
            is_named_so = stored.rhs is None and "_b." in rhs.lower()
            contents.rhs_doubt, contents.rhs_fault = stored.rhs_doubt, stored.rhs_fault
            try:
                contents.rhs = (
                    variables.as_columns(stored.matrix) if is_named_so else _vectors_in(stored)
                )
            except FormatError:
                raise archives.not_one_matrix(members) from None
        return contents

    def _member(self, name: str, members: dict[str, bytes], hints: Hints) -> Contents:
        try:
            return replace(self, hints=hints, in_archive=True).parse(members[name])
        except FormatError as error:
            raise FormatError(f"in {name}, {error}") from None
