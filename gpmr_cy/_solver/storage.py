"""How long a cycle can be, and how much can be kept, given the memory."""

import numpy as np

from .._backends import Backend
from .._methods.method import AnyMethod
from .._wording import settings
from .options import Options

_ALWAYS_FREE = 2**25  # bytes that a basis may take without asking the system
_MEMORY_SHARE = 0.6  # of free memory, when max_memory is not given
_MOST_RECYCLED = 400  # vectors for `recycle=True`; choosing among more takes longer than a solve
_RECYCLED_BYTES = 2**30  # when max_memory is not given


def affordable_steps(method: AnyMethod, steps: int, budget: float | None) -> int:
    """At most `steps`, within `budget` bytes on every process."""
    backend = method.backend
    length = max(backend.team.gathered(sum(method.sizes)))
    fixed, step = (
        count * length * backend.itemsize
        for count in (method.fixed_vectors + method.vectors_per_step, method.vectors_per_step)
    )
    if budget is None:
        if step * min(steps, length) <= _ALWAYS_FREE:
            return steps
        budget = max(_MEMORY_SHARE * backend.free_memory(beside=method.nbytes), fixed + step)
    if budget < fixed + step:
        raise ValueError(
            f"{settings('max_memory', budget)} is too small: one step needs {fixed + step} bytes"
        )
    return steps if budget >= fixed + steps * step else int((budget - fixed) // step)


def affordable_items(
    backend: Backend, each: int, most: int, budget: float | None, beside: int = 0
) -> int:
    """How many things of `each` bytes fit, up to `most`, with so many bytes `beside` them."""
    if budget is None:
        if most * each <= _ALWAYS_FREE:
            return most
        budget = _MEMORY_SHARE * backend.free_memory(beside=0)
    return int(min(max(budget - beside, 0) / (each or 1), most))


def recyclable(backend: Backend, entries: int, options: Options) -> int:
    """The vectors that may be kept, with so many entries for each. Half the memory is left free."""
    asked = _MOST_RECYCLED if isinstance(options.recycle, bool | np.bool_) else int(options.recycle)
    budget = _RECYCLED_BYTES if options.max_memory is None else options.max_memory / 2
    each = max(backend.team.gathered(entries)) * backend.itemsize
    return affordable_items(backend, each, asked, budget)
