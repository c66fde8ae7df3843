"""Refusing factors that would not fit, with an error that says what to do."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import TypeVar

from .. import _machine as machine
from .._wording import phrase, solve_for

Error = TypeVar("Error", bound=Exception)


class FactorsTooLargeError(MemoryError):
    """Its message names the block, the size and a remedy."""


class _HopelessError(MemoryError):
    """With the bytes that are needed, and those that are free."""


def _amount(count: float) -> str:
    unit, size = ("GiB", count / 2**30) if count >= 2**30 else ("MiB", count / 2**20)
    return f"{size:.{int(size < 10)}f} {unit}"


def _error(names: list[str], cause: str) -> FactorsTooLargeError:
    solves = " and ".join(map(solve_for, names))
    remedy = phrase(
        f"an inexact {solves}, such as 'amg' or an incomplete factorisation; "
        "partition(C, strategy='plain') finds the blocks of a matrix without factorising them",
        f"an inexact {solves}, such as amg",
    )
    return FactorsTooLargeError(
        f"factorising {' and '.join(names)} {cause}. "
        f"Allow the process more memory, or give {remedy}"
    )


def check_roughly(count: int) -> None:
    """Before an analysis that could itself fill the memory: the factors take at least this."""
    if not machine.has_room(count // 2):
        raise _HopelessError(count, machine.free_memory())


def check(needs: Mapping[str, tuple[int, int]]) -> bool:
    """Raise unless the blocks fit in turn, and say whether they fit at once.

    `needs` has each block's bytes for its factors, and besides that while they are computed.
    """
    if machine.has_room(sum(map(sum, needs.values()))):
        return True
    factors, scratch = zip(*needs.values(), strict=True)
    if (in_turn := sum(factors) + max(scratch)) > (free := machine.free_memory()):
        sizes = " and ".join(f"{_amount(need[0])} for {name}" for name, need in needs.items())
        raise _error(
            list(needs),
            f"needs about {_amount(in_turn)} of memory, but {_amount(free)} are free: "
            f"the factors take {sizes}",
        )
    return False


@contextlib.contextmanager
def named(name: str, needs: tuple[int, int] | None = None) -> Iterator[None]:
    """Names the block if it is hopeless, or if memory runs out, as when many pivots are delayed."""
    try:
        yield
    except _HopelessError as error:
        count, free = map(_amount, error.args)
        raise _error([name], f"needs over {count} of memory, but {free} are free") from None
    except MemoryError:
        cause = f"ran out of memory while ordering it, with {_amount(machine.free_memory())} free"
        if needs:
            cause = f"ran out of memory: it needs over {_amount(sum(needs))}"
        raise _error([name], cause) from None


def without_frames(error: Error) -> Error:
    """To keep or to raise later. Its frames would hold on to all the storage of the failed work."""
    link: BaseException | None = error
    while link:
        link.__traceback__, link = None, link.__context__
    return error


@contextlib.contextmanager
def or_else(shortage: MemoryError) -> Iterator[None]:
    """For a way round a shortage. If that runs out of memory too, the first error says more."""
    try:
        yield
    except MemoryError:
        raise shortage from None


@contextlib.contextmanager
def while_splitting() -> Iterator[None]:
    """For memory that runs out before there are blocks to name."""
    try:
        yield
    except FactorsTooLargeError:
        raise
    except MemoryError as error:
        raise FactorsTooLargeError(
            f"splitting the matrix ran out of memory, with {_amount(machine.free_memory())} free, "
            "and factorising its blocks would need more still. Allow the process more memory"
        ) from error
