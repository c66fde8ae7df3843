"""A progress bar for the residual's way down to the tolerance."""

from .._data.numbers import log10, scientific
from .._types import Real
from .._watch import new_bar


class ProgressBar:
    """Measures progress in digits gained, and writes to standard error."""

    def __init__(self, name: str, initial: Real, goal: Real):
        self._goal = goal
        self._top = log10(initial) if initial > goal else 0.0
        self._digits = self._top - log10(goal) if initial > goal else 0.0
        self._bar = new_bar(f"iterating with {name}", 100)
        self.update(0, initial)

    def update(self, iteration: int, norm: Real) -> None:
        share = 1.0
        if norm > self._goal:
            share = (self._top - log10(norm)) / self._digits if self._digits else 0.0
        text = f"iteration {iteration}, residual {scientific(norm)}, goal {scientific(self._goal)}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(max(0, int(100 * share)) - self._bar.n)

    def close(self) -> None:
        self._bar.close()
