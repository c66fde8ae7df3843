"""The arrays of numpy-quaddtype and ml_dtypes, converted exactly.

Neither is passed on as it is: SciPy's sparse kernels crash on the first, and refuse the second.
"""

import copy
import sys
from typing import Any

import numpy as np

from .._extras import require
from .._types import Array

QUAD_BITS = 113
MODULES = "numpy_quaddtype", "ml_dtypes"

# IEEE binary128 is | sign | exponent + _BIAS, in 15 bits | _FRACTION bits |.
_FRACTION, _BIAS, _BYTES = 112, 16383, 16
_HIDDEN_BIT, _SIGN_BIT, _NOT_FINITE = 1 << _FRACTION, 1 << 127, 0x7FFF


def is_foreign(dtype: np.dtype[Any]) -> bool:
    return dtype.type.__module__ in MODULES


def is_quaddtype(dtype: np.dtype[Any]) -> bool:
    return dtype.type.__module__ == "numpy_quaddtype"


def quaddtype() -> np.dtype[Any]:
    dtype: np.dtype[Any] = require("numpy_quaddtype", "quaddtype").QuadPrecDType(backend="sleef")
    return dtype


def narrowest_holder(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The NumPy type that holds every number of one of ml_dtypes."""
    return np.dtype(next(t for t in (np.int8, np.float32, np.complex64) if np.can_cast(dtype, t)))


def ordinary(array: Array) -> Array:
    """Of a NumPy type, or of gmpy2 numbers. One that is so already is not copied."""
    if not is_foreign(array.dtype):
        return array
    if not is_quaddtype(array.dtype):
        return array.astype(narrowest_holder(array.dtype))
    gmpy2, words = require("gmpy2", "quaddtype"), array.flatten()
    with gmpy2.context(precision=QUAD_BITS):
        if array.dtype == quaddtype():
            data = words.view(np.uint8).tobytes()
            places = range(0, len(data), _BYTES)
            codes = [int.from_bytes(data[at : at + _BYTES], sys.byteorder) for at in places]
            known = {code: _decoded(gmpy2, code) for code in set(codes)}
            values = [known[code] for code in codes]
        else:  # its other backend stores C's long double, which it rounds in its own conversions
            values = [_from_long_double(gmpy2, v) for v in words.view(np.longdouble)]
    return np.fromiter(values, object, len(values)).reshape(array.shape)


def with_places(matrix: Any) -> Any:
    """A sparse matrix that SciPy can convert. Each entry is its place in `data`, from one."""
    twin = copy.copy(matrix)
    twin.data = 1 + np.arange(matrix.data.size).reshape(matrix.data.shape)
    return twin


def _from_long_double(gmpy2: Any, value: Any) -> Any:
    return gmpy2.mpfr(gmpy2.mpq(*value.as_integer_ratio()) if np.isfinite(value) else float(value))


def quad_parts(code: int) -> tuple[int, int] | None:
    """`(s, e)` such that the binary128 number is `s * 2**e`; None if it is not finite."""
    exponent, fraction = divmod(code % _SIGN_BIT, _HIDDEN_BIT)
    significand = (fraction + _HIDDEN_BIT * (exponent > 0)) * (-1 if code >= _SIGN_BIT else 1)
    return None if exponent == _NOT_FINITE else (significand, max(exponent, 1) - _BIAS - _FRACTION)


def _decoded(gmpy2: Any, code: int) -> Any:
    if parts := quad_parts(code):
        size = abs(parts[0]) * gmpy2.exp2(parts[1])
    else:
        size = gmpy2.nan() if code % _HIDDEN_BIT else gmpy2.inf()
    return -size if code >= _SIGN_BIT else size


def fits_quaddtype(values: Array) -> bool:
    """Whether all are `mpfr` of 113 bits, and the largest is in its normal range."""
    if any(getattr(value, "precision", 0) != QUAD_BITS for value in values.flat):
        return False
    exponent_of = sys.modules["gmpy2"].get_exp
    largest = max((exponent_of(value) for value in values.flat if value), default=0)
    return 1 - _BIAS < largest <= 1 + _BIAS


def as_quaddtype(values: Array) -> Array:
    """From `mpfr` of 113 bits. Those under its normal range lose their last bits."""
    data = b"".join(_encoded(value).to_bytes(_BYTES, sys.byteorder) for value in values.flat)
    return np.frombuffer(data, np.uint64).copy().view(quaddtype()).reshape(values.shape)


def _encoded(value: Any) -> int:
    sign = _SIGN_BIT if value.is_signed() else 0
    if not value.is_regular():
        return sign + (_NOT_FINITE << _FRACTION) * (not value.is_zero()) + int(value.is_nan())
    significand, last_place = map(int, value.as_mantissa_exp())
    exponent = last_place + _FRACTION + _BIAS
    if exponent < 1:
        return sign + (abs(significand) >> (1 - exponent))
    code = (exponent << _FRACTION) + abs(significand) - _HIDDEN_BIT
    return sign + min(code, _NOT_FINITE << _FRACTION)
