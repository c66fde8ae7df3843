"""IEEE numbers in a file that does not say their type: reading them, and judging a guess."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._foreign.number_types import quad_parts
from .._types import Array
from .contents import FormatError, complex_pairs
from .text import Numbers

_SAMPLE = 500  # distinct values
_SPARE_ZEROS = 4  # a significand that ends in no more zeros than this is taken to be a full one
_NAMING_A_LENGTH = 5  # bits, to say how long any other one is
# A rival type is believed if it saves this many bits a value, and these more. A wrong reading
# spreads the exponents, which costs three bits a number or more.
_LEAST_SAVING, _LEAST_TOTAL = 0.75, 5
_LARGEST_WHOLE = 2**31  # far beyond it, every number is whole


class FloatFormat(NamedTuple):
    """Big-endian: a sign, the exponent and then the fraction, for each part."""

    exponent_bits: int
    fraction_bits: int
    is_complex: bool

    @property
    def part_bytes(self) -> int:
        return (1 + self.exponent_bits + self.fraction_bits) // 8

    @property
    def itemsize(self) -> int:
        return self.part_bytes * (1 + self.is_complex)

    def values(self, data: bytes, numbers: Numbers) -> Array:
        """As doubles, except that quads keep the precision that `numbers` has."""
        if self.part_bytes <= 8:
            with np.errstate(invalid="ignore"):  # a signalling NaN
                parts = np.frombuffer(data, f">f{self.part_bytes}").astype(float)
        else:
            exact = list(map(quad_parts, self._codes(data)))
            if None in exact:
                raise FormatError("it holds NaN or infinity")
            parts = numbers.from_binary(list(filter(None, exact)))
        return complex_pairs(parts) if self.is_complex else parts

    def _codes(self, data: bytes) -> list[int]:
        size = self.part_bytes
        return [int.from_bytes(data[at : at + size], "big") for at in range(0, len(data), size)]

    def description_length(self, data: bytes) -> float:
        """The bits that it takes to write these values down, if they are of this type. Real data
        have exponents near each other, and significands that are either short or full."""
        bits, exponents = 0.0, []
        for code in self._codes(data):
            exponent, fraction = divmod(
                code % 2 ** (8 * self.part_bytes - 1), 2**self.fraction_bits
            )
            if exponent == 2**self.exponent_bits - 1:
                return math.inf
            if exponent or fraction:
                zeros = (fraction & -fraction).bit_length() - 1 if fraction else self.fraction_bits
                bits += self.fraction_bits - (zeros > _SPARE_ZEROS) * (zeros - _NAMING_A_LENGTH)
                exponents.append(exponent)
        spread = np.mean(abs(exponents - np.median(exponents))) if exponents else 0
        return bits + len(exponents) * math.log2(1 + 2 * math.e * spread)


FORMATS = {
    "float32": FloatFormat(8, 23, False),
    "float64": FloatFormat(11, 52, False),
    "float128": FloatFormat(15, 112, False),
    "complex64": FloatFormat(8, 23, True),
    "complex128": FloatFormat(11, 52, True),
    "complex256": FloatFormat(15, 112, True),
}


def likelier_type(pieces: Sequence[bytes], guess: str) -> str | None:
    """Another type of the same length, if it makes clearly more sense of these values."""
    own = FORMATS[guess]
    step = 1 + sum(map(len, pieces)) // (20 * _SAMPLE * own.itemsize)
    items = [np.frombuffer(piece, f"V{own.itemsize}")[::step] for piece in pieces or [b""]]
    sample = np.unique(np.concatenate(items))
    sample = sample[:: 1 + len(sample) // _SAMPLE]
    chosen = sample.tobytes()
    if _are_whole(own, chosen):
        return None
    for name, rival in FORMATS.items():
        if rival.itemsize == own.itemsize and name != guess:
            saving = own.description_length(chosen) - rival.description_length(chosen)
            if saving > _LEAST_SAVING * len(sample) + _LEAST_TOTAL or _are_whole(rival, chosen):
                return name
    return None


def _are_whole(kind: FloatFormat, data: bytes) -> bool:
    """Small whole numbers are short in any reading, but seldom whole in a wrong one."""
    try:
        parts = kind.values(data, Numbers()).view(float)
    except FormatError:
        return False
    is_small = (abs(parts) < _LARGEST_WHOLE).all() and (parts.any() or not any(data))
    return bool(is_small and (parts == parts.round()).all())
