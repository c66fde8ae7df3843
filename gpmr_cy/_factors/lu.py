"""The form in which every factorisation is kept, and solves with part or all of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.arrays import rounded
from .._data.memo import Memo
from .._data.types import Array
from .._kernels import maps, panels


class SingularBlockError(np.linalg.LinAlgError):
    """A diagonal block has no inverse."""


@dataclass(frozen=True)
class Panels:
    """A lower triangular matrix as dense panels; `src/panels.pyx` gives the layout."""

    first_column: Array
    first_row: Array
    below: Array
    first_value: Array
    values: Array
    memo: Memo = field(default_factory=Memo)

    @classmethod
    def from_csc(cls, T: Any, row_scale: Array, conjugate: bool = False) -> "Panels":
        """Pack `diag(row_scale) @ T`, given the compressed columns of `T`."""
        layout = panels.find_panels(T.indptr, T.indices, maps.PANEL_WIDTH)
        values = np.zeros(layout[3][-1], T.dtype)
        panels.fill_panels(T.indptr, T.indices, T.data, row_scale, conjugate, *layout, values)
        packed = cls(*layout, values)
        diagonal = packed.diagonal_positions()
        with np.errstate(all="ignore"):  # the probe finds pivots that are too small
            values[diagonal] = 1 / values[diagonal]
        return packed

    @classmethod
    def identity(cls, size: int, dtype: Any) -> "Panels":
        none = np.zeros(1, np.int64)
        return cls(np.full(1, size, np.int32), none, np.empty(0, np.int32), none, np.empty(0, dtype))

    def diagonal_positions(self) -> Array:
        widths = np.diff(self.first_column)
        within = np.arange(widths.sum()) - np.repeat(self.first_column[:-1], widths)
        steps = np.repeat(widths + np.diff(self.first_row) + 1, widths)
        positions: Array = np.repeat(self.first_value[:-1], widths) + within * steps
        return positions

    def reach(self, rows: Array) -> Array:
        """The panels that take part in a solve whose right-hand side has only these rows."""
        if len(rows) == self.first_column[-1]:
            return np.arange(len(self.first_column) - 1, dtype=np.int32)
        reached = np.zeros(self.first_column[-1], np.uint8)
        reached[rows] = 1
        return panels.close_reach(self.first_column, self.first_row, self.below, reached)

    def part(self, rows: Array, dtype: Any) -> tuple[maps.Triangle, int]:
        """The reach of `rows` as a kernel, and its number of entries."""
        values = self.memo.get(dtype, lambda: rounded(self.values, dtype, "a factor"))
        active = self.reach(rows)
        kernel = maps.Triangle(
            self.first_column, self.first_row, self.below, self.first_value, values, active
        )
        return kernel, int((self.first_value[active + 1] - self.first_value[active]).sum())


@dataclass
class LU:
    """`M = lower @ upper^H`, once row and column `i` of `M` have moved to their positions."""

    lower: Panels
    upper: Panels
    row_position: Array
    column_position: Array
    strategy: str
    condition: float = 1.0
    """A lower bound on the condition number of the equilibrated block."""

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
        return SolvePlan(lower, upper, rows, columns, forward + backward)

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
    entries: int

    def kernel(self) -> maps.Solve:
        return maps.Solve(self.lower, self.upper, self.inputs, self.outputs)
