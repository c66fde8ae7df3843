"""The form in which every factorisation is kept, and solves with part or all of it."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._cache import Cache, lazy
from .._data.arrays import offsets, ranges, rounded
from .._data.matrices import Matrix, checked_matrix
from .._kernels import magnitudes, maps, panels, residuals, vectors
from .._types import Array

SHARED_ENTRIES = 100_000  # a solve that reads fewer is not worth sharing among threads
_SHORT_PROBE = 4096
_TINY_PIVOT = 1e-10  # the rounding errors of a large matrix can add up to a hundredth of this
_NEGLIGIBLE_PIVOT = 1e-18  # it would blow the rounding errors of a load up into a huge solution
_GROWN_PIVOT = 1e4  # with smaller ones, the backward error is about 1e-12 at most


class SingularBlockError(np.linalg.LinAlgError, ValueError):
    """A diagonal block has no inverse. In older NumPy the first base is no `ValueError`."""


class Symmetry(IntEnum):
    """As in `src/scalars.pxd`."""

    GENERAL = 0
    SYMMETRIC = 1
    HERMITIAN = 2


@dataclass(frozen=True)
class Panels:
    """A lower triangular matrix as dense panels; `src/panels.pyx` gives the layout."""

    first_column: Array
    first_row: Array
    below: Array
    first_value: Array
    values: Array
    first_panel: Array
    """Of each task."""
    first_task: Array
    """Of each wave."""
    first_slot: Array
    shared_rows: Array
    rounded_values: Cache[np.dtype[Any], Array] = field(default_factory=Cache)
    _whole_parts: "Cache[np.dtype[Any], Reach]" = field(init=False, default_factory=Cache)

    @classmethod
    def in_tasks(cls, layout: Sequence[Array], values: Array, *tasks: Array) -> "Panels":
        """`layout` is the first four fields, and `tasks` the next two; by default there is one."""
        first_column, first_row, below, first_value = layout
        first_panel, first_task = tasks or np.array([[0, len(first_column) - 1], [0, 1]], np.int32)
        slots = panels.give_slots(first_panel, first_column, first_row, below)
        return cls(
            first_column, first_row, below, first_value, values, first_panel, first_task, *slots
        )

    @classmethod
    def from_csc(cls, T: Any) -> "Panels":
        """Pack `T`, given its compressed columns."""
        layout = panels.find_panels(T.indptr, T.indices)
        values = np.zeros(layout[3][-1], T.dtype)
        panels.fill_panels(T.indptr, T.indices, T.data, *layout, values)
        packed = cls.in_tasks(layout, values)
        packed._invert(T.diagonal())
        return packed

    @classmethod
    def identity(cls, size: int, dtype: Any) -> "Panels":
        none = np.zeros(1, np.int64)
        layout = np.full(1, size, np.int32), none, np.empty(0, np.int32), none
        return cls.in_tasks(layout, np.empty(0, dtype))

    @property
    def size(self) -> int:
        return int(self.first_column[-1])

    def diagonal_places(self) -> Array:
        return panels.diagonal_places(self.first_column, self.first_row, self.first_value)

    def inverted_diagonal(self) -> Array:
        return self.values.take(self.diagonal_places())

    def _invert(self, diagonal: Array) -> None:
        with np.errstate(all="ignore"):  # the probe finds pivots that are too small
            self.values[self.diagonal_places()] = 1 / diagonal

    def reach(self, rows: Array) -> Array:
        """The panels that take part in a solve whose right-hand side has only these rows."""
        if len(rows) == self.first_column[-1]:
            return np.arange(len(self.first_column) - 1, dtype=np.int32)
        reached = np.zeros(self.first_column[-1], np.uint8)
        reached[rows] = 1
        return panels.close_reach(
            self.first_column, self.first_row, self.below, self.shared_rows, reached
        )

    def reached_columns(self, rows: Array) -> Array:
        """Those of the panels that these rows reach, and the rows themselves."""
        is_reached = np.zeros(self.size, np.uint8)
        is_reached[rows] = 1
        is_active = np.zeros(len(self.first_column) - 1, np.uint8)
        is_active[self.reach(rows)] = 1
        first = self.first_column
        is_reached[first[0] :] |= is_active.repeat(first[1:] - first[:-1])
        return is_reached.nonzero()[0]

    def to_sparse(self, active: Array) -> tuple[Any, Array, Array]:
        """Of these panels: the entries under the diagonal, the inverted diagonal, the columns."""
        n, left = self.first_column[-1], self.first_column[active]
        widths, heights = self.first_column[active + 1] - left, np.diff(self.first_row)[active]
        used, panel = ranges(left, widths), np.repeat(np.arange(len(active)), widths)
        within = used - left[panel]
        diagonal = self.first_value[active][panel] + within * ((widths + heights)[panel] + 1)
        pieces = np.column_stack([widths[panel] - 1 - within, heights[panel]])
        starts = np.column_stack([used + 1, n + self.first_row[active][panel]])
        below = np.append(np.arange(n), self.shared_rows)[self.below]
        rows = np.append(np.arange(n), below)[ranges(starts.ravel(), pieces.ravel())]
        counts, inverse = np.zeros(n, np.int64), np.ones(n, self.values.dtype)
        counts[used], inverse[used] = pieces.sum(axis=1), self.values[diagonal]
        values = self.values[ranges(diagonal + 1, counts[used])]
        strict = scipy.sparse.csc_array((values, rows, offsets(counts)), (n, n))
        strict.eliminate_zeros()
        return strict, inverse, used

    def part(self, rows: Array, dtype: Any) -> "Reach":
        """The reach of `rows`. Those that are always the same are worked out once."""
        if len(rows) == self.size or not len(self.values):
            return self._whole_parts.get(dtype, lambda: self._part(rows, dtype))
        return self._part(rows, dtype)

    def _part(self, rows: Array, dtype: Any) -> "Reach":
        values = self.rounded_values.get(dtype, lambda: rounded(self.values, dtype, "a factor"))
        active = self.reach(rows)
        layout = self.first_column, self.first_row, self.first_panel, self.first_task
        first_active, is_busy, entries = panels.survey_reach(*layout, active, SHARED_ENTRIES // 4)
        return Reach(maps.Triangle(self, values, active, first_active, is_busy), entries)


class Reach(NamedTuple):
    kernel: maps.Triangle
    entries: int


@dataclass(frozen=True)
class Triangles:
    """`lower @ upper^H`, once each row and column is in its position.

    With a symmetry, the two are one `L`, and the product is `L D L^H` or `L D L^T`.
    """

    lower: Panels
    upper: Panels
    row_position: Array
    column_position: Array
    symmetry: Symmetry = Symmetry.GENERAL
    middle: Array | None = None
    """The diagonal and the subdiagonal of the inverse of `D`, with blocks of order 1 or 2."""
    is_conjugated: bool = False
    """Whether the matrix is the conjugate of that product."""

    def middle_matrix(self) -> Matrix | None:
        if self.middle is None:
            return None
        diagonal, below = self.middle[0], self.middle[1, :-1]
        above = below.conj() if self.symmetry is Symmetry.HERMITIAN else below
        bands = np.array([np.append(below, 0), diagonal, np.append(0, above)])
        inverse = scipy.sparse.dia_array((bands, (-1, 0, 1)), (len(diagonal),) * 2)
        return checked_matrix(inverse.conj() if self.is_conjugated else inverse, "a factor")


class Pivots(NamedTuple):
    """What they show, in the scales that bring the largest entries of the matrix near one."""

    zeros: int
    tiny: int
    """Those that may be the rounding errors of a zero."""
    has_negligible: bool
    """Whether one of those is far below even rounding errors."""
    have_grown: bool


def probe(size: int) -> Array:
    """A random right-hand side, which is always the same."""
    return _short_probe()[:size] if size <= _SHORT_PROBE else _random(size)


def _random(size: int) -> Array:
    return np.random.default_rng(0).uniform(-1, 1, size)


@functools.cache
def _short_probe() -> Array:
    """Seeding a generator takes longer than a small solve."""
    (values := _random(_SHORT_PROBE)).flags.writeable = False
    return values


@dataclass
class Factors:
    """The factors of a matrix whose rows and columns have been scaled."""

    triangles: Triangles
    row_scale: Array
    column_scale: Array
    strategy: str
    units: tuple[Array, Array] | None = None
    """The scales that equilibrate the rows and the columns, if they differ from those."""
    is_stable: bool = True
    """False if pivots were forced or dropped, so that only refinement makes a solution accurate."""
    _whole: Cache[np.dtype[Any], "SolvePlan"] = field(default_factory=Cache)
    _middles: Cache[np.dtype[Any], Array] = field(default_factory=Cache)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.triangles.lower.values.dtype

    @property
    def entries(self) -> int:
        """In one triangle."""
        return self.triangles.lower.values.size

    @property
    def equilibration(self) -> tuple[Array, Array]:
        return self.units or (self.row_scale, self.column_scale)

    @lazy
    def response(self) -> Array:
        """The solution for `probe`, with each entry in the size of its row."""
        rows = self.equilibration[0]
        with np.errstate(all="ignore"):
            return self.solve(probe(len(rows)) / rows, watch.current().threads)

    @lazy
    def condition(self) -> float:
        """A lower bound on the condition number of the equilibrated matrix."""
        columns = self.equilibration[1]
        with np.errstate(all="ignore"):
            sizes = abs(self.response) / columns
        if self.pivots.zeros or not vectors.are_finite(sizes):
            return math.inf
        return residuals.largest(sizes) / residuals.largest(probe(len(columns)))

    @lazy
    def pivots(self) -> Pivots:
        limits = 1 / _TINY_PIVOT, 1 / _GROWN_PIVOT
        zeros, tiny, grown, largest = magnitudes.count_pivots(self._inverted_pivots(), *limits)
        return Pivots(zeros, tiny, largest > 1 / _NEGLIGIBLE_PIVOT, grown > 0)

    def _inverted_pivots(self) -> Array:
        """Their sizes; with a symmetry, the largest entry in each row of the inverse of `D`."""
        if (middle := self.triangles.middle) is None:
            return np.asarray(abs(self.triangles.upper.inverted_diagonal()))
        inverses, beside = abs(middle)
        np.maximum(inverses[1:], beside[:-1], out=inverses[1:])
        return np.asarray(np.maximum(inverses, beside, out=inverses))

    def without_negligible_pivots(self) -> "Factors":
        """They become zeros, whose unknowns a solve sets to zero. It takes over the panels."""
        own, is_lost = self.triangles, self._inverted_pivots() > 1 / _NEGLIGIBLE_PIVOT
        if own.middle is None:
            own.upper.values[own.upper.diagonal_places()[is_lost]] = 0
        else:
            own.middle[:, is_lost] = 0
        return Factors(own, self.row_scale, self.column_scale, self.strategy, self.units, False)

    def transposed(self, conjugate: bool) -> "Factors":
        """On the same panels. Swapping the triangles gives the adjoint, except of `L D L^T`."""
        own = self.triangles
        flips = self.dtype.kind == "c" and conjugate == (own.symmetry is Symmetry.SYMMETRIC)
        swapped = Triangles(
            *(own.upper, own.lower, own.column_position, own.row_position),
            *(own.symmetry, own.middle, own.is_conjugated != flips),
        )
        units = self.units and (self.units[1], self.units[0])
        scales = self.column_scale, self.row_scale
        return Factors(swapped, *scales, self.strategy, units, self.is_stable)

    @lazy
    def halves(self) -> tuple["Factors", "Factors"]:
        """The forward solve and the backward one. Between them, unknowns are in their positions."""
        own, size = self.triangles, len(self.row_scale)
        identity, same = Panels.identity(size, self.dtype), np.arange(size, dtype=np.int32)
        forward, ones = replace(own, upper=identity, column_position=same), np.ones(size)
        is_conjugated = own.is_conjugated != (own.symmetry is Symmetry.SYMMETRIC)
        backward = Triangles(
            identity, own.upper, same, own.column_position, is_conjugated=is_conjugated
        )
        return (
            Factors(forward, self.row_scale, ones, self.strategy),
            Factors(backward, ones, self.column_scale, self.strategy),
        )

    def plan(self, dtype: Any, inputs: Array | slice, outputs: Array | slice) -> "SolvePlan":
        """Prepare `inv(M)[outputs, inputs]`. A slice is everything."""
        if isinstance(inputs, slice) and isinstance(outputs, slice):
            return self._whole.get(np.dtype(dtype), lambda: self._plan(dtype, inputs, outputs))
        return self._plan(dtype, inputs, outputs)

    def _plan(self, dtype: Any, inputs: Array | slice, outputs: Array | slice) -> "SolvePlan":
        factors = self.triangles
        rows, columns = factors.row_position[inputs], factors.column_position[outputs]
        middle = np.zeros(1) if factors.middle is None else factors.middle
        return SolvePlan(
            parts=(factors.lower.part(rows, dtype), factors.upper.part(columns, dtype)),
            inputs=rows,
            outputs=columns,
            scales=(self.row_scale[inputs], self.column_scale[outputs]),
            symmetry=factors.symmetry,
            is_conjugated=factors.is_conjugated,
            middle=self._middles.get(np.dtype(dtype), lambda: rounded(middle, dtype, "a factor")),
        )

    def solve(self, rhs: Array, threads: int = 1) -> Array:
        rhs = np.ascontiguousarray(rhs, np.result_type(self.dtype, rhs.dtype))
        solution = np.empty_like(rhs)
        kernel = self.plan(rhs.dtype, slice(None), slice(None)).kernel(threads)
        maps.apply(kernel, rhs, solution, threads)
        return solution

    def rmatvec(self, rhs: Array) -> Array:
        """The solve with the adjoint."""
        return self._adjoint.solve(rhs)

    @lazy
    def _adjoint(self) -> "Factors":
        return self.transposed(conjugate=True)


@dataclass(frozen=True)
class SolvePlan:
    """What solves can share; each takes a `kernel` with its own scratch."""

    parts: tuple[Reach, Reach]
    inputs: Array
    outputs: Array
    scales: tuple[Array, Array]
    symmetry: Symmetry
    is_conjugated: bool
    middle: Array

    @property
    def entries(self) -> int:
        return self.parts[0].entries + self.parts[1].entries

    @property
    def can_share(self) -> bool:
        """Whether several threads would speed it up."""
        return self.entries > SHARED_ENTRIES

    def kernel(self, threads: int) -> maps.Solve:
        """For at most that many."""
        lower, upper = (part.kernel for part in self.parts)
        ends = self.inputs, self.outputs, *self.scales
        kind = self.symmetry, self.is_conjugated
        return maps.Solve(lower, upper, *ends, *kind, self.middle, threads)
