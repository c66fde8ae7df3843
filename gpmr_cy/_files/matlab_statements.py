"""MATLAB or Octave source, cut into its statements."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .. import _watch as watch
from .contents import FormatError
from .listings import LineNumbers

CONTINUATION = "..."

_WITHIN_BRACKETS = re.compile(r"""[\[\](){}'"%#]|\.\.\.""")
_OUTSIDE_BRACKETS = re.compile(rf"{_WITHIN_BRACKETS.pattern}|[;,\n]")
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_STRINGS = {quote: re.compile(rf"{quote}[^{quote}\n]*{quote}") for quote in "'\""}
_ENDS_A_VALUE = re.compile(r"[\w\])}.']")


class Statement(NamedTuple):
    line: int
    text: str
    """Without its comments, but with all its line ends."""


def without_block_comments(text: str) -> str:
    """Their lines are left blank. They nest, and one that is never closed runs to the end."""
    kept, start, depth = [], 0, 0
    for mark in watch.paced(_BLOCK_COMMENT.finditer(text)):
        if mark[1] == "{" and not depth:
            kept.append(text[start : mark.start()])
            start = mark.start()
        elif mark[1] == "}" and depth == 1:
            kept.append("\n" * text.count("\n", start, mark.end()))
            start = mark.end()
        depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return "".join(kept if depth else [*kept, text[start:]])


def statements(text: str) -> Iterator[Statement]:
    """Of a text without block comments. A comment on a line of its own is a statement too."""
    text += "\n"
    lines, pieces, start, kept_from, place, depth = LineNumbers(text), [], 0, 0, 0, 0
    while mark := (_WITHIN_BRACKETS if depth else _OUTSIDE_BRACKETS).search(text, place):
        watch.check()
        token, place = mark[0], mark.end()
        if token in "[({":
            depth += 1
        elif token in "])}":
            depth = max(depth - 1, 0)
        elif token in _STRINGS:
            is_transpose = token == "'" and place > 1 and _ENDS_A_VALUE.match(text, place - 2)
            if not is_transpose and (string := _STRINGS[token].match(text, mark.start())):
                place = string.end()
        elif token == CONTINUATION:
            pieces.append(text[kept_from:place])
            place = (kept_from := text.index("\n", place)) + 1
        elif token in "%#":
            place = text.index("\n", place)
            if depth or pieces or text[kept_from : mark.start()].strip():
                pieces.append(text[kept_from : mark.start()])
                kept_from = place
        else:
            if found := "".join([*pieces, text[kept_from : mark.start()]]).strip():
                yield Statement(lines.at(start), found)
            pieces, start, kept_from = [], place, place
    if depth or pieces:
        raise FormatError(
            f"line {lines.at(start)}: the statement is never closed, so the file is truncated"
        )
