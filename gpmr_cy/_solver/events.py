"""What has happened in a solve, as far as its result tells of it."""

import enum
from typing import NamedTuple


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
