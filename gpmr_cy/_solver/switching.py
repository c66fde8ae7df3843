"""When a plan gives way to the next: pure functions of counted work and of the residual's rate."""

import math
from typing import NamedTuple

from .._types import Real

SETTLING_STEPS = 10
"""Before so many, the rate says little."""

_SHORT = 25  # steps: with fewer still to go, no alternative is even looked at
_ENDLESS = 1500  # and with more, any alternative is worth a try, whatever its estimate
# Krylov methods often linger before they speed up. So a plan first gets this share of the work that
# the next would take, and is left only if it still needs a multiple of that work.
_FAIR_TRIAL, _CLEAR_GAIN = 0.2, 1.5
# On a system that seems to be singular, the next plan may take this much work, or else this many
# times what the current one has taken.
_CHEAP, _AFFORDABLE = 3e9, 10


class Work(NamedTuple):
    """An estimate for one plan, in the steps of `Cost`."""

    setup: float
    iteration: float
    growth: float
    """By which the mean work of an iteration rises with their number, as the basis grows."""
    iterations: float
    """What such a plan usually takes to gain eight digits."""

    def of(self, iterations: float) -> float:
        """Without the set-up."""
        return iterations * (self.iteration + iterations * self.growth)

    @property
    def total(self) -> float:
        return self.setup + self.of(self.iterations)


class Rate:
    """How many steps a plan has taken, and how many more it needs at its recent rate."""

    def __init__(self, patience: int):
        self.steps_left = math.inf
        self._patience = patience
        self._gains = [0.0]  # after each step, the logarithm of the plan's whole reduction
        self._before = 0.0  # that at the start of the cycle

    @property
    def steps(self) -> int:
        return len(self._gains) - 1

    def begin_cycle(self) -> None:
        self._before = self._gains[-1]

    def is_in_question(self, residual: Real, target: Real) -> bool:
        """Take note of a step, and say whether the plan is to be compared with the next. Both
        figures are relative to the start of the cycle."""
        gains, left = self._gains, float(residual)
        if not (0 < left < math.inf and float(target) > 0):
            return False
        gains.append(self._before - math.log(left))
        if (steps := len(gains) - 1) < self._patience:
            return False
        rate = (gains[-1] - gains[steps // 2]) / (steps - steps // 2)
        self.steps_left = min(math.log(left / float(target)) / max(rate, 1e-9), 1e6)
        return self.steps_left >= _SHORT

    def postpone(self) -> None:
        """The plan was found too slow, but may have to go on for lack of another."""
        self._patience = 2 * self.steps


def is_endless(steps_left: float) -> bool:
    return steps_left >= _ENDLESS


def has_proved_endless(steps: int, steps_left: float) -> bool:
    return is_endless(steps_left) and steps >= _FAIR_TRIAL * _ENDLESS


def is_outdone(current: Work, following: Work, steps: int, steps_left: float) -> bool:
    spent, instead = current.of(steps), following.total
    to_go = current.of(steps + steps_left) - spent
    if has_proved_endless(steps, steps_left):
        return True
    if spent > instead:  # the rate has kept promising too much
        return to_go > instead / 2
    return spent > _FAIR_TRIAL * instead and to_go > _CLEAR_GAIN * instead


def is_worth_trying_if_singular(current: Work, following: Work, steps: int) -> bool:
    """The next plan will fail too if the fault is the matrix's, so it must not cost much."""
    return following.total <= max(_CHEAP, _AFFORDABLE * (current.setup + current.of(steps + 1)))
