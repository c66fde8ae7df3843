"""The levels of a block, each with the matrix `P^H A P` of the one above."""

import copy
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._cache import Cache
from .._data.arrays import OutOfRangeError, real_sizes
from .._factors.graphs import on_pattern_of
from .._factors.scaling import scaled
from .._kernels.magnitudes import row_sums
from .._types import Array
from .coarsening import Aggregation, Classical, Coarsening, Fine, NearNullSpace, thinned
from .level import NULL, Level, crossing_share
from .nodal import in_blocks, times
from .products import FillError, part_of, product
from .traits import NOISE, Traits
from .vector_fields import VectorField

COARSENINGS = ("auto", "aggregation", "classical")

_COARSEST = 48  # unknowns for a dense inverse; for more, BLAS would wake its threads
_LEAST_SHRINKING = 0.8  # a level that keeps more of the unknowns is not worth having
_WELL_CONDITIONED = 1.75  # if no row sums to more diagonals, the condition number is below 7
_SCATTERED = 0.1  # the share of entries that join two stripes, from which they are renumbered
_NOISY = 0.05  # and the share of them that is worth a copy to be rid of
QUADRATIC = 0.05  # positive entries mark such elements, whose vertices the classical way finds
_MOST_FILL = 4  # times the entries of the block, for all its coarse matrices; meshes need up to 2.3
_CHANGED = 0.2  # of its diagonal: if no row has changed by more, the coarse spaces still serve


@dataclass(frozen=True)
class Recipe:
    coarsening: str = "auto"
    near_null_space: Array | None = None
    """As columns."""
    components: int | None = None
    sweeps: int = 1
    is_double: bool = False
    cycles: int = 1


class Outline(NamedTuple):
    """What a hierarchy hands on to one for other values."""

    matrix: Any
    """That for which it was made."""
    order: Array
    transfers: list[tuple[Any, Any]]
    """The prolongation and the restriction of each level."""
    width: int
    """Of the nodes of the finest level."""

    def suits(self, matrix: Any) -> bool:
        if (matrix.shape, matrix.dtype) != (self.matrix.shape, self.matrix.dtype):
            return False
        old, new = (scaled(X, 1 / X.diagonal()) for X in (self.matrix, matrix))
        change = new - old
        return bool(
            row_sums(change.indptr, change.indices, real_sizes(change.data), None).max() < _CHANGED
        )


class Hierarchy:
    """The diagonal of the matrix must have no zeros."""

    def __init__(self, traits: Traits, recipe: Recipe, known: Outline | None = None):
        is_core, traits = traits.core is traits, traits.core
        self.row_signs = np.broadcast_to(traits.row_signs, traits.size)
        """The finest level has the rows of the block times these."""
        is_open = recipe.near_null_space is None and recipe.components is None
        self.units = traits.hidden_units if is_open else None
        """The levels have the unknowns and the rows in these, if their own would mislead."""
        if self.units is not None:
            traits, is_core = traits.in_units(self.units), False
        self.recipe, self.is_symmetric = recipe, traits.is_symmetric
        self.plans: Cache[Hashable, Any] = Cache()
        """By backend, whatever it prepares for cycles."""
        members = np.arange(traits.size)[:, np.newaxis]
        if is_open and traits.repetition:
            members, traits = traits.repetition.members, Traits(traits.repetition.matrix)
        self.copies: int = members.shape[1]
        """The levels are those of one component, and act alike on this many interleaved ones."""
        matrix = _without_noise(traits)
        watch.check()
        coarsening: Coarsening | Iterator[tuple[Any, Any]]
        if known := known if known and known.suits(traits.matrix) else None:
            order, coarsening, width = known.order, iter(known.transfers), known.width
        else:
            field = _vector_field(traits, recipe)
            order = sweep_order(traits, matrix, field)
            coarsening, width = (
                self._coarsening(traits, field, order),
                field.width if field and self.copies == 1 else 1,
            )
        self.order: Array = members[order].ravel()
        """The unknown in each place of the finest level."""
        watch.check()
        self.levels: list[Level] = []
        self._descend(Level.of(matrix, width, order=order), coarsening)
        transfers = [(level.prolongation, level.restriction) for level in self.levels[:-1]]
        self.outline = known or Outline(traits.matrix, order, transfers, width)
        self.compact: Any = (
            self._compact(traits.matrix, order, matrix is traits.matrix) if is_core else None
        )
        """The block itself in `order`, as one of its copies or by nodes; None if it is neither."""
        last = self.levels[-1]
        self.inverse = _dense_inverse(last) if len(last.diagonal) <= _COARSEST else None
        """Of the coarsest level; None if the smoother is all that this one needs."""

    def _compact(self, matrix: Any, order: Array, is_finest: bool) -> Any:
        """The finest level will do, unless it has been rid of noise."""
        finest = self.levels[0]
        if finest.blocks is None and self.copies == 1:
            return None
        if is_finest:
            return finest.stored
        if finest.blocks is None:
            return part_of(matrix, order)
        return in_blocks(matrix, finest.blocks.blocksize, order=order)

    def under(self, finest: Level, order: Array, traits: Traits) -> Self:
        """These levels below a further one, which is of the matrix of `traits` in this order."""
        whole = copy.copy(self)
        whole.levels, whole.order, whole.plans = [finest, *self.levels], order, Cache()
        whole.row_signs, whole.compact = np.broadcast_to(traits.row_signs, traits.size), None
        return whole

    def _coarsening(self, traits: Traits, field: VectorField | None, order: Array) -> Coarsening:
        recipe, vectors = self.recipe, self.recipe.near_null_space
        if vectors is None and recipe.coarsening != "classical":
            vectors = traits.rigid_motions
        if vectors is not None:
            return NearNullSpace(vectors[order], field.nodes[order] if field else order)
        components = field.components if field else traits.scattered_components
        is_quadratic = not components.any() and traits.positive_share > QUADRATIC
        by_default = "aggregation" if self.is_symmetric and not is_quadratic else "classical"
        name = by_default if recipe.coarsening == "auto" else recipe.coarsening
        return (Aggregation if name == "aggregation" else Classical)(components[order])

    def _descend(self, level: Level, coarsening: Coarsening | Iterator[tuple[Any, Any]]) -> None:
        allowed, spent = _MOST_FILL * level.stored.nnz, 0
        while (size := len(level.diagonal)) > _COARSEST:
            watch.check()
            if (sums := 1 + level.sums.sum(axis=0)).max() < _WELL_CONDITIONED:
                break
            if isinstance(coarsening, Coarsening):
                P = coarsening.prolongation(Fine(level, sums))
                R = _adjoint(P)
            else:
                P, R = next(coarsening, (None, None))
            if P is None or not 0 < P.shape[1] <= _LEAST_SHRINKING * size:
                break
            if P.format == "bsr" and level.blocks is None:  # it was made for other values
                P, R = P.tocsr(), R.tocsr()
            try:
                matrix = level.blocks if P.format == "bsr" else level.matrix
                coarse = product(R, product(matrix, P, allowed), allowed - spent)
            except FillError:
                R = _adjoint(P := thinned(P.tocsr()))
                coarse = product(R, product(level.matrix, P))
            self.levels.append(replace(level, prolongation=P, restriction=R))
            if not np.isfinite(coarse.data).all():
                raise OutOfRangeError("the levels of multigrid overflow; scale the block")
            terms = times(on_pattern_of(R, real_sizes(R.data) ** 2), abs(level.diagonal))
            level, spent = Level.of(coarse, terms=terms), spent + coarse.nnz
        self.levels.append(level)


def _adjoint(P: Any) -> Any:
    return P.T if P.format == "bsr" else P.T.conj(copy=False).tocsr()


def _vector_field(traits: Traits, recipe: Recipe) -> VectorField | None:
    if recipe.components is None:
        return traits.vector_field
    return VectorField.of_components(np.arange(traits.size, dtype=np.int32) % recipe.components)


def sweep_order(traits: Traits, matrix: Any, field: VectorField | None = None) -> Array:
    """By nodes, and such that few entries join two stripes."""
    grouped = field.by_nodes if field else np.asarray
    order = grouped(np.arange(traits.size))
    return grouped(traits.breadth_first) if crossing_share(matrix, order) > _SCATTERED else order


def _without_noise(traits: Traits) -> Any:
    """On a regular mesh, many of the entries can be what rounding leaves of zeros."""
    if traits.noise_share < _NOISY:
        return traits.matrix
    matrix = traits.matrix.copy()
    least = np.repeat(NOISE * abs(traits.diagonal), np.diff(matrix.indptr))
    matrix.data *= abs(matrix.data) > least
    matrix.eliminate_zeros()
    return matrix


def _dense_inverse(level: Level) -> Array:
    """Null vectors are left as they are, so that a singular block still gets a regular solve."""
    machine.require_blas()
    scales = abs(level.diagonal) ** -0.5
    U, sizes, V = np.linalg.svd(scales[:, np.newaxis] * level.matrix.toarray() * scales)
    inverse: Array = (V.conj().T / np.where(sizes > NULL, sizes, 1)) @ U.conj().T
    inverse *= scales[:, np.newaxis] * scales
    return inverse
