"""Whether another cycle is worth running, after one that fell short of the tolerance."""

import math

from .._types import Real

# The share of the residual that a cycle must remove to count as progress.
_LEAST_PROGRESS = 1e-6  # if it was cut short: restarts may crawl for long, and then speed up
_LEAST_REFINEMENT = 0.1  # if it claimed success: less than this is rounding noise

# A recurrence that claims success too soon is asked for this share of the tolerance instead.
_FIRST_MARGIN = 0.5
_TIGHTENING = 30  # two such steps cover the gap that lost orthogonality can open
_STRICTEST_MARGIN = 1e-3

_LEAST_POLISH = 0.5  # at the level of rounding, a cycle must remove this share to earn another
_PLATEAU_STEPS = 10


def is_no_refinement(left: Real) -> bool:
    return left > 1 - _LEAST_REFINEMENT


class Plateau:
    """Watches the recurrence within a cycle."""

    def __init__(self) -> None:
        self._level: Real = math.inf
        self._steps = 0

    def goes_on(self, residual: Real) -> bool:
        """True after every ten steps that have gained nothing."""
        if residual < (1 - _LEAST_PROGRESS) * self._level:
            self._level, self._steps = residual, 0
            return False
        self._steps += 1
        return self._steps % _PLATEAU_STEPS == 0


class Stagnation:
    def __init__(self) -> None:
        self.margin = 1.0
        """The share of the tolerance that the recurrence is to reach."""
        self._idle_cycles = 0

    def allows_polishing(self, left: Real) -> bool:
        """For an iterate whose residual is down to its rounding errors."""
        self.margin = min(self.margin, _FIRST_MARGIN)
        return left <= 1 - _LEAST_POLISH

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
