"""Solves with the host's factors: as one dense product, by supernodes, or on the host."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..._cache import Once
from ..._data.arrays import rounded
from ..._data.matrices import CsrMatrix
from ..._factors import Factors, SolvePlan, Symmetry
from ..._kernels import maps
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map, OnHost, unit_columns
from . import costs
from .kernels import Kernels, blocks_for
from .maps import DenseMap, SparseMap
from .supernodes import Schedule

_COLUMNS = 32  # of a dense inverse, that share a pass through the factors
_AROUND = 4  # launches: clearing, scattering, linking the two triangles, and gathering


class Way(ABC):
    """What solves can share."""

    words: str

    @abstractmethod
    def bound(self, threads: int) -> Map[Any]:
        """With scratch space for one solve."""


class _Dense(Way):
    words = "as a dense product"

    def __init__(self, plan: SolvePlan, dtype: np.dtype[Any], kernels: Kernels, threads: int):
        """`plan` is in the type of the factors, `dtype`."""
        kernel, count = plan.kernel(threads), len(plan.inputs)
        images = np.empty((count, len(plan.outputs)), dtype)
        room = np.empty(kernel.bytes_for(_COLUMNS, threads), np.uint8)
        for which, units in unit_columns(count, _COLUMNS, dtype):
            maps.apply_to_all(kernel, units, list(images[which]), threads, room)
        self._map = DenseMap("the inverse of a block", images.T, kernels)

    def bound(self, threads: int) -> Map[Any]:
        return self._map


class _OnHost(Way):
    words = "on the host"

    def __init__(self, plan: SolvePlan):
        self._plan = plan

    def bound(self, threads: int) -> Map[Any]:
        kernel, shape = (
            self._plan.kernel(threads),
            (len(self._plan.outputs), len(self._plan.inputs)),
        )
        return OnHost(shape, lambda x, out: maps.apply(kernel, x, out, threads))


class _Triangle:
    def __init__(self, schedule: Schedule, kernels: Kernels):
        T, self.launches = schedule.matrix, schedule.launches
        self.size, self.kernels = T.shape[0], kernels
        self.arrays = (
            kernels.upload(T.indptr, np.int64),
            kernels.upload(T.indices, np.int32),
            kernels.upload(rounded(T.data, kernels.dtype, "a factor")),
            kernels.upload(schedule.rows, np.int32),
            kernels.upload(schedule.levels),
        )

    def solve(self, x: Any) -> None:
        for blocks, first, stop in self.launches:
            self.kernels.launch("substitute", blocks, *self.arrays, first, stop, x)


class _BySupernodes(Way):
    words = "by supernodes"

    def __init__(
        self, lu: Factors, plan: SolvePlan, lower: Schedule, upper: Schedule, kernels: Kernels
    ):
        self.kernels, self.shape = kernels, (len(plan.outputs), len(plan.inputs))
        self.scatter = kernels.upload(lower.entry[plan.inputs]), kernels.upload(plan.scales[0])
        self.gather = kernels.upload(upper.exit[plan.outputs]), kernels.upload(plan.scales[1])
        self.lower, self.upper = _Triangle(lower, kernels), _Triangle(upper, kernels)
        identity = CsrMatrix.diagonal("a factor", np.ones(len(lower.exit)))
        middle = (lu.triangles.middle_matrix() or identity).as_scipy().tocoo()
        places = upper.entry[middle.row], lower.exit[middle.col]
        link = scipy.sparse.csr_array((middle.data, places), (self.upper.size, self.lower.size))
        self.link = SparseMap(CsrMatrix.sharing("a factor", link), kernels)

    def bound(self, threads: int) -> Map[Any]:
        return _Substitution(self)


class _Substitution(Map[Any]):
    def __init__(self, way: _BySupernodes):
        self.way, self.shape, kernels = way, way.shape, way.kernels
        self._work = [kernels.cupy.empty(T.size, kernels.dtype) for T in (way.lower, way.upper)]

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        way, (forward, backward) = self.way, self._work
        forward.fill(0)
        way.kernels.launch("scatter", blocks_for(len(x)), x, *way.scatter, forward, len(x))
        way.lower.solve(forward)
        way.link.apply(backend, forward, backward)
        way.upper.solve(backward)
        way.kernels.launch("gather", blocks_for(len(out)), backward, *way.gather, out, len(out))


class Choice:
    """Of a way to apply `inv(M)[outputs, inputs]`. It is made at the first use, since an iteration
    on the interface never needs the whole inverse."""

    def __init__(self, lu: Factors, inputs: Array | slice, outputs: Array | slice, uses: int):
        self._lu, self._ends, self.uses = lu, (inputs, outputs), uses
        self.shape = len(lu.column_scale[outputs]), len(lu.row_scale[inputs])
        self._way: Once[Way] = Once()

    def way(self, kernels: Kernels, threads: int) -> Way:
        return self._way.get(lambda: self._choose(kernels, threads))

    def _choose(self, kernels: Kernels, threads: int) -> Way:
        lu, uses, itemsize = self._lu, self.uses, kernels.dtype.itemsize
        plan = lu.plan(lu.dtype, *self._ends)
        is_restricted = uses == costs.EVERY_ITERATION and not isinstance(self._ends[0], slice)
        if is_restricted and costs.favours_dense(self.shape, plan.entries):
            return _Dense(plan, lu.dtype, kernels, threads)
        host = costs.on_host(self.shape, plan.entries, itemsize)
        if not costs.favours_host(host, costs.on_device(plan.entries, itemsize, uses)):
            both = schedules(lu, plan)
            device = costs.on_device(plan.entries, itemsize, uses, *counts_of(both))
            if not costs.favours_host(host, device):
                return _BySupernodes(lu, plan, *both, kernels)
        return _OnHost(lu.plan(kernels.dtype, *self._ends))


def schedules(lu: Factors, plan: SolvePlan) -> tuple[Schedule, Schedule]:
    """Of the forward solve and of the backward one."""
    factors = lu.triangles
    is_adjoint = (factors.symmetry is not Symmetry.SYMMETRIC) != factors.is_conjugated
    return (
        Schedule.of(factors.lower, plan.inputs, transpose=False, conjugate=factors.is_conjugated),
        Schedule.of(factors.upper, plan.outputs, transpose=True, conjugate=is_adjoint),
    )


def counts_of(both: tuple[Schedule, Schedule]) -> tuple[int, int]:
    """The launches and the levels of a solve."""
    return _AROUND + sum(len(own.launches) for own in both), sum(own.depth for own in both)


class SolveMap(Map[Any]):
    """`note` is told the way, when it is first used."""

    def __init__(self, choice: Choice, kernels: Kernels, note: Callable[[str], object]):
        self.shape, self._choice, self._kernels, self._note = choice.shape, choice, kernels, note
        self._bound: Map[Any] | None = None

    def apply(self, backend: Arithmetic[Any], x: Any, out: Any) -> None:
        if self._bound is None:
            way = self._choice.way(self._kernels, backend.threads)
            self._bound = way.bound(backend.threads)
            if self._choice.uses == costs.EVERY_ITERATION:
                self._note(way.words)
        self._bound.apply(backend, x, out)
