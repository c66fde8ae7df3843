"""Messages name an argument as the front that the user has called spells it."""

import contextvars
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class _Front(NamedTuple):
    names: Mapping[str, str]
    is_command: bool


_front: contextvars.ContextVar[_Front | None] = contextvars.ContextVar("front", default=None)


def spelling(
    names: Mapping[str, str], is_command: bool = False
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """A decorator for a front that has these names for some arguments. The outermost decides."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def spelt(*args: P.args, **kwargs: P.kwargs) -> T:
            token = _front.set(_front.get() or _Front(names, is_command))
            try:
                return function(*args, **kwargs)
            finally:
                _front.reset(token)

        return spelt

    return decorate


def argument(name: str) -> str:
    """`name` is that of `GPMRSolver`, `BlockOperator` or a reader. A command has it as a flag."""
    if (front := _front.get()) is None:
        return name
    return front.names.get(name, f"--{name.replace('_', '-')}" if front.is_command else name)


def settings(name: str, *values: object) -> str:
    """The argument with each of these values, as alternatives."""
    own = argument(name)
    return " or ".join(phrase(f"{own}={value!r}", f"{own} {value}") for value in values)


def phrase(in_python: str, on_the_command_line: str) -> str:
    """For words that differ by more than a name."""
    return on_the_command_line if (front := _front.get()) and front.is_command else in_python


def listed(names: Sequence[str]) -> str:
    """Of consecutive fields."""
    return " and ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"


def the_precision() -> str:
    return phrase("the precision", "--precision")


def solve_for(block: str, keyword: str | None = None) -> str:
    """The argument that has the solve for this block, perhaps set to a built-in one."""
    if block in ("M", "N"):
        return settings(f"{block}_solve", keyword) if keyword else argument(f"{block}_solve")
    return f"{keyword!r} for {block}" if keyword else f"the solve for {block}"


def singular_block_remedy(block: str) -> str:
    """A flag can name only a built-in solve, and none of those copes with a singular block."""
    first = phrase(
        f"Give {solve_for(block)}, a solve with a nonsingular approximation of {block}",
        "Leave out --no-adapt and any choice of solve",
    )
    return f"{first}, or split the system differently"
