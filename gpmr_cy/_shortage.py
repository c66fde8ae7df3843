"""An error that says what to do, wherever in a public call the memory runs out."""

import functools
import traceback
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from . import _machine as machine

P = ParamSpec("P")
T = TypeVar("T")


def is_unexplained(error: MemoryError) -> bool:
    """Whether it comes straight from an allocation in NumPy, C or C++."""
    return not (text := str(error)) or text.startswith(("Unable to allocate", "std::bad_alloc"))


def explaining_shortage(activity: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def explained(*args: P.args, **kwargs: P.kwargs) -> T:
            try:
                return function(*args, **kwargs)
            except MemoryError as error:
                traceback.clear_frames(error.__traceback__)  # they hold the failed work's storage
                if not is_unexplained(error):
                    raise
            raise MemoryError(
                f"{activity} ran out of memory: it needs more than the "
                f"{machine.free_memory() >> 20} MiB that are free. Allow the process more memory"
            )

        return explained

    return decorate
