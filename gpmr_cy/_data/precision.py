"""Working precisions, and what the data imply about them."""

import functools
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._foreign import number_types
from .._types import Array

NAMED_BITS = {"single": 24, "double": 53, "quad": 113, "octuple": 237}
_NAMES = {bits: name for name, bits in NAMED_BITS.items()}
_DTYPES = [np.dtype(code) for code in "fdFD"]
_SHORT_BITS = {"bfloat16": 8, "half": 11}
"""Only the significands of these are modelled. A plain number of bits never gets their names."""
_FEWEST_BITS, _MOST_BITS = 8, 1_000_000


@dataclass(frozen=True)
class Precision:
    """A number of significand bits, and a field. Zero bits leave the choice open."""

    bits: int = 0
    is_complex: bool = False
    is_quaddtype: bool = field(default=False, compare=False, repr=False)
    """Whether some of the data were numpy-quaddtype's."""

    def __or__(self, other: "Precision") -> "Precision":
        adds_field = other.is_complex > self.is_complex or other.is_quaddtype > self.is_quaddtype
        if other.bits <= self.bits and not adds_field:
            return self
        return Precision(
            max(self.bits, other.bits),
            self.is_complex or other.is_complex,
            self.is_quaddtype or other.is_quaddtype,
        )

    @property
    def name(self) -> str | int:
        """The usual name, or else the number of bits."""
        return _NAMES.get(self.bits, self.bits)

    @property
    def is_native(self) -> bool:
        return self.bits in (24, 53)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The NumPy type that holds numbers of this precision."""
        if not self.is_native:
            return np.dtype(object)
        return _DTYPES[(self.bits == 53) + 2 * self.is_complex]

    @classmethod
    def of_dtype(cls, dtype: Any) -> "Precision":
        """Integers fit any precision; half precision is computed in single."""
        return _of_dtype(np.dtype(dtype))


HARDWARE = {dtype: Precision(53 if i % 2 else 24, i > 1) for i, dtype in enumerate(_DTYPES)}


@functools.cache
def _of_dtype(dtype: np.dtype[Any]) -> Precision:
    if number_types.is_quaddtype(dtype):
        return Precision(number_types.QUAD_BITS, is_quaddtype=True)
    if number_types.is_foreign(dtype):
        return _of_dtype(number_types.narrowest_holder(dtype))
    if dtype.kind in "fc":
        return Precision(max(24, int(np.finfo(dtype).nmant) + 1), dtype.kind == "c")
    return Precision(NAMED_BITS["quad"] if dtype.kind == "O" else 0)


def is_short(bits: int) -> bool:
    """Whether it stands in for a 16-bit type, whose users work in hardware numbers."""
    return bits in _SHORT_BITS.values()


def is_short_name(option: object) -> bool:
    return isinstance(option, str) and option in _SHORT_BITS


def answers_in_quaddtype(precision: Precision) -> bool:
    return precision.is_quaddtype and precision == Precision(number_types.QUAD_BITS)


def for_user(array: Array, precision: Precision) -> Array:
    """In the type of numpy-quaddtype, if the data were and it can hold these numbers."""
    is_wanted = answers_in_quaddtype(precision) and number_types.fits_quaddtype(array)
    return number_types.as_quaddtype(array) if is_wanted else array


def parse_bits(value: object, name: str) -> int:
    """The significand bits that an option such as `precision` asks for."""
    if type(value) is int and _FEWEST_BITS <= value <= _MOST_BITS:
        return value
    names = _SHORT_BITS | NAMED_BITS
    if isinstance(value, str) and value in names:
        return names[value]
    expected = f"{name} must be one of {', '.join(map(repr, names))} or a number of bits"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise (ValueError if isinstance(value, str) else TypeError)(f"{expected}, not {value!r}")
    if not _FEWEST_BITS <= int(value) <= _MOST_BITS:
        raise ValueError(f"{expected} from {_FEWEST_BITS} to {_MOST_BITS}, not {value}")
    return int(value)


def name_of(bits: int, option: object) -> str | int:
    """What to call the precision that ran, when `option` is what was asked for."""
    is_named = isinstance(option, str) and _SHORT_BITS.get(option) == bits
    return str(option) if is_named else _NAMES.get(bits, bits)


def bits_of_data(option: object) -> int:
    """In which to hold the data of a solve. Doubles serve the names up to their own."""
    bits = 53 if option is None else parse_bits(option, "precision")
    return 53 if bits == 24 or is_short_name(option) else bits
