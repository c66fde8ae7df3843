"""Whether another cycle is worth running, after one that fell short of the tolerance."""

from .._types import Real

# The share of the residual that a cycle must remove to count as progress.
_LEAST_PROGRESS = 1e-6  # if it was cut short: restarts may crawl for long, and then speed up
_LEAST_REFINEMENT = 0.1  # if it claimed success: less than this is rounding noise

# A recurrence that claims success too soon is asked for this share of the tolerance instead.
_FIRST_MARGIN = 0.5
_TIGHTENING = 30  # two such steps cover the gap that lost orthogonality can open
_STRICTEST_MARGIN = 1e-3


class Stagnation:
    def __init__(self) -> None:
        self.margin = 1.0
        """The share of the tolerance that the recurrence is to reach."""
        self._idle_cycles = 0

    def allows_more(self, left: Real, claimed: bool, patience: int, can_tighten: bool) -> bool:
        """`left` is the share of the residual that the cycle left, and `claimed` whether its
        recurrence reached the target. `patience` is that of the method."""
        if left <= 1 - (_LEAST_REFINEMENT if claimed else _LEAST_PROGRESS):
            self.margin = min(self.margin, _FIRST_MARGIN) if claimed else self.margin
            self._idle_cycles = 0
        elif not claimed and self._idle_cycles < patience:
            self._idle_cycles += 1
        elif claimed and self.margin > _STRICTEST_MARGIN and can_tighten:
            self.margin /= _TIGHTENING
        else:
            return False
        return True
