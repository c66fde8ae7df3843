"""Any kind of number as a gmpy2 one, rounded once, to the precision of the current context."""

from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import numpy as np

from ..._data import numbers


def converted(gmpy2: Any, value: Any) -> Any:
    """An `mpfr`, or an `mpc` if `value` is of a complex type."""
    real, imag = numbers.parts(value)
    return _real(gmpy2, real) if imag is None else gmpy2.mpc(_real(gmpy2, real), _real(gmpy2, imag))


def _real(gmpy2: Any, value: Any) -> Any:
    if isinstance(value, gmpy2.mpfr | float):
        return gmpy2.mpfr(value)
    if isinstance(value, Integral | np.bool_):
        return gmpy2.mpfr(int(value))
    if isinstance(value, Decimal):
        return gmpy2.mpfr(str(value))
    if isinstance(value, Rational | Fraction):
        return gmpy2.mpfr(gmpy2.mpq(int(value.numerator), int(value.denominator)))
    if not numbers.is_finite(value):
        return gmpy2.nan()
    if hasattr(value, "_mpf_"):
        sign, significand, exponent, _ = value._mpf_
        return gmpy2.mpfr(-int(significand) if sign else int(significand)) * gmpy2.exp2(exponent)
    return gmpy2.mpfr(gmpy2.mpq(*value.as_integer_ratio()))


def carries(value: Any, bits: int) -> bool:
    """Whether a number is exact, is not finite, or has at least this many bits."""
    real, imag = numbers.parts(value)
    if (
        isinstance(real, Integral | Rational | Decimal)
        or not (real or imag)
        or not numbers.is_finite(value)
    ):
        return True
    return (53 if isinstance(real, float) else numbers.precision_of(value).bits) >= bits
