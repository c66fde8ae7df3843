"""From a level to the prolongation from the next, with PyAMG's kernels.

PyAMG's drivers are not used: they cannot be interrupted, draw on NumPy's global random state, and
spend longer on estimating eigenvalues than a whole solve takes here. Each coarsening divides the
rows by the diagonal, so that neither the sign of the matrix nor the units of its rows matter.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._cache import lazy
from .._data.arrays import offsets
from .._factors.graphs import from_arrays, narrow_indices
from .._factors.scaling import scaled
from .._kernels.adjacency import contract
from .._kernels.smoothing import to_jacobi_step, within_components
from .._kernels.vectors import dot
from .._types import Array
from .level import Level, height_of, kernels_for
from .nodal import block_for, in_blocks, times
from .products import arrays_of, part_of, product, without_rows

# Only negative entries count as strong. The positive ones of quadratic elements would join
# unknowns between which a smooth error does not carry over.
_STRONG = 0.25  # of the most negative entry in the row
_STRONG_NODES = 0.04  # the norm of the block between them, over the mean of those of their own
_JUMP = 16  # times its own diagonal entry: a neighbour with a larger one is in another material
_DOMINANT = 1.1  # a row whose magnitudes add up to less is solved by the smoother alone
_DAMPING = 4 / 3  # over the spectral radius: the Jacobi step that best smooths an aggregate
_USUAL_RADIUS = 1.8  # with negative entries alone it is at most two
_HUB = 12  # times the mean length of a row
_POWER_STEPS = 6
_POWER_MARGIN = 1.1  # so few steps fall this far short of the spectral radius


@dataclass
class Fine:
    """A level that is to be coarsened."""

    level: Level
    sums: Array
    """Of the magnitudes in each scaled row."""

    @property
    def matrix(self) -> Any:
        return self.level.matrix

    @lazy
    def scales(self) -> Array:
        """One over the diagonal."""
        return 1 / self.level.diagonal

    @lazy
    def hubs(self) -> Array:
        """The unknowns with so many neighbours that their pairs outnumber the entries, as a mask.

        A hub keeps a coarse unknown of its own. If it were interpolated from its neighbours, the
        coarse matrix would tie all of those to each other.
        """
        height = height_of(stored := self.level.stored)
        lengths = np.repeat(height * np.diff(stored.indptr), height)
        is_hub: Array = lengths > max(_HUB * lengths.mean(), stored.nnz**0.5)
        return is_hub


class Coarsening(ABC):
    """Called once for each level, finest first, and carries what it knows down to the next."""

    @abstractmethod
    def prolongation(self, fine: Fine) -> Any: ...


class _ByComponents(Coarsening):
    """Each component of a vector field is coarsened like a scalar one."""

    def __init__(self, components: Array):
        self.components = components

    def _strong_part(self, fine: Fine) -> tuple[Any, Any]:
        """The real entries within the components, and those of them that are strong."""
        from pyamg import amg_core

        labels = np.where(fine.sums > _DOMINANT, self.components, -1).astype(np.int32)
        shape = fine.matrix.shape
        own = from_arrays(within_components(*arrays_of(fine.matrix), fine.scales, labels), shape)
        watch.check()
        strong = [np.empty_like(array) for array in arrays_of(own)]
        amg_core.classical_strength_of_connection_min(shape[0], _STRONG, *arrays_of(own), *strong)
        return own, without_rows(from_arrays(strong[::-1], shape), fine.hubs, np.ones(shape[0]))


class Aggregation(_ByComponents):
    """Smoothed aggregation (Vanek, Mandel and Brezina, 1996) of the constants."""

    def prolongation(self, fine: Fine) -> Any:
        """The weak entries move to the diagonal, which keeps the row sums and the sparsity."""
        own, strong = self._strong_part(fine)
        aggregates, roots = _aggregates(_within_materials(strong, fine), fine.hubs)
        self.components = self.components[roots]
        row_sums = (own @ np.ones(own.shape[0])).clip(0)
        to_jacobi_step(*arrays_of(strong), row_sums, _DAMPING / _USUAL_RADIUS)
        strong.data[strong.indptr[:-1][fine.hubs]] = 1
        return product(strong, aggregates)


class Classical(_ByComponents):
    """Ruge and Stuben's coarsening, with direct interpolation."""

    def prolongation(self, fine: Fine) -> Any:
        from pyamg import amg_core
        from pyamg.classical.split import RS

        own, strong = self._strong_part(fine)
        size, is_coarse = own.shape[0], RS(_for_pyamg(strong))
        watch.check()
        is_coarse[fine.hubs] = 1
        self.components = self.components[is_coarse == 1]
        starts = np.empty_like(own.indptr)
        amg_core.rs_direct_interpolation_pass1(size, *arrays_of(strong)[:2], is_coarse, starts)
        columns, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        amg_core.rs_direct_interpolation_pass2(
            size, *arrays_of(own), *arrays_of(strong), is_coarse, starts, columns, weights
        )
        weights[~np.isfinite(weights)] = 0
        return from_arrays((weights, columns, starts), (size, len(self.components)))


class NearNullSpace(Coarsening):
    """Smoothed aggregation of whole nodes, whose coarse space holds the given columns."""

    def __init__(self, vectors: Array, nodes: Array):
        """The unknowns of a node must be consecutive."""
        self.vectors, self.width = vectors / abs(vectors).max(axis=0), vectors.shape[1]
        self.nodes = np.cumsum(np.diff(nodes, prepend=nodes[0]) != 0, dtype=np.int32)

    def prolongation(self, fine: Fine) -> Any:
        """In a small aggregate the vectors are dependent, and some columns come out as zero."""
        from pyamg.aggregation import fit_candidates

        is_hub = np.bincount(self.nodes, fine.hubs) > 0
        aggregates, roots = _aggregates(self._strong_nodes(fine), is_hub)
        if not len(roots):
            return scipy.sparse.csr_array((len(self.nodes), 0))
        members = _for_pyamg(narrow_indices(aggregates[self.nodes]))
        tentative, self.vectors = fit_candidates(members, np.ascontiguousarray(self.vectors))
        tentative = narrow_indices(scipy.sparse.csr_array(tentative.tocsr()))
        tentative.eliminate_zeros()
        block = height_of(fine.level.stored), block_for(self.width)
        if (by_nodes := in_blocks(tentative, block, most_padding=np.inf)) is not None:
            tentative = by_nodes
        self.nodes = np.arange(len(self.vectors), dtype=np.int32) // self.width
        return _smoothed(tentative, fine)

    def _strong_nodes(self, fine: Fine) -> Any:
        """Both diagonals count, so a node on a stiff body is only weakly tied to what is round it.
        The rigid motions of that body then reach the coarsest level."""
        counts, height = np.bincount(self.nodes), height_of(matrix := fine.level.stored)
        if (counts % height).any():  # a block would have parts of two nodes
            matrix, height = fine.matrix, 1
        scales = abs(fine.scales) ** 0.5 * (counts**-0.25)[self.nodes] * self.vectors.any(axis=1)
        squares = kernels_for(matrix).squared_strengths(*arrays_of(matrix), scales)
        leaders = offsets(counts // height).astype(np.int32)[self.nodes[::height]]
        _, starts, neighbours, sums = contract(matrix.indptr, matrix.indices, squares, leaders)
        strong = from_arrays((sums > _STRONG_NODES**2, neighbours, starts), 2 * counts.shape)
        strong.eliminate_zeros()
        return strong


def thinned(prolongation: Any) -> Any:
    """With the sum of each row in place of its largest entry, and no other.

    The coarse matrix then has no more entries than the fine one.
    """
    P, is_used = prolongation, np.diff(prolongation.indptr) > 0
    sizes, starts = abs(P.data), P.indptr[:-1][is_used]
    is_largest = sizes == np.repeat(np.maximum.reduceat(sizes, starts), np.diff(P.indptr)[is_used])
    largest = np.maximum.reduceat(np.arange(P.nnz) * is_largest, starts)
    entries = np.add.reduceat(P.data, starts), P.indices[largest], offsets(is_used).astype(np.int32)
    return from_arrays(entries, P.shape)


def _within_materials(strong: Any, fine: Fine) -> Any:
    """An aggregate that reached across a jump would leave the stiff side without its constant."""
    sizes = abs(fine.scales[fine.sums > _DOMINANT])
    if not len(sizes) or sizes.max() < _JUMP * sizes.min():
        return strong
    sizes = abs(fine.scales)
    ratios = np.repeat(sizes, np.diff(strong.indptr)) / sizes.take(strong.indices)
    is_kept = (ratios < _JUMP) & (ratios > 1 / _JUMP)
    within = from_arrays((is_kept, strong.indices.copy(), strong.indptr.copy()), strong.shape)
    within.eliminate_zeros()
    return within


def _aggregates(strong: Any, is_hub: Array) -> tuple[Any, Array]:
    """A one for each unknown in the column of its aggregate, if it has one; and their roots."""
    if is_hub.any():
        hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
        aggregate = np.empty(len(is_hub), np.int32)
        aggregate[others], roots = _standard_aggregates(part_of(strong, others))
        aggregate[hubs], roots = len(roots) + np.arange(len(hubs)), np.append(others[roots], hubs)
    else:
        aggregate, roots = _standard_aggregates(strong)
    starts = offsets(is_member := aggregate >= 0).astype(np.int32)
    ones = np.ones(starts[-1]), aggregate[is_member], starts
    return from_arrays(ones, (len(is_hub), len(roots))), roots


def _standard_aggregates(strong: Any) -> tuple[Array, Array]:
    """The aggregate of each unknown, or -1; and the root of each aggregate."""
    from pyamg import amg_core

    watch.check()
    size = strong.shape[0]
    aggregate, roots = np.empty((2, size), np.int32)
    count = amg_core.standard_aggregation(size, strong.indptr, strong.indices, aggregate, roots)
    aggregate[aggregate >= count] = -1
    return aggregate, roots[:count]


def _smoothed(tentative: Any, fine: Fine) -> Any:
    """After one step of damped Jacobi, in all rows but those of hubs."""
    scales, roots = fine.scales * ~fine.hubs, abs(fine.scales) ** 0.5
    matrix = fine.level.blocks if tentative.format == "bsr" else fine.matrix
    v, radius = np.random.default_rng(0).uniform(-1, 1, len(scales)), 1.0
    for _ in range(_POWER_STEPS):
        before, v = dot(v, v), scales / roots * times(matrix, roots * v)
        radius = max(1, abs(dot(v, v) / (before or 1)) ** 0.5)
    step = scaled(product(matrix, tentative), -_DAMPING / (_POWER_MARGIN * radius) * scales)
    return narrow_indices(step + tentative)


def _for_pyamg(matrix: Any) -> Any:
    """Before 5.3 it takes only SciPy's matrix classes, which are on their way out."""
    import pyamg

    is_old = tuple(map(int, pyamg.__version__.split(".")[:2])) < (5, 3)
    return (scipy.sparse.csr_matrix if is_old else scipy.sparse.csr_array)(matrix)
