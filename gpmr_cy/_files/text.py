"""Text as people save it, and the numbers in it."""

import codecs
import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _watch as watch
from .._extras import require
from .._types import Array
from .contents import FormatError, check_room

# Each digit can match in only one way, so that a long cell takes linear time.
DECIMAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
NUMBER = rf"{DECIMAL}(?:[eEdD][+-]?[0-9]+)?"
IS_NUMBER = re.compile(NUMBER).fullmatch
E_FOR_D = str.maketrans("dD", "eE")

AT_ONCE = 2**10  # numbers that are converted together, between two looks at the time
_BITS_A_VALUE = 200  # of a complex gmpy2 number, for each value of text that it is as large as
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\r\n": "\n", "\r": "\n"}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def decode(data: bytes) -> str | None:
    """The text with plain spaces, minus signs and line ends; None if it is not text.

    Numbers are ASCII, so the code page of any comments does not matter.
    """
    head = data[:200]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and len(head) > 3:
        for zeros, others, name in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
            if head[zeros::2].count(0) > 0.4 * len(head) and 0 not in head[others::2]:
                encoding = name
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise FormatError(f"it is damaged or truncated {encoding} text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    text = text.rstrip("\x1a")
    return None if _CONTROL.search(text, 0, 4096) else text


def not_a_number(line: int, token: str) -> FormatError:
    hint = "; write decimals with a point" if IS_NUMBER(token.replace(",", ".")) else ""
    return FormatError(f"line {line}: {token[:40]!r} is not a finite number{hint}")


@dataclass(frozen=True)
class Numbers:
    """Converts checked tokens, to doubles or, given `bits`, straight to gmpy2 numbers."""

    bits: int | None = None

    @contextlib.contextmanager
    def context(self) -> Iterator[None]:
        """Encloses the arithmetic on what it converts."""
        if self.bits is None:
            yield
        else:
            with require("gmpy2", "multiprecision").context(precision=self.bits):
                yield

    def check_room(self, count: int) -> None:
        """For so many gmpy2 numbers, which take about as much again as their text."""
        if self.bits:
            check_room(lines=0, values=count * (1 + self.bits // _BITS_A_VALUE))

    def __call__(self, tokens: Sequence[str]) -> Array:
        convert = float if self.bits is None else require("gmpy2", "multiprecision").mpfr
        values = np.empty(len(tokens), float if self.bits is None else object)
        for start in watch.paced(range(0, len(tokens), AT_ONCE), 1):
            plain = "\n".join(tokens[start : start + AT_ONCE]).translate(E_FOR_D).split("\n")
            values[start : start + AT_ONCE] = list(map(convert, plain))
            checked_range(values[start : start + AT_ONCE])
        return values

    def from_binary(self, pairs: Sequence[tuple[int, int]]) -> Array:
        """`significand * 2**exponent` for each pair."""
        if self.bits is None:
            significands = np.array([float(pair[0]) for pair in watch.paced(pairs)])
            with np.errstate(over="ignore", under="ignore"):
                return checked_range(np.ldexp(significands, np.array([e for _, e in pairs], "i")))
        exp2 = require("gmpy2", "multiprecision").exp2
        return np.array([s * exp2(e) for s, e in watch.paced(pairs)], dtype=object)


def checked_range(values: Array) -> Array:
    if (abs(values) == np.inf).any():
        raise FormatError("a value is too large for the precision that it is read in")
    return values
