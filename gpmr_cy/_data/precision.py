"""Working precisions, and what the data imply about them."""

import functools
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

NAMED_BITS = {"single": 24, "double": 53, "quad": 113, "octuple": 237}
_FEWEST_BITS, _MOST_BITS = 8, 1_000_000


@dataclass(frozen=True)
class Precision:
    """A number of significand bits, and a field. Zero bits leave the choice open."""

    bits: int = 0
    is_complex: bool = False

    def __or__(self, other: "Precision") -> "Precision":
        return Precision(max(self.bits, other.bits), self.is_complex or other.is_complex)

    @property
    def name(self) -> str | int:
        """The usual name, or else the number of bits."""
        return next((name for name, bits in NAMED_BITS.items() if bits == self.bits), self.bits)

    @property
    def is_native(self) -> bool:
        return self.bits in (24, 53)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The NumPy type that holds numbers of this precision."""
        if not self.is_native:
            return np.dtype(object)
        return np.dtype("fdFD"[(self.bits == 53) + 2 * self.is_complex])

    @classmethod
    def of_dtype(cls, dtype: Any) -> "Precision":
        """Integers fit any precision; half precision is computed in single."""
        return _of_dtype(np.dtype(dtype))


@functools.cache
def _of_dtype(dtype: np.dtype[Any]) -> Precision:
    if dtype.kind in "fc":
        return Precision(max(24, int(np.finfo(dtype).nmant) + 1), dtype.kind == "c")
    return Precision(NAMED_BITS["quad"] if dtype.kind == "O" else 0)


def parse_bits(value: object, name: str) -> int:
    """The significand bits that an option such as `precision` asks for."""
    if isinstance(value, str) and value in NAMED_BITS:
        return NAMED_BITS[value]
    expected = f"{name} must be one of {', '.join(map(repr, NAMED_BITS))} or a number of bits"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise (ValueError if isinstance(value, str) else TypeError)(f"{expected}, not {value!r}")
    if not _FEWEST_BITS <= int(value) <= _MOST_BITS:
        raise ValueError(f"{expected} from {_FEWEST_BITS} to {_MOST_BITS}, not {value}")
    return int(value)
