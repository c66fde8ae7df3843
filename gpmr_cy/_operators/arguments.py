"""From the arguments of `BlockOperator` to a set-up."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ParamSpec

from .. import _foreign as foreign
from .._backends import Resident
from .._blocks import Field, Given
from .._data import numbers
from .._data.coordinates import checked_coordinates
from .._data.functions import Operand, checked_operand, is_zero_block
from .._data.matrices import CsrMatrix
from .._data.vectors import checked_null_space
from .._teams import communicator, team_of
from .._warnings import warn_caller
from .couplings import Couplings
from .setup import Setup, solves_for

P = ParamSpec("P")


def checked_setup(
    blocks: tuple[Any, Any, Any, Any],
    shifts: tuple[Any, Any],
    solves: tuple[Any, Any],
    null_space: Any,
    thread_safe: bool,
    comm: Any,
    fields: Sequence[tuple[Field, ...]] = ((), ()),
    coordinates: Any = None,
) -> Setup:
    """`blocks` are `A, B, M, N`, and `fields` are those within `M` and `N`."""
    A, B, M, N = blocks
    team = team_of(comm := communicator(comm, B if is_zero_block(A) else A))
    with team.together():
        A, B = _checked_couplings(A, B, M, N, thread_safe)
        m, n = A.shape
        first = Given.checked("M", m, M, solves[0], thread_safe)
        second = Given.checked("N", n, N, solves[1], thread_safe)
        shifts = numbers.checked_scalar(shifts[0], "lam"), numbers.checked_scalar(shifts[1], "mu")
        null_vectors = checked_null_space(null_space, m + n)
        points = checked_coordinates(coordinates, m + n)
    halves = (None, None) if points is None else (points[:m], points[m:])
    given = [
        Given(
            replace(block, fields=own, points=half) if own or points is not None else block, solve
        ).agreed(team)
        for (block, solve), own, half in zip((first, second), fields, halves, strict=True)
    ]
    for their_shifts, count in team.gathered((shifts, len(null_vectors))):
        if their_shifts != shifts:
            raise ValueError("lam and mu must be the same on every rank")
        if count != len(null_vectors):
            raise ValueError("null_space must have as many vectors on every rank")
    return Setup(
        couplings := Couplings(Resident(A), Resident(B)),
        solves_for(couplings, given, shifts),
        (given[0].solve is not None, given[1].solve is not None),
        shifts,
        comm,
        thread_safe,
        on_device=any(map(foreign.is_on_device, (*blocks, *solves))),
        null_vectors=null_vectors,
    )


def updated_setup(
    old: Setup, blocks: tuple[Any, Any, Any, Any], shifts: tuple[Any, Any], solves: tuple[Any, Any]
) -> Setup:
    """A set-up with these parts changed, where None keeps one. It starts from the plan that has
    worked for the old one."""
    team = old.new_team()
    with team.together():
        given = [
            own.updated(matrix, solve, old.thread_safe)
            for own, matrix, solve in zip(old.given, blocks[2:], solves, strict=True)
        ]
    for side, block in enumerate(old.blocks):
        if any(team.gathered(given[side].block is not block)):
            given[side] = given[side].agreed(team)
    with team.together():
        new = old.with_values(blocks[:2], given).with_shifts(*shifts)
    if any(map(foreign.is_on_device, (*blocks, *solves))):
        new = replace(new, on_device=True)
    for key, plans in old.plans.built().items():
        if heir := plans.for_values(new):
            new.plans.put(key, heir)
    return new


def _checked_couplings(
    A: Any, B: Any, M: Any, N: Any, thread_safe: bool
) -> tuple[Operand, Operand]:
    """A zero one takes its shape from the other, or else from the diagonal blocks."""
    upper = None if is_zero_block(A) else checked_operand(A, "A", thread_safe)
    lower = None if is_zero_block(B) else checked_operand(B, "B", thread_safe)
    if upper:
        m, n = upper.shape
    elif lower:
        n, m = lower.shape
    elif any(block is None or is_zero_block(block) for block in (M, N)):
        raise ValueError("if A and B are both zero, M and N must be given, to tell the sizes")
    else:
        m, n = (checked_operand(X, name, thread_safe).shape[0] for X, name in ((M, "M"), (N, "N")))
    if lower and lower.shape != (n, m):
        raise ValueError(f"B must have shape {(n, m)} to match A, but has shape {lower.shape}")
    return upper or CsrMatrix.zero("A", (m, n)), lower or CsrMatrix.zero("B", (n, m))


def warning_of_none(init: Callable[P, None]) -> Callable[P, None]:
    """Only the call itself can tell a None that was passed from one that was left out."""
    names = list(inspect.signature(init).parameters)

    @functools.wraps(init)
    def checked(*args: P.args, **kwargs: P.kwargs) -> None:
        init(*args, **kwargs)
        given: dict[str, Any] = dict(zip(names, args, strict=False)) | kwargs
        for side, (name, other, shift) in enumerate((("M", "N", "lam"), ("N", "M", "mu"))):
            is_passed_none = name in given and given[name] is None and shift not in given
            has_matrix = given.get(other) is not None and not is_zero_block(given[other])
            if is_passed_none and has_matrix and given["self"].block_sizes[side]:
                solve = given.get(f"{name}_solve")
                meaning = "the identity" if solve is None else f"the inverse of {name}_solve"
                warn_caller(
                    f"{name}=None is {meaning} here, not a zero block as in scipy.sparse.bmat. "
                    f"For zero, pass {name}=0 or use BlockOperator.from_blocks; for {meaning}, "
                    f"leave {name} out or pass {shift}=1"
                )

    return checked
