"""Numbers in the fixed-width fields of a Fortran format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .contents import FormatError
from .text import DECIMAL, not_a_number

_FORMAT = re.compile(
    r"\((?:([+-]?\d{1,2})P,?)?(\d{0,4})\(?(?:(\d)X,)?(I|ES|[EDFG])(\d{1,3})(?:\.(\d{1,3}))?(?:E\d)?\)?\)"
)
# Fortran leaves out the letter of a three-digit exponent, and may leave its plus sign blank.
_REAL = re.compile(rf"({DECIMAL})(?:[EDQ]([+\- ]?[0-9]{{1,9}})|([+-][0-9]{{1,9}}))?")
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")

Lines = Iterator[tuple[int, str]]
"""The lines that are not blank, in upper case, with their numbers and their line ends."""


@dataclass(frozen=True)
class Format:
    repeat: int
    width: int
    decimals: int
    scale: int
    is_integer: bool

    @classmethod
    def parse(cls, text: str) -> "Format":
        match = _FORMAT.fullmatch(text.replace(" ", ""))
        if match is None or not int(match[2] or 1) or not int(match[5]):
            raise FormatError(f"the Fortran format {text!r} is not supported")
        scale, repeat, skip, letter, width, decimals = match.groups()
        width = int(width) + int(skip or 0)
        return cls(int(repeat or 1), width, int(decimals or 0), int(scale or 0), letter == "I")

    def read(self, lines: Lines, count: int, what: str) -> list[str]:
        """The next `count` numbers, spelt as Python reads them."""
        tokens: list[str] = []
        while len(tokens) < count:
            number, line = next(lines, (0, ""))
            if not line:
                raise FormatError(f"it is truncated: {len(tokens)} of {count} {what} are there")
            tokens += self._line(number, line, min(self.repeat, count - len(tokens)), what)
        return tokens

    def _line(self, number: int, line: str, count: int, what: str) -> list[str]:
        """Separate words are trusted over the widths, which writers and editors get wrong."""
        pattern = _INTEGER if self.is_integer else _REAL
        fields = line.split()
        if len(fields) != count or not all(map(pattern.fullmatch, fields)):
            fields = [line[i * self.width : (i + 1) * self.width].strip() for i in range(count)]
            if line[count * self.width :][:1].strip():
                raise FormatError(f"line {number} does not fit the format of the {what}")
        # A last line without an end may have been cut inside its last number.
        cut = not line.endswith("\n") and len(line) < count * self.width
        if cut or not all(fields):
            raise FormatError(
                f"line {number} is truncated, or does not fit the format of the {what}"
            )
        return [self._token(number, field, pattern) for field in fields]

    def _token(self, number: int, field: str, pattern: re.Pattern[str]) -> str:
        if (match := pattern.fullmatch(field)) is None:
            raise not_a_number(number, field)
        if self.is_integer:
            return field
        written = match[2] or match[3]
        exponent = -self.scale if written is None else int(written)
        return f"{match[1]}e{exponent - (0 if '.' in match[1] else self.decimals)}"
