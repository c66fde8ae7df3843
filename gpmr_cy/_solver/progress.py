"""A progress bar for the residual's way down to the tolerance."""

from .._data.numbers import log10, scientific
from .._types import Real


class ProgressBar:
    """Measures progress in digits gained, and writes to standard error."""

    def __init__(self, name: str, initial: Real, goal: Real):
        from tqdm import tqdm

        tqdm = type("tqdm", (tqdm,), {"monitor_interval": 0})  # no watchdog thread
        self._goal = goal
        self._top = log10(initial) if initial > goal else 0.0
        self._digits = self._top - log10(goal) if initial > goal else 0.0
        self._bar = tqdm(
            total=100, desc=name, miniters=0, bar_format="{l_bar}{bar}| {elapsed}{postfix}"
        )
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
