"""Keeping a solve clear of subnormal numbers, on a backend that takes them for zero.

A tiny right-hand side would seem to be zero there, and so would a tiny residual. It is multiplied
by a power of two, which is exact, and the solution is divided by it on the host.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._backends import Backend
from .._data.arrays import OutOfRangeError, rounded
from .._data.matrices import Matrix
from .._data.numbers import to_native
from .._data.vectors import Input
from .._operators.setup import Setup
from .._types import Vector
from .._wording import the_precision
from .columns import Column

_ROOM = 3  # powers of eps above the smallest number: for a residual, its errors, and uneven entries


def magnified(column: Column, setup: Setup, backend: Backend) -> Column:
    """The column itself, unless its right-hand side or its solution would be too small."""
    if not backend.smallest:
        return column
    lightest, heaviest = _row_sizes(setup, backend)
    safe = backend.smallest / backend.eps**_ROOM * max(heaviest, heaviest / lightest, 1)
    halves = column.b, column.c
    if max(_largest(half, backend) for half in halves) >= safe:
        return column
    on_host = (rounded(foreign.on_host(half.array), backend.dtype, half.name) for half in halves)
    if not 0 < (size := max(float(abs(half).max(initial=0)) for half in on_host)) < safe:
        return column
    # The right-hand side and the solution then lie on either side of one.
    factor = 2.0 ** round(math.log2(max((heaviest * lightest) ** 0.25 / size, 1)))
    b, c, x0, y0 = (v and _times(v, factor, backend) for v in (*halves, column.x0, column.y0))
    assert b and c
    return Column(b, c, x0, y0, factor)


def reduced(vector: Vector, factor: float, backend: Backend) -> Any:
    """The array that the user gets, from a vector that is so much larger."""
    return backend.export(backend.load(_divided(vector, factor, backend), "the solution"))


def round_as_reduced(vector: Vector, factor: float, backend: Backend) -> None:
    """Drop the digits that it will lose as a subnormal number, so that they prove nothing."""
    kept = _divided(vector, factor, backend).astype(np.result_type(backend.dtype, float)) * factor
    backend.assign(vector, backend.load(kept.astype(backend.dtype), "the solution"))


def _divided(vector: Vector, factor: float, backend: Backend) -> Any:
    with np.errstate(under="ignore"):
        return (backend.on_host(vector) / np.array([factor])).astype(backend.dtype)


def _largest(vector: Input, backend: Backend) -> float:
    """That of a device array is found there, and so is zero if all its entries are subnormal."""
    if vector.is_on_device:
        return float(backend.measured(backend.load(vector.array, vector.name)).largest())
    return float(abs(rounded(vector.array, backend.dtype, vector.name)).max(initial=0))


def _times(vector: Input, factor: float, backend: Backend) -> Input:
    array = rounded(foreign.on_host(vector.array), backend.dtype, vector.name)
    return replace(vector, array=rounded(array * np.array([factor]), backend.dtype, vector.name))


def _row_sizes(setup: Setup, backend: Backend) -> tuple[float, float]:
    """About those of the lightest and the heaviest row, as far as the entries tell.

    It raises if the backend would lose entries that matter in their rows.
    """
    extremes = []
    for block, coupling, shift, size in zip(
        setup.blocks, setup.couplings.products, setup.shifts, setup.sizes, strict=True
    ):
        weight, rows = abs(to_native(shift)), np.zeros(1)
        for part, factor in ((block.resident, weight), (coupling, 1)):
            sizes = part and part.row_sizes()
            rows = rows + factor * (sizes.values * sizes.unit if sizes else part is None)
        if not (size and len(rows := rows[rows > 0])):
            continue
        extremes += [float(rows.min()), float(rows.max())]
        parts = (X.values for X in (block.matrix, coupling.operand) if isinstance(X, Matrix))
        entries = map(abs, chain([np.array(weight)], parts))
        is_light = rows.min() < backend.smallest / backend.eps
        if is_light and any(np.any((x > 0) & (x < backend.smallest)) for x in entries):
            raise OutOfRangeError(
                f"the rows of {block.name} have entries below {backend.smallest:.1e}, which the "
                f"{backend.name} backend takes for zero; scale them or raise {the_precision()}"
            )
    return min(extremes, default=1), max(extremes, default=1)
