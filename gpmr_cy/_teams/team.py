"""The processes that solve one system together."""

import contextlib
from collections.abc import Sequence
from typing import Any, TypeVar

from .._types import Real

T = TypeVar("T")

_ALONE = contextlib.nullcontext()


class Interrupted(Exception):
    """Some process asked to stop, for the reason in `args[0]`."""


class Team:
    """A team of one. A larger one takes each of these decisions together.

    A reason to stop is a small positive integer, and zero means none.
    """

    comm: Any = None
    is_alone = True
    """Whether a process may act on what only it knows, such as its own entries or free memory."""
    rank = 0
    is_first = True
    """Whether this process should speak for the team."""

    @property
    def size(self) -> int:
        return 1

    def gathered(self, value: T) -> list[T]:
        """The value of every process."""
        return [value]

    def maxima(self, values: Sequence[Real]) -> list[Real]:
        """Of each value, over the processes."""
        if self.is_alone:
            return list(values)
        return list(map(max, zip(*self.gathered(values), strict=True)))

    def together(self) -> contextlib.AbstractContextManager[object]:
        """An exception inside is raised by every process when the block ends."""
        return _ALONE

    def deferred(self) -> contextlib.AbstractContextManager[object]:
        """An exception inside is raised by every process when they next communicate."""
        return _ALONE

    def request_stop(self, reason: int) -> int:
        """Returns the reason if it holds at once; or else the next step raises `Interrupted`."""
        return reason

    def agree_to_stop(self, reason: int) -> int:
        """The largest reason of any process, pending requests included."""
        return reason
