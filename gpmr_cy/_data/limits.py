"""The limits that a user puts on a piece of work, checked."""

import math
import numbers as abstract
from typing import Any

import numpy as np

from .._watch import Watch
from .._wording import argument


def check_count(value: Any, name: str, least: int) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")


def check_amount(value: Any, name: str) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, abstract.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if value < 0 or math.isnan(value):
        raise ValueError(f"{name} must be zero or more, not {value}")


def checked_watch(max_time: Any, progress: Any, threads: Any) -> Watch:
    """Its time runs from now."""
    check_amount(max_time, argument("max_time"))
    check_count(threads, argument("threads"), 1)
    return Watch.starting_now(max_time, progress, threads)
