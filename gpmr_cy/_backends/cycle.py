"""The multigrid cycle, over any backend's maps. `_multigrid/splittings.py` has the notation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._data.matrices import CsrMatrix, DenseMatrix, Matrix
from .._data.precision import Precision
from .._factors.scaling import scaled
from .._factors.tree import inverse_permutation
from .._multigrid import Hierarchy, Splitting
from .._types import Array
from .arithmetic import Arithmetic, V
from .maps import Map

# Aggregation loses a little on every level. Visiting the coarse ones twice keeps the count of
# iterations level, and is done where it adds at most this share to the level above.
_SECOND_VISIT = 0.25


class Smoother(NamedTuple):
    sweep: Map[Any] | None
    """The solve with `I - T`; None is the identity."""
    remainder: Map[Any]


@dataclass(frozen=True)
class Grid:
    """The maps of one level, which have no scratch space. Its rows are divided by `d`."""

    down: Smoother
    up: Smoother
    inverse: Map[Any] | None = None
    restriction: Map[Any] | None = None
    prolongation: Map[Any] | None = None

    @property
    def work(self) -> float:
        maps = *self.down, *self.up, self.restriction, self.prolongation
        return self.inverse.work if self.inverse else sum(f.work for f in maps if f)


def grids_of(
    hierarchy: Hierarchy,
    splittings: Sequence[Splitting],
    product: Callable[[Matrix], Map[Any]],
    smoothers: Callable[[Splitting], tuple[Smoother, Smoother]] | None = None,
    by_nodes: Callable[[Any], Map[Any] | None] = lambda _: None,
) -> list[Grid]:
    """`smoothers` makes those for the way down and up; without it, the splittings are Jacobi's."""
    grids = []
    for depth, (level, own) in enumerate(zip(hierarchy.levels, splittings, strict=True)):
        if smoothers:
            down, up = smoothers(own)
        else:
            down = up = Smoother(None, product(wrapped(*own.remainders)))
        if level.prolongation is not None:
            R = scaled(level.restriction, 1 / splittings[depth + 1].divisors, own.divisors)
            R, P = (by_nodes(X) or product(wrapped(X)) for X in (R, level.prolongation))
            grids.append(Grid(down, up, None, R, P))
        elif hierarchy.inverse is None:
            grids.append(Grid(down, up))
        else:
            values = hierarchy.inverse * own.divisors
            inverse = DenseMatrix("a level", values.shape, values, Precision.of_dtype(values.dtype))
            grids.append(Grid(down, up, product(inverse)))
    return grids


def wrapped(matrix: Any) -> CsrMatrix:
    return CsrMatrix.sharing("a level", matrix.tocsr())


def entry_and_exit(hierarchy: Hierarchy, divisors: Array) -> tuple[CsrMatrix, CsrMatrix]:
    """From the user's rows to those of the finest level, and from its unknowns to the user's."""
    order, size = hierarchy.order, len(hierarchy.order)
    scales = np.repeat(1 / divisors, hierarchy.copies) * hierarchy.row_signs[order]
    places, starts = inverse_permutation(order), np.arange(size + 1)
    if (units := hierarchy.units) is None:
        last = CsrMatrix.selection(places, size)
    else:
        scales = scales / units[order]
        last = wrapped(scipy.sparse.csr_array((units, places, starts), (size, size)))
    return wrapped(scipy.sparse.csr_array((scales, order, starts), (size, size))), last


class MultigridCycle(Map[V]):
    """Cycles from a zero guess, in the rows and unknowns of the finest level."""

    serial = False

    def __init__(self, backend: Arithmetic[V], grids: Sequence[Grid], sweeps: int, cycles: int = 1):
        self._grids, self._sweeps, self._cycles = grids, sweeps, cycles
        sizes = [grid.down.remainder.shape[0] for grid in grids]
        self.shape = sizes[0], sizes[0]
        self._scratch = [(backend.zeros(size), backend.zeros(size)) for size in sizes]
        self._coarse = [(backend.zeros(size), backend.zeros(size)) for size in sizes[1:]]
        self._coarse_visits: list[int] = []
        self.work = grids[-1].work
        for grid, below in zip(grids[-2::-1], grids[::-1], strict=False):
            twice = below.inverse is None and self.work <= _SECOND_VISIT * grid.work
            self._coarse_visits.insert(0, 1 + twice)
            self.work = grid.work + (1 + twice) * self.work
        self.work *= cycles

    def apply(self, backend: Arithmetic[V], x: V, out: V) -> None:
        for cycle in range(self._cycles):
            self._improve(backend, 0, x, out, from_zero=not cycle)

    def _improve(self, backend: Arithmetic[V], depth: int, b: V, x: V, from_zero: bool) -> None:
        grid, (r, change) = self._grids[depth], self._scratch[depth]
        if grid.inverse:
            return grid.inverse.apply(backend, b, x)
        if from_zero:
            _sweep(backend, grid.down, b, x)
        for _ in range(more := self._sweeps - from_zero):
            backend.fill_zero(change)
            backend.add(change, -1, x)
            _smooth(backend, grid.down, b, x, r)
            backend.add(change, 1, x)
        if grid.restriction and grid.prolongation:
            coarse_b, coarse_x = self._coarse[depth]
            grid.down.remainder.apply(backend, change if more else x, r)
            grid.restriction.apply(backend, r, coarse_b)
            for visit in range(self._coarse_visits[depth]):
                self._improve(backend, depth + 1, coarse_b, coarse_x, from_zero=not visit)
            grid.prolongation.add_to(backend, coarse_x, x, x)
        for _ in range(self._sweeps):
            _smooth(backend, grid.up, b, x, r)


def _smooth(backend: Arithmetic[V], smoother: Smoother, b: V, x: V, scratch: V) -> None:
    smoother.remainder.add_to(backend, x, b, scratch)
    _sweep(backend, smoother, scratch, x)


def _sweep(backend: Arithmetic[V], smoother: Smoother, b: V, x: V) -> None:
    if smoother.sweep:
        smoother.sweep.apply(backend, b, x)
    else:
        backend.assign(x, b)
