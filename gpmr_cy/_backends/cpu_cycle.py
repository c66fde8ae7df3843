"""Multigrid on the CPU: Gauss-Seidel sweeps, in single precision where that is safe."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _watch as watch
from .._data.arrays import OutOfRangeError, rounded
from .._data.matrices import CsrMatrix
from .._factors.tree import inverse_permutation
from .._kernels import maps, vectors
from .._multigrid import Hierarchy, Splitting, gauss_seidel
from .._types import Array
from .arithmetic import Arithmetic
from .base import Backend
from .compiled import CompiledMap
from .cycle import Grid, MultigridCycle, Smoother, entry_and_exit, grids_of, wrapped
from .maps import Map
from .nodal import NodalProduct, NodalSweep

# Rounding a solution that is this much larger than its right-hand side, in units of the diagonal,
# to single precision leaves a tenth of that right-hand side as residual.
_SINGLE_GROWTH = 2e6
_SINGLE_SPREAD = 1e12  # of the diagonal: it leaves room for small entries above the subnormals
_SINGLE_SIZES = 1e8  # and so does a vector within this factor of one, which is not rescaled


class _Ends(NamedTuple):
    """From the user's vector to the finest level and back, with a complex number as two reals."""

    order: Array
    scales: Array
    place: Array


class _Plan(NamedTuple):
    grids: list[Grid]
    entry: Map[Array] | None = None
    exit: Map[Array] | None = None
    narrowing: _Ends | None = None


def cycle_on_cpu(hierarchy: Hierarchy, own: Backend[Array], single: Backend[Array]) -> Map[Array]:
    plan: _Plan = hierarchy.plans.get(own.key, lambda: _plan(hierarchy, own, single))
    cycle: Map[Array] = MultigridCycle(
        single if plan.narrowing else own,
        plan.grids,
        hierarchy.recipe.sweeps,
        hierarchy.recipe.cycles,
    )
    cycle = _Narrowed(single, cycle, plan.narrowing) if plan.narrowing else cycle
    return own.composed(plan.entry, cycle, plan.exit)


def product_on_cpu(hierarchy: Hierarchy, own: Backend[Array]) -> Map[Array] | None:
    """One copy of a repeated operator is read in a half or a third of the time of the rows, and
    a matrix by nodes in half. That repays reordering the vectors."""

    matrix, order = hierarchy.compact, hierarchy.order

    def plan() -> tuple[Map[Array] | None, Map[Array] | None, Map[Array] | None]:
        if matrix.format == "bsr":
            product: Map[Array] | None = NodalProduct.of(matrix, own.dtype)
        else:
            product = own.repeated(wrapped(matrix), hierarchy.copies)
        if (np.diff(order) == 1).all():
            return None, product, None
        there, back = (CsrMatrix.selection(p, len(p)) for p in (order, inverse_permutation(order)))
        return own.matrix(there), product, own.matrix(back)

    if matrix is None:
        return None
    first, product, last = hierarchy.plans.get((own.key, "product"), plan)
    return product and own.composed(first, product, last)


def _plan(hierarchy: Hierarchy, own: Backend[Array], single: Backend[Array]) -> _Plan:
    splittings = [gauss_seidel(level, hierarchy.is_symmetric) for level in hierarchy.levels]
    first, last = entry_and_exit(hierarchy, splittings[0].divisors)
    may_narrow = own.precision != single.precision and not hierarchy.recipe.is_double
    if not (may_narrow and (grids := _safe_grids(hierarchy, splittings, single))):
        return _Plan(_grids(hierarchy, splittings, own), own.matrix(first), own.matrix(last))
    if not own.precision.is_complex and hierarchy.units is None:
        return _Plan(grids, narrowing=_Ends(first.indices, first.values, last.indices))
    same = np.arange((1 + own.precision.is_complex) * first.shape[0], dtype=np.int32)
    return _Plan(grids, own.matrix(first), own.matrix(last), _Ends(same, np.ones(len(same)), same))


def _safe_grids(
    hierarchy: Hierarchy, splittings: list[Splitting], single: Backend[Array]
) -> list[Grid] | None:
    if (sizes := abs(splittings[0].divisors)).max() / _SINGLE_SPREAD > sizes.min():
        return None
    try:
        grids = _grids(hierarchy, splittings, single)
    except OutOfRangeError:
        return None
    (response,) = single.applied(
        [MultigridCycle(single, grids, 1)], [single.zeros(len(hierarchy.order)) + 1]
    )
    return grids if abs(response).max() < _SINGLE_GROWTH else None


def _grids(
    hierarchy: Hierarchy, splittings: list[Splitting], backend: Backend[Array]
) -> list[Grid]:
    copies = hierarchy.copies
    product = partial(backend.repeated, copies=copies)

    def triangle(splitting: Splitting, backwards: bool) -> tuple[Map[Array], Map[Array]]:
        """The sweep with it and the product, on one copy."""
        remainder, stripes = splitting.remainders[backwards], splitting.stripes
        if nodal := NodalProduct.of(remainder, backend.dtype):
            return NodalSweep(nodal, stripes, backwards), nodal
        T = wrapped(remainder)
        T.values, size = rounded(T.values, backend.dtype, T.name), copies * T.shape[0]
        kernel = maps.Sweep(T.indptr, T.indices, T.values, stripes, backwards, copies)
        sweep = CompiledMap(kernel, (size, size), copies * len(T.values), serial=False)
        return sweep, product(T)

    def smoothers(splitting: Splitting) -> tuple[Smoother, Smoother]:
        tasks = [partial(triangle, splitting, backwards) for backwards in (False, True)]
        (down, lower), (up, upper) = watch.side_by_side(tasks, splitting.remainders[0].nnz)
        return Smoother(down, upper), Smoother(up, lower)

    return grids_of(
        hierarchy, splittings, product, smoothers, partial(NodalProduct.of, dtype=backend.dtype)
    )


class _Narrowed(Map[Array]):
    """A linear map of the single-precision backend, for vectors of doubles of any size."""

    serial = False

    def __init__(self, single: Backend[Array], inner: Map[Array], ends: _Ends):
        self._single, self._inner, self._ends = single, inner, ends
        self.shape, self.work = inner.shape, inner.work
        self._out, self._in = map(single.zeros, inner.shape)

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        (order, scales, place), threads = self._ends, backend.threads
        narrow = partial(vectors.narrow, x.view(float), order, scales)
        unit, size = 1.0, narrow(1, self._in.view(np.float32), threads)
        if 0 < size < math.inf and not 1 / _SINGLE_SIZES < size < _SINGLE_SIZES:
            unit = math.ldexp(1, min(max(math.frexp(size)[1], -1000), 1000))
            narrow(1 / unit, self._in.view(np.float32), threads)
        self._inner.apply(self._single, self._in, self._out)
        vectors.widen(self._out.view(np.float32), place, unit, out.view(float), threads)
