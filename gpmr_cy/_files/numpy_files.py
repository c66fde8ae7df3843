"""NumPy's `.npy` files, and the `.npz` files of SciPy and NumPy. Nothing is unpickled."""

import io
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from .._data.matrices import checked_matrix
from .._types import Array
from .contents import FormatError, check_dimensions

MAGIC = b"\x93NUMPY"
_HEADER_READERS = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}


def read_array(data: bytes) -> Array:
    """`np.load` would allocate what the header asks for before looking at the rest."""
    stream = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            version = min(np.lib.format.read_magic(stream)[0], 2)
            shape, by_columns, dtype = _HEADER_READERS[version](stream)
    except Exception as error:
        raise FormatError(f"its NumPy header is truncated or damaged ({error})") from None
    if dtype.hasobject:
        raise FormatError("it holds pickled objects, which are never loaded")
    count = math.prod(shape)
    if min(shape, default=0) < 0 or count * dtype.itemsize > len(data) - stream.tell():
        raise FormatError(f"it is truncated: too short for an array of shape {shape}")
    check_dimensions(max(shape, default=0), 0, count if dtype.itemsize else 0)
    flat = np.frombuffer(data, dtype, count, stream.tell()).astype(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F" if by_columns else "C")


def read_arrays(members: Mapping[str, bytes]) -> dict[str, Array]:
    return {
        name.removesuffix(".npy"): read_array(data)
        for name, data in members.items()
        if data.startswith(MAGIC)
    }


def sparse_from(arrays: Mapping[str, Array]) -> Any:
    """The matrix that `scipy.sparse.save_npz` wrote, with its indices checked."""
    try:
        layout = str(arrays["format"].astype(str))
        rows, columns = shape = tuple(arrays["shape"].tolist())
        check_dimensions(rows, columns, arrays["data"].size)
        parts: tuple[Any, ...]
        if layout == "coo":
            parts = (
                tuple(arrays["coords"]) if "coords" in arrays else (arrays["row"], arrays["col"]),
            )
        elif layout == "dia":
            parts = (arrays["offsets"],)
        else:
            parts = (arrays["indices"], arrays["indptr"])
        matrix = getattr(scipy.sparse, f"{layout}_array")((arrays["data"], *parts), shape=shape)
        return checked_matrix(matrix, "it").public()
    except KeyError as error:
        raise FormatError(f"its sparse matrix lacks the array {error}") from None
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise FormatError(f"its sparse matrix is invalid: {error}") from None
