"""The kinds of block solve that users can name, and that the planner chooses among."""

from collections.abc import Sequence
from typing import Any, TypeVar

from .specification import Specification

Kind = TypeVar("Kind", bound=type[Specification])

_kinds: dict[str, Specification] = {}


def register(kind: Kind) -> Kind:
    """A decorator for a specification whose settings all have defaults."""
    _kinds[kind.keyword] = kind()
    return kind


def keywords() -> list[str]:
    return list(_kinds)


def inexact_kinds() -> list[Specification]:
    """With their default settings: the alternatives to factors for a block by itself."""
    return [kind for kind in _kinds.values() if not (kind.is_exact or kind.is_complement)]


def check_choice(value: Any, name: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def built_in(solve: Any, name: str) -> Specification | None:
    """From a keyword, a class or its instance. None for anything else."""
    if isinstance(solve, type) and issubclass(solve, Specification):
        return solve()
    if isinstance(solve, str):
        check_choice(solve, f"a name for {name}", keywords())
        return _kinds[solve]
    return solve if isinstance(solve, Specification) else None
