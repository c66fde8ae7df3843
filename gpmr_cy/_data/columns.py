"""Vectors that are given, and returned, as the columns of an array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._foreign import array_likes, number_types
from .._types import Array
from .arrays import checked_array, checked_vector, densified

_CACHED = 2**15  # entries, which stay in cache while they are transposed


def shape_of(value: Any) -> tuple[int, ...]:
    """A list is taken to be as wide as its first row, and anything without a shape as a vector."""
    if isinstance(value, list | tuple):
        return (len(value), *np.shape(value[0])) if value else (0,)
    return tuple(getattr(value, "shape", (1,)))


def count_columns(value: Any) -> int:
    return shape[1] if len(shape := shape_of(value)) == 2 else 1


def columns_of(value: Any) -> list[Any]:
    """They are not checked. A vector, or a single column, comes back as it is."""
    if (count := count_columns(value)) == 1:
        return [value]
    if isinstance(value, list | tuple):
        return list(np.array(value, dtype=object).T.tolist())
    value = array_likes.converted(value)
    if scipy.sparse.issparse(value) and number_types.is_foreign(value.dtype):
        value = densified(value)
    if scipy.sparse.issparse(value):
        value = value.tocsc()
        return [value[:, [j]] for j in range(count)]
    if type(value) is np.ndarray and count and value.strides[0] != value.itemsize:
        rows, step = np.empty(value.shape[::-1], value.dtype), 1 + _CACHED // count
        for top in range(0, len(value), step):
            rows[:, top : top + step] = value[top : top + step].T
        return list(rows)
    return [value[:, j] for j in range(count)]


def as_columns(vectors: Sequence[Any]) -> Any:
    """Each column is contiguous. The rows of one array need no copy."""
    if number_types.is_foreign(vectors[0].dtype):  # numpy-quaddtype's `@` ignores strides
        return np.stack(vectors, axis=1)
    whole = vectors[0].base if type(vectors[0]) is np.ndarray else None
    if type(whole) is np.ndarray and whole.shape == (len(vectors), len(vectors[0])):
        rows = zip(whole, vectors, strict=True)
        if all(row.__array_interface__ == own.__array_interface__ for row, own in rows):
            return whole.T
    return np.stack(vectors).T


def shaped_like(result: Any, given: Any) -> Any:
    """A vector as a column, if that is how its argument was given."""
    return result[:, np.newaxis] if result.ndim == 1 and len(shape_of(given)) == 2 else result


def checked_rows(value: Any, size: int, name: str) -> Array:
    """A vector, or columns, of finite numbers, to be rearranged for the user."""
    if len(shape_of(value)) != 2:
        return checked_vector(value, size, name, for_user=True)[0]
    array, _ = checked_array(densified(value), name, for_user=True)
    if len(array) != size:
        raise ValueError(
            f"{name} must be a vector or columns of length {size}, but has shape {array.shape}"
        )
    return array
