"""The steps of GPMR in compiled code, ahead of the method, which then only takes note of them.

One call takes no more than a few milliseconds, so time limits and Ctrl-C are heard between calls.
A cycle whose steps have grown so long that the interpreter no longer matters goes on in Python.
"""

from typing import Any

from .._backends import CpuBackend
from .._backends.compiled import CompiledMap
from .._kernels import cycle
from .._types import Real, Scalar
from .least_squares import LeastSquares
from .process import Process

_WORK = 1e7  # multiply-adds in one call
_FEWEST_STEPS, _MOST_STEPS = 4, 32
_RESERVED = 2**17  # entries of a basis that are allocated for one call


def is_compiled(process: Process) -> bool:
    """A subclass of the backend may have changed what a step does."""
    first, second = process.maps
    are_compiled = isinstance(first, CompiledMap) and isinstance(second, CompiledMap)
    return are_compiled and type(process.backend) is CpuBackend


def run_ahead(
    process: Process, S: LeastSquares, shifts: tuple[Scalar, Scalar], target: Real, most: int
) -> bool:
    """Take up to `most` steps, until the residual is within `target`. False if that would gain
    nothing, now or later in the cycle."""
    sides: list[tuple[Any, Any, float, int]] = []
    work, longest, largest = 1.0, 1, 0
    for basis, f, columns in zip(process.bases, process.maps, process.columns, strict=True):
        assert isinstance(f, CompiledMap)
        if basis.prefers_blocks(f.work):
            return False
        sides.append((basis, f.kernel, f.work, len(columns)))
        work += f.work + 3 * (basis.size + _FEWEST_STEPS) * basis.length
        longest, largest = max(longest, basis.length), max(largest, basis.size)
    if (affordable := min(int(_WORK / work), _RESERVED // longest)) < _FEWEST_STEPS:
        return False
    most = min(most, affordable, _MOST_STEPS)
    for basis in process.bases:
        basis.reserve(min(basis.size + most, basis.limit, basis.length + 1), is_used=False)
    storage = S.storage(2 * most, 2 * (largest + most + 1))
    steps, norms, *state = cycle.run(
        sides, shifts, storage, S.negligible, target, most, process.backend.threads
    )
    process.adopt(steps)
    S.expect(norms, *state)
    return bool(steps)
