"""What has happened in a solve, as far as its result tells of it."""

import enum
from typing import NamedTuple, TypeAlias


class Reason(enum.Enum):
    """Why a plan was left."""

    TOO_SLOW = "too slow"
    STAGNATED = "stagnated"
    OVERFLOWED = "overflowed"
    SINGULAR = "singular"
    TOO_LARGE = "too large for the memory"
    NO_SPLIT = "none has regular blocks"
    OUT_OF_RANGE = "beyond the range of doubles"


class PlanLeft(NamedTuple):
    """After running it, or because it could not be built."""

    plan: str
    reason: Reason

    def __str__(self) -> str:
        return f"{self.plan}: {self.reason.value}"


class CycleRan(NamedTuple):
    method: str
    is_triangular: bool = False
    """Whether it took the solves of two halves in turn."""
    is_one_sided: bool = False
    has_field_solves: bool = False
    """Whether each half had a built-in solve and one was inexact, which makes them fields."""
    interface: tuple[int, int] | None = None
    columns: int = 1
    """That shared its search."""
    recycled: int | None = None
    """The vectors that its search space began with; None for a cycle on bases of its own."""


class PrecisionChosen(NamedTuple):
    """For the corrections."""

    bits: int


Event: TypeAlias = CycleRan | PrecisionChosen
