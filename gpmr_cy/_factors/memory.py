"""Refusing factors that would not fit, with an error that says what to do."""

import contextlib
from collections.abc import Iterator, Mapping

from .. import _machine as machine
from .factorize import Draft

_ALWAYS_FREE = 2**24  # bytes that are not worth asking the system about


class FactorsTooLargeError(MemoryError):
    """Its message names the block, the size and a remedy."""


def _amount(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"


def _error(names: list[str], cause: str) -> FactorsTooLargeError:
    solves = " and ".join(f"{name}_solve" for name in names)
    return FactorsTooLargeError(
        f"factorising {' and '.join(names)} {cause}. Allow the process more memory, or give "
        f"BlockOperator an inexact {solves}, such as multigrid or an incomplete factorisation; "
        "partition(C, strategy='plain') finds the blocks of a matrix without factorising them"
    )


def check(needs: Mapping[str, tuple[int, int]]) -> bool:
    """Raise unless the blocks fit in turn, and say whether they fit at once.

    `needs` has each block's bytes for its factors, and besides that while they are computed.
    """
    if (at_once := sum(map(sum, needs.values()))) <= _ALWAYS_FREE:
        return True
    factors, scratch = zip(*needs.values(), strict=True)
    if (in_turn := sum(factors) + max(scratch)) > (free := machine.free_memory()):
        sizes = " and ".join(f"{_amount(need[0])} for {name}" for name, need in needs.items())
        raise _error(
            list(needs),
            f"needs about {_amount(in_turn)} of memory, but {_amount(free)} are free: "
            f"the factors take {sizes}",
        )
    return at_once <= free


@contextlib.contextmanager
def named(name: str, draft: Draft | None = None) -> Iterator[None]:
    """For memory that runs out all the same, as it can when many pivots are delayed."""
    try:
        yield
    except MemoryError:
        cause = f"ran out of memory while ordering it, with {_amount(machine.free_memory())} free"
        if draft:
            cause = f"ran out of memory: it needs over {_amount(sum(draft.bytes_needed))}"
        raise _error([name], cause) from None
