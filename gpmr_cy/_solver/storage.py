"""How long a cycle can be, given the memory."""

from .._methods.method import AnyMethod

_ALWAYS_FREE = 2**25  # bytes that a basis may take without asking the system
_MEMORY_SHARE = 0.6  # of free memory, when max_memory is not given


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
        raise ValueError(f"max_memory={budget} is too small: one step needs {fixed + step} bytes")
    return steps if budget >= fixed + steps * step else int((budget - fixed) // step)
