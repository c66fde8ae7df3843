"""Timing an action."""

import time
from collections.abc import Callable
from typing import Any


def least_time(
    action: Callable[[], Any], repeats: int = 3, wait: Callable[[], object] = lambda: None
) -> tuple[float, Any]:
    """The least seconds, and the last outcome. `wait` is a barrier, where several ranks act."""
    times = []
    for _ in range(repeats):
        wait()
        started = time.perf_counter()
        outcome = action()
        wait()
        times.append(time.perf_counter() - started)
    return min(times), outcome
