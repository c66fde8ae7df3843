"""The form in which every factorisation is kept, and solves with part or all of it."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from .._cache import Cache
from .._data.arrays import offsets, ranges, rounded
from .._kernels import maps, panels
from .._types import Array
from .natural_sizes import NaturalSizes


class SingularBlockError(np.linalg.LinAlgError, ValueError):
    """A diagonal block has no inverse. In older NumPy the first base is no `ValueError`."""


@dataclass(frozen=True)
class Panels:
    """A lower triangular matrix as dense panels; `src/panels.pyx` gives the layout."""

    first_column: Array
    first_row: Array
    below: Array
    first_value: Array
    values: Array
    rounded_values: Cache[np.dtype[Any], Array] = field(default_factory=Cache)

    @classmethod
    def from_csc(cls, T: Any, conjugate: bool = False) -> "Panels":
        """Pack `T`, given its compressed columns."""
        layout = panels.find_panels(T.indptr, T.indices)
        values = np.zeros(layout[3][-1], T.dtype)
        panels.fill_panels(T.indptr, T.indices, T.data, conjugate, *layout, values)
        packed = cls(*layout, values)
        packed._invert(T.diagonal().conj() if conjugate else T.diagonal())
        return packed

    @classmethod
    def from_dense(cls, T: Array, diagonal: Array) -> "Panels":
        """Pack the part of `T` under the diagonal, with this `diagonal`."""
        n = len(T)
        bounds = np.append(np.arange(0, n, maps.PANEL_WIDTH), n).astype(np.int32)
        blocks = [T[left:, left:right].ravel("F") for left, right in pairwise(bounds)]
        packed = cls(
            bounds,
            offsets(n - bounds[1:]),
            np.concatenate([np.arange(right, n, dtype=np.int32) for right in bounds[1:]]),
            offsets(np.array([len(block) for block in blocks])),
            np.concatenate(blocks),
        )
        packed._invert(diagonal)
        return packed

    @classmethod
    def identity(cls, size: int, dtype: Any) -> "Panels":
        none = np.zeros(1, np.int64)
        return cls(
            np.full(1, size, np.int32), none, np.empty(0, np.int32), none, np.empty(0, dtype)
        )

    def _invert(self, diagonal: Array) -> None:
        widths = np.diff(self.first_column)
        within = np.arange(widths.sum()) - np.repeat(self.first_column[:-1], widths)
        steps = np.repeat(widths + np.diff(self.first_row) + 1, widths)
        with np.errstate(all="ignore"):  # the probe finds pivots that are too small
            self.values[np.repeat(self.first_value[:-1], widths) + within * steps] = 1 / diagonal

    def reach(self, rows: Array) -> Array:
        """The panels that take part in a solve whose right-hand side has only these rows."""
        if len(rows) == self.first_column[-1]:
            return np.arange(len(self.first_column) - 1, dtype=np.int32)
        reached = np.zeros(self.first_column[-1], np.uint8)
        reached[rows] = 1
        return panels.close_reach(self.first_column, self.first_row, self.below, reached)

    def to_sparse(self, active: Array) -> tuple[Any, Array, Array]:
        """Of these panels: the entries under the diagonal, the inverted diagonal, the columns."""
        n, left = self.first_column[-1], self.first_column[active]
        widths, heights = self.first_column[active + 1] - left, np.diff(self.first_row)[active]
        used, panel = ranges(left, widths), np.repeat(np.arange(len(active)), widths)
        within = used - left[panel]
        diagonal = self.first_value[active][panel] + within * ((widths + heights)[panel] + 1)
        pieces = np.column_stack([widths[panel] - 1 - within, heights[panel]])
        starts = np.column_stack([used + 1, n + self.first_row[active][panel]])
        rows = np.append(np.arange(n), self.below)[ranges(starts.ravel(), pieces.ravel())]
        counts, inverse = np.zeros(n, np.int64), np.ones(n, self.values.dtype)
        counts[used], inverse[used] = pieces.sum(axis=1), self.values[diagonal]
        values = self.values[ranges(diagonal + 1, counts[used])]
        strict = scipy.sparse.csc_array((values, rows, offsets(counts)), (n, n))
        strict.eliminate_zeros()
        return strict, inverse, used

    def part(self, rows: Array, dtype: Any) -> tuple[maps.Triangle, int]:
        """The reach of `rows` as a kernel, and its number of entries."""
        values = self.rounded_values.get(dtype, lambda: rounded(self.values, dtype, "a factor"))
        active = self.reach(rows)
        kernel = maps.Triangle(
            self.first_column, self.first_row, self.below, self.first_value, values, active
        )
        return kernel, int((self.first_value[active + 1] - self.first_value[active]).sum())


@dataclass
class LU:
    """`M = lower @ upper^H`, once each row and column of `M` is scaled and in its position."""

    lower: Panels
    upper: Panels
    row_position: Array
    column_position: Array
    row_scale: Array
    column_scale: Array
    strategy: str
    condition: float = 1.0
    """A lower bound on the condition number of the equilibrated block."""
    natural_sizes: NaturalSizes | None = None

    def __post_init__(self) -> None:
        self.row_position = self.row_position.astype(np.int32)
        self.column_position = self.column_position.astype(np.int32)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.lower.values.dtype

    def plan(self, dtype: Any, inputs: Array | slice, outputs: Array | slice) -> "SolvePlan":
        """Prepare `inv(M)[outputs, inputs]`."""
        rows, columns = self.row_position[inputs], self.column_position[outputs]
        lower, forward = self.lower.part(rows, dtype)
        upper, backward = self.upper.part(columns, dtype)
        scales = self.row_scale[inputs], self.column_scale[outputs]
        return SolvePlan(lower, upper, rows, columns, scales, forward + backward)

    def solve(self, rhs: Array) -> Array:
        rhs = np.ascontiguousarray(rhs, np.result_type(self.dtype, rhs.dtype))
        solution = np.empty_like(rhs)
        maps.apply(self.plan(rhs.dtype, slice(None), slice(None)).kernel(), rhs, solution, 1)
        return solution


@dataclass(frozen=True)
class SolvePlan:
    """What threads can share of a solve; each takes a `kernel` with its own scratch."""

    lower: maps.Triangle
    upper: maps.Triangle
    inputs: Array
    outputs: Array
    scales: tuple[Array, Array]
    entries: int

    def kernel(self) -> maps.Solve:
        return maps.Solve(self.lower, self.upper, self.inputs, self.outputs, *self.scales)
