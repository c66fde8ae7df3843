"""Dense input: checked, and not rounded before the precision is known."""

from typing import Any

import numpy as np
import scipy.sparse

from .._foreign import array_likes, number_types
from .._kernels.vectors import are_finite
from .._types import Array
from .._wording import the_precision
from . import numbers
from .precision import HARDWARE, NAMED_BITS, Precision
from .sparse import foreign_entries


def checked_array(value: Any, name: str, for_user: bool = False) -> tuple[Array, Precision]:
    """`value` as an array of finite numbers, possibly sharing its memory.

    That of numpy-quaddtype becomes one of gmpy2 numbers, unless it goes back to the user.
    """
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(array_likes.converted(value))
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    is_list, is_quaddtype = isinstance(value, list | tuple), number_types.is_quaddtype(array.dtype)
    array = array if is_quaddtype else number_types.ordinary(array)
    if array.dtype.kind in "biufc" or is_quaddtype:
        if not np.isfinite(array).all():
            raise ValueError(f"{name} contains NaN or infinity")
        precision = Precision.of_dtype(array.dtype)
        if is_list and array.size and precision.bits == 53 and abs(array).max() >= 2**53:
            array = np.array(value, dtype=object)  # large integers beside floats
        return array if for_user else number_types.ordinary(array), precision
    if array.dtype.kind not in "OU":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    array = np.array(value, dtype=object) if is_list else array.astype(object, copy=False)
    try:
        if not all(map(numbers.is_finite, array.flat)):
            raise ValueError(f"{name} contains NaN or infinity")
    except TypeError as error:
        raise TypeError(f"{name} must hold numbers: {error}") from None
    precision = Precision()
    for found in set(map(numbers.precision_of, array.flat)):
        precision |= found
    default = NAMED_BITS["double" if is_list else "quad"]
    return array, Precision(precision.bits or default, precision.is_complex)


def densified(value: Any, name: str = "a sparse vector") -> Any:
    """A SciPy sparse matrix as an array, and anything else as it is."""
    if not scipy.sparse.issparse(value):
        return value
    if not number_types.is_foreign(value.dtype):
        return value.toarray()
    (values, (rows, columns)), dense = (
        foreign_entries(value, name),
        np.zeros(value.shape, value.dtype),
    )
    for i, j, entry in zip(rows, columns, values, strict=True):
        np.atleast_2d(dense)[i, j] += entry
    return dense


def check_vector_shape(shape: tuple[int, ...], size: int, name: str) -> None:
    if shape not in ((size,), (size, 1)):
        raise ValueError(f"{name} must be a vector of length {size}, but has shape {shape}")


def checked_vector(
    value: Any, size: int, name: str, for_user: bool = False
) -> tuple[Array, Precision]:
    """`value` as a one-dimensional array; a single column is accepted."""
    own = HARDWARE.get(value.dtype) if type(value) is np.ndarray else None
    if own and value.shape == (size,) and value.flags.carray and are_finite(value):
        return value, own
    array, precision = checked_array(densified(value, name), name, for_user)
    check_vector_shape(array.shape, size, name)
    return array.reshape(size), precision


def rounded(array: Array, dtype: Any, name: str) -> Array:
    """A contiguous array of a hardware type; `array` itself where it is one already."""
    if array.dtype == dtype:
        return array if array.flags.c_contiguous and array.flags.aligned else array.copy()
    if not array.size:
        return np.empty(array.shape, dtype)
    source = as_doubles(array) if array.dtype == object else array
    with np.errstate(over="ignore", under="ignore"):
        result = source.astype(dtype, order="C")
    overflowed = not np.isfinite(result).all() and (
        array.dtype == object or np.isfinite(array).all()
    )
    if overflowed or not (result.any() or all_zero(array)):
        raise OutOfRangeError(
            f"{name} is outside the range of {np.dtype(dtype)}; scale it or raise {the_precision()}"
        )
    return result


def as_doubles(array: Array) -> Array:
    """Real or complex doubles, for estimates; what is out of range becomes infinite."""
    if array.dtype != object:
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return np.array([numbers.to_native(value) for value in array.flat]).reshape(array.shape)


def real_sizes(array: Array) -> Array:
    """Real doubles with the same magnitudes; the array itself, signs and all, if it has those."""
    if array.dtype == float:
        return array
    with np.errstate(over="ignore", under="ignore"):
        doubles = as_doubles(array)
        return abs(doubles) if doubles.dtype.kind == "c" else doubles


def conjugated(array: Array) -> Array:
    """Exactly. A real array is not copied."""
    if array.dtype != object:
        return array.conj() if array.dtype.kind == "c" else array
    values = map(numbers.conjugate, array.flat)
    return np.fromiter(values, object, array.size).reshape(array.shape)


def all_zero(array: Array) -> bool:
    if array.dtype == object:
        return all(map(numbers.is_zero, array.flat))
    return not (array.size and (array.flat[0] or array.any()))


def offsets(sizes: Array) -> Array:
    """Where pieces of these sizes start, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=starts[1:])
    return starts


def ranges(starts: Array, sizes: Array) -> Array:
    """The concatenation of `range(start, start + size)`."""
    bounds = offsets(sizes)
    joined: Array = np.repeat(starts - bounds[:-1], sizes) + np.arange(bounds[-1])
    return joined


class OutOfRangeError(ValueError):
    """Data overflow, or vanish altogether, in a hardware type."""
