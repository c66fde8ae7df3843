"""Numbers of any type, taken apart without rounding."""

import math
import numbers
import re
import sys
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

import numpy as np

from .._foreign import number_types
from .precision import NAMED_BITS, Precision

_PLAIN = float, int  # asking an abstract class about them takes ten times as long
_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_COMPLEX_TEXT = re.compile(rf"\(?([+-]?{_DECIMAL}(?=[+-]))?([+-]?{_DECIMAL})[jJ]\)?")
_EXPONENT_LETTER = str.maketrans("dD", "ee")


def parts(value: Any) -> tuple[Any, Any]:
    """The real and imaginary parts; the latter is None for a real type.

    Text becomes `Decimal` or `Fraction`. Raises `TypeError` for what is not a number.
    """
    if type(value) in _PLAIN:
        return value, None
    if isinstance(value, str):
        return _parse(value)
    if type(value).__module__ in number_types.MODULES and isinstance(value, np.generic):
        value = number_types.ordinary(np.asarray(value))[()]
    if isinstance(value, numbers.Real | Decimal | np.bool_) or hasattr(value, "_mpf_"):
        return value, None
    if isinstance(value, numbers.Complex):
        return value.real, value.imag
    raise TypeError(f"{value!r} is not a number")


def _parse(text: str) -> tuple[Any, Any]:
    compact = text.strip().translate(_EXPONENT_LETTER)
    try:
        if match := _COMPLEX_TEXT.fullmatch(compact.replace(" ", "")):
            return Decimal(match[1] or 0), Decimal(match[2])
        return Fraction(compact) if "/" in compact else Decimal(compact), None
    except (InvalidOperation, ValueError, ZeroDivisionError):
        raise TypeError(f"{str(text)!r} is not a number") from None


def _is_finite(real: Any) -> bool:
    if hasattr(real, "is_finite"):  # arithmetic would set flags in the caller's context
        return bool(real.is_finite())
    return real is None or bool(real == real and abs(real) != float("inf"))


def is_finite(value: Any) -> bool:
    return all(map(_is_finite, parts(value)))


def is_number(value: Any) -> bool:
    return type(value) in _PLAIN or isinstance(value, numbers.Number) or hasattr(value, "_mpf_")


def is_zero(value: Any) -> bool:
    return not any(parts(value))


def conjugate(value: Any) -> Any:
    """Without the rounding to the context's precision that the wide types would do."""
    real, imag = parts(value)
    if imag is None:
        return value
    if isinstance(value, str):
        return f"{real}{imag.copy_negate():+}j"
    if hasattr(real, "precision"):
        with sys.modules["gmpy2"].context(precision=precision_of(value).bits):
            return value.conjugate()
    if hasattr(real, "context"):
        return real.context.make_mpc((real._mpf_, real.context.fneg(imag, exact=True)._mpf_))
    return value.conjugate()


def to_native(value: Any) -> float | complex:
    """The nearest double; infinite beyond the range of doubles."""
    if type(value) is float:
        return value
    real, imag = parts(value)
    try:
        return float(real) if imag is None else complex(float(real), float(imag))
    except OverflowError:
        return float("inf")


def precision_of(value: Any) -> Precision:
    """The precision that one number carries. Exact types ask for quad."""
    real, imag = parts(value)
    if isinstance(real, float | numbers.Integral | np.bool_):
        bits = 0
    elif isinstance(real, np.floating):
        bits = Precision.of_dtype(real.dtype).bits
    elif hasattr(real, "precision"):  # gmpy2
        bits = max(real.precision, 0 if imag is None else imag.precision)
    elif hasattr(real, "context"):  # mpmath
        bits = real.context.prec
    else:
        bits = NAMED_BITS["quad"]
    return Precision(bits, imag is not None)


def checked_scalar(value: Any, name: str) -> Any:
    """A finite number, still of its own type unless that is a foreign one."""
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        is_numpy = isinstance(value, np.ndarray | np.generic)
        value = number_types.ordinary(np.asarray(value))[()] if is_numpy else value.item()
    try:
        finite = is_finite(value)
    except TypeError:
        raise TypeError(f"{name} must be a number, not {value!r}") from None
    if not finite:
        raise ValueError(f"{name} must be finite, not {value}")
    return value


def _decimal(value: Any) -> Decimal:
    return Decimal(float(value) if isinstance(value, float | int | np.generic) else str(value))


def log10(value: Any) -> float:
    """For a positive number, even beyond the range of doubles."""
    return float(_decimal(value).log10(Context(prec=12, Emin=MIN_EMIN, Emax=MAX_EMAX)))


def scientific(value: Any) -> str:
    """A real number to three digits, even beyond the range of doubles."""
    exact = _decimal(value)
    return (
        f"{exact:.2e}"
        if exact.is_finite() and abs(exact.adjusted()) > 99
        else f"{float(exact):.2e}"
    )
