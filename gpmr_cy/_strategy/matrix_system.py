"""From a whole matrix, its fields and their solves to a system of two halves."""

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._blocks import BlockFeatures, FieldSplit, Specification
from .._blocks.block import MOST_NESTED
from .._blocks.given import checked_specification
from .._data import cutting
from .._data.arrays import OutOfRangeError, all_zero
from .._data.functions import Function, Operand, checked_operand, is_zero_block
from .._data.matrices import CsrMatrix, Matrix
from .._data.vectors import checked_null_space
from .._operators.arguments import checked_setup
from .._operators.setup import Setup
from .._operators.whole import undivided
from .._partition.splits import first_field
from .._types import Array
from .field_order import in_two_halves, on_one_mesh
from .grouping import Grouping, by_label, checked_fields, checked_solves
from .kinds import gains_from_fields, may_gain_from_fields

_LISTS = list, tuple, np.ndarray


def check_square(shape: tuple[int, int], name: str) -> None:
    if shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be square and not empty, but has shape {shape}")


def check_entries(K: Operand, fields: int, given_solves: int) -> None:
    if isinstance(K, Function) and not fields == given_solves <= 2:
        raise TypeError(
            "K is an operator, which has no entries to choose solves from: give solves, with one "
            "of your own for each of at most two fields"
        )


def grouped(
    K: Operand, fields: Any, solves: Any, null_space: Any, points: Array | None, adapts: bool
) -> tuple[Grouping, Setup]:
    size = K.shape[0]
    members = {0: slice(0, size)} if fields is None else checked_fields(fields, size)
    given = checked_solves(solves, list(members))
    members = {label: own for label, own in members.items() if cutting.count_of(own)}
    wanted = {
        label: checked_specification(
            given[label], f"solves[{label!r}]", cutting.count_of(own), False, False
        )
        for label, own in members.items()
    }
    check_entries(K, len(members), sum(solve is not None for solve in wanted.values()))
    grouping = grouping_for(K, members, wanted, adapts)
    return grouping, _setup(
        K, grouping, [wanted[label] for label in grouping.labels], null_space, points
    )


def grouping_for(
    K: Operand,
    members: Mapping[Hashable, cutting.Unknowns],
    solves: Mapping[Hashable, Specification | None],
    adapts: bool,
) -> Grouping:
    """From the entries, unless the user's solves are meant for the user's order."""
    if len(members) <= 2:
        return Grouping(members)
    assert isinstance(K, Matrix)
    given = {label: solve for label, solve in solves.items() if solve}
    is_free = (
        adapts and len(members) <= MOST_NESTED and not any(s.is_complement for s in given.values())
    )
    if is_free:
        with contextlib.suppress(OutOfRangeError):
            first, second = in_two_halves(K.as_scipy(), members)
            if first and not any(label in given for label in second):
                return Grouping(members, [*first, *second], len(second))
    can_lead = (
        label
        for label, own in members.items()
        if not (label in given and given[label].is_complement)
        and not all_zero(cutting.part_of(K, own, own, "a field").values)
    )
    leader = next(can_lead, None)
    return Grouping(members, sorted(members, key=lambda label: label != leader))


def with_found_fields(setup: Setup, null_space: Any) -> tuple[Grouping, Setup] | None:
    """For a system of one field: the fields that its entries show, if a plan by those is likely to
    beat a bisection."""
    K = (block := setup.blocks[0]).entries
    try:
        if not may_gain_from_fields(whole := BlockFeatures(block)):
            return None
        first = first_field(block.traits)
        first = on_one_mesh(block.traits.matrix) if first is None else first
        if (labels := block.traits.core.hidden_fields if first is None else ~first) is None:
            return None
        members = by_label(labels)
        grouping = grouping_for(K, members, {}, adapts=True)
        found = _setup(K, grouping, [None] * len(members), null_space, block.points)
        is_suited = gains_from_fields(whole, BlockFeatures(found.blocks[0]))
        return (grouping, found) if is_suited else None
    except OutOfRangeError:
        return None


def _setup(
    K: Operand,
    grouping: Grouping,
    solves: Sequence[Specification | None],
    null_space: Any,
    points: Array | None,
) -> Setup:
    vectors = [vector.array for vector in checked_null_space(null_space, grouping.size)]
    vectors = vectors if grouping.order is None else [vector[grouping.order] for vector in vectors]
    points = points if points is None or grouping.order is None else points[grouping.order]
    if len(solves) == 1:
        if solves[0] and solves[0].is_complement:
            raise ValueError(f"{solves[0].keyword!r} needs two fields, but the matrix has one")
        K = K.owned() if isinstance(K, Matrix) else K
        return undivided(K, solves[0], null_space=vectors, coordinates=points)
    first, *others = leading = grouping.in_halves(solves)[0]
    if any(leading) and len(leading) > MOST_NESTED:
        raise ValueError(f"solves can be given for at most {MOST_NESTED + 1} fields, or the last")
    for solve in others if any(leading) else ():
        first = FieldSplit(first, solve)
    blocks = cutting.cut(K, grouping.halves)
    parts = blocks["A"], blocks["B"], blocks["M"], blocks["N"]
    return checked_setup(
        parts, (1, 1), (first, solves[-1]), vectors, False, None, grouping.fields, points
    )


def assembled(rows: Any) -> tuple[Matrix, list[int]]:
    """The matrix of a square table of blocks, and the sizes of its fields."""
    is_table = isinstance(rows, _LISTS) and all(isinstance(row, _LISTS) for row in rows)
    table = [list(row) for row in rows] if is_table else []
    if not table or any(len(row) != len(table) for row in table):
        raise ValueError("rows must be a square table of blocks, with None for a zero block")
    blocks, sizes = dict[tuple[int, int], CsrMatrix](), dict[int, int]()
    for i, j in np.ndindex(len(table), len(table)):
        if table[i][j] is None or is_zero_block(table[i][j]):
            continue
        block = checked_operand(table[i][j], name := f"rows[{i}][{j}]", thread_safe=False)
        if isinstance(block, Function):
            raise TypeError(f"{name} is an operator; for blocks without entries, use BlockOperator")
        shape = sizes.setdefault(i, block.shape[0]), sizes.setdefault(j, block.shape[1])
        if block.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, but has shape {block.shape}")
        blocks[i, j] = block.to_csr()
    if missing := [i for i in range(len(table)) if i not in sizes]:
        raise ValueError(f"row and column {missing[0]} have no block, so their size is unknown")
    lengths = [sizes[i] for i in range(len(table))]
    return CsrMatrix.from_blocks("K", blocks, lengths), lengths
