"""From a path to its contents, whatever the format."""

import os
from pathlib import PurePosixPath
from typing import Any

from .._data.precision import bits_of_data
from .._operators.block_operator import BlockOperator
from .._types import Array
from . import (
    columns,
    harwell_boeing,
    matlab,
    matrix_market,
    numpy_files,
    petsc_binary,
    unpack,
    variables,
)
from .contents import Contents, FormatError
from .hints import Hints
from .text import Numbers, decode

FilePath = str | os.PathLike[str]
_HEADER_BYTES = 4096  # how far into a text its header may start


def read_matrix(
    path: FilePath, *, precision: str | int | None = None, scalar_type: str | None = None
) -> Any:
    """Read the matrix in a file, whose format is told by its content.

    The formats are Matrix Market, Harwell-Boeing and Rutherford-Boeing, MATLAB, NumPy and
    SciPy, PETSc binary, and the archives of the SuiteSparse collection; gzip or bzip2 too.

    Parameters
    ----------
    path : str or path
    precision : str or int, optional
        Beyond double, decimal text is read straight to gmpy2 numbers of this precision.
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
    contents = read_contents(path, precision, Hints(scalar_type))
    if contents.blocks:
        return BlockOperator(**contents.blocks).assemble()
    if contents.matrix is None:
        raise FormatError(f"{path}: it holds a vector, not a matrix")
    return contents.matrix


def read_vector(
    path: FilePath, *, precision: str | int | None = None, scalar_type: str | None = None
) -> Array:
    """Read a vector, or the right-hand side that is stored with a matrix.

    It takes the formats and arguments of `read_matrix`, and also one column or row of text or
    CSV. Several right-hand sides are returned as the columns of an array.
    """
    contents = read_contents(path, precision, Hints(scalar_type))
    try:
        if contents.rhs is None and contents.matrix is None:
            raise FormatError("it holds no right-hand side")
        vectors = variables.as_columns(contents.matrix) if contents.rhs is None else contents.rhs
        if contents.rhs is None and 1 < vectors.shape[1] >= vectors.shape[0]:
            raise FormatError(f"it holds a matrix of shape {vectors.shape}, not a vector")
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    return vectors[:, 0] if vectors.shape[1] == 1 else vectors


def read_contents(path: FilePath, precision: str | int | None, hints: Hints) -> Contents:
    numbers = Numbers(None if (bits := bits_of_data(precision)) == 53 else bits)
    with open(os.fspath(path), "rb") as file:
        limit = unpack.byte_limit(os.fstat(file.fileno()).st_size)
        try:
            with numbers.context():
                return _parse(unpack.read_limited(file, limit), numbers, hints, limit)
        except FormatError as error:
            raise FormatError(f"{path}: {error}") from None


def _parse(
    data: bytes, numbers: Numbers, hints: Hints, limit: int, in_archive: bool = False
) -> Contents:
    data = unpack.decompressed(data, limit)
    if not data.strip():
        raise FormatError("it is empty")
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257] and not in_archive:
        return _from_archive(unpack.tar_members(data), numbers, hints, limit)
    if data.startswith(b"PK\x03\x04") and not in_archive:
        members = unpack.zip_members(data, limit)
        if not (arrays := numpy_files.read_arrays(members)):
            return _from_archive(members, numbers, hints, limit)
        if "format" in arrays and "shape" in arrays:
            return Contents(numpy_files.sparse_from(arrays))
        return variables.interpret(arrays)
    if data.startswith(numpy_files.MAGIC):
        return variables.interpret({"the array": numpy_files.read_array(data)})
    if petsc_binary.index_width(data):
        return petsc_binary.read(data, numbers, hints.scalar_type)
    if matlab.is_matlab(data) or matlab.could_be_version_4(data):
        return variables.interpret(matlab.read_variables(data, limit))
    if (text := decode(data)) is None:
        raise FormatError("it is in no known format: it is binary, or has control characters")
    if matrix_market.BANNER.search(text, 0, _HEADER_BYTES):
        return matrix_market.read(text, numbers)
    if harwell_boeing.HEADER.search(text, 0, _HEADER_BYTES):
        return harwell_boeing.read(text, numbers)
    return columns.read(text, numbers)


def _from_archive(
    members: dict[str, bytes], numbers: Numbers, hints: Hints, limit: int
) -> Contents:
    """The collection names the matrix `NAME/NAME.ext`, and its right-hand side `NAME_b.ext`."""
    stems = {
        path.name.removesuffix(".gz").rpartition(".")[0] or path.name: data
        for name, data in members.items()
        if not (path := PurePosixPath(name)).name.startswith(".") and path.suffix != ".txt"
    }
    main = min(stems, key=len, default="")
    if not stems or not all(stem == main or stem.startswith(f"{main}_") for stem in stems):
        found = ", ".join(sorted(members)[:8]) or "nothing"
        raise FormatError(f"expected one matrix in the archive, but found {found}")
    contents = _parse(stems[main], numbers, hints, limit, in_archive=True)
    if f"{main}_b" in stems:
        stored = _parse(stems[f"{main}_b"], numbers, hints, limit, in_archive=True)
        contents.rhs = variables.as_columns(stored.matrix) if stored.rhs is None else stored.rhs
    return contents
