"""JSON: a list, a list of rows, or an object of those. Errors name a row as an item."""

import itertools
import json
import re
from typing import Any

import numpy as np

from .. import _watch as watch
from .._types import Array
from . import cells, listings, variables
from .cells import Row
from .contents import Contents, FormatError, check_room
from .text import Numbers
from .variables import Unread

# A table's title may be in brackets too, as a unit is.
START = re.compile(r"\s*(\{|\[(?:null|NaN|Inf|(?![A-Za-z,])))")
_NUMBERS_A_CHECK = 2**16


def read(text: str, numbers: Numbers) -> Contents:
    check_room(lines=sum(map(text.count, "[{:")), values=text.count(","))
    found = _parsed(text)
    if not isinstance(found, dict):
        return variables.interpret({"the list": _array("the list", found, numbers)})
    named: dict[str, Any] = {}
    for name, value in watch.paced(found.items(), 2**8):
        items = value if isinstance(value, list) else [value]
        is_read = not items or _starts_with_a_number(items)
        named[name] = (
            _array(name, items, numbers) if is_read else Unread("is not a list of numbers")
        )
    return variables.interpret(named)


def _parsed(text: str) -> Any:
    """Numbers stay text, to keep their digits."""
    count = itertools.count(1)

    def kept(number: str) -> str:
        if not next(count) % _NUMBERS_A_CHECK:
            watch.check()
        return number

    def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(unique := dict(pairs)) < len(pairs):
            raise ValueError("an object has two members of one name")
        return unique

    try:
        return json.loads(
            text, parse_float=kept, parse_int=kept, parse_constant=kept, object_pairs_hook=members
        )
    except (ValueError, RecursionError) as error:
        raise FormatError(f"it starts like JSON, but is not valid: {error}") from None


def _starts_with_a_number(items: list[Any]) -> bool:
    first = items[0][0] if isinstance(items[0], list) and items[0] else items[0]
    return first is None or (isinstance(first, str) and cells.is_number(first))


def _array(name: str, items: list[Any], numbers: Numbers) -> Array:
    if not items and name != "the list":
        return np.zeros(0)
    check_room(lines=len(items), values=0)
    lists = (item if isinstance(item, list) else [item] for item in items)
    rows = [Row(i, list(map(_cell, own))) for i, own in enumerate(cells.paced(lists, len), 1)]
    try:
        values = listings.table(rows, numbers).values
    except FormatError as error:
        raise FormatError(f"in {name[:40]}, {str(error).replace('line ', 'item ')}") from None
    return values if isinstance(items[0], list) else values[:, 0]


def _cell(value: Any) -> str:
    if isinstance(value, list | dict):
        return "[...]" if isinstance(value, list) else "{...}"
    return value if isinstance(value, str) else json.dumps(value)
