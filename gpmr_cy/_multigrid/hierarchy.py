"""The levels of a block, each with the matrix `P^H A P` of the one above."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._cache import Cache
from .._data.arrays import OutOfRangeError
from .._factors.scaling import scaled
from .._kernels.magnitudes import row_sums
from .._types import Array
from .coarsening import Aggregation, Classical, Coarsening, Fine, NearNullSpace, thinned
from .level import NULL, Level, crossing_share
from .products import FillError, part_of, product
from .traits import NOISE, Traits

COARSENINGS = ("auto", "aggregation", "classical")

_COARSEST = 48  # unknowns for a dense inverse; for more, BLAS would wake its threads
_LEAST_SHRINKING = 0.8  # a level that keeps more of the unknowns is not worth having
_WELL_CONDITIONED = 1.75  # if no row sums to more diagonals, the condition number is below 7
_SCATTERED = 0.1  # the share of entries that join two stripes, from which they are renumbered
_NOISY = 0.05  # and the share of them that is worth a copy to be rid of
_QUADRATIC = 0.05  # positive entries mark such elements, whose vertices the classical way finds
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


class Outline(NamedTuple):
    """What a hierarchy hands on to one for other values."""

    matrix: Any
    """That for which it was made."""
    order: Array
    transfers: list[tuple[Any, Any]]
    """The prolongation and the restriction of each level."""

    def suits(self, matrix: Any) -> bool:
        if (matrix.shape, matrix.dtype) != (self.matrix.shape, self.matrix.dtype):
            return False
        old, new = (scaled(X, 1 / X.diagonal()) for X in (self.matrix, matrix))
        change = new - old
        return bool(
            row_sums(change.indptr, change.indices, abs(change.data), None).max() < _CHANGED
        )


class Hierarchy:
    """The diagonal of the matrix must have no zeros."""

    def __init__(self, traits: Traits, recipe: Recipe, known: Outline | None = None):
        self.recipe, self.is_symmetric = recipe, traits.is_symmetric
        self.plans: Cache[Hashable, Any] = Cache()
        """By backend, whatever it prepares for cycles."""
        members = np.arange(traits.size)[:, np.newaxis]
        if recipe.near_null_space is None and recipe.components is None and traits.repetition:
            members, traits = traits.repetition.members, Traits(traits.repetition.matrix)
        self.copies: int = members.shape[1]
        """The levels are those of one component, and act alike on this many interleaved ones."""
        matrix, order = _without_noise(traits), np.arange(traits.size)
        watch.check()
        known = known if known and known.suits(traits.matrix) else None
        if crossing_share(matrix) > _SCATTERED or known:
            order = known.order if known else traits.breadth_first
            matrix = part_of(matrix, order) if (np.diff(order) != 1).any() else matrix
        self.order: Array = members[order].ravel()
        """The unknown in each place of the finest level."""
        watch.check()
        self.levels: list[Level] = []
        self._descend(matrix, iter(known.transfers) if known else self._coarsening(traits, order))
        transfers = [(level.prolongation, level.restriction) for level in self.levels[:-1]]
        self.outline = known or Outline(traits.matrix, order, transfers)
        last = self.levels[-1]
        self.inverse = _dense_inverse(last) if len(last.diagonal) <= _COARSEST else None
        """Of the coarsest level; None if the smoother is all that this one needs."""

    def _coarsening(self, traits: Traits, order: Array) -> Coarsening:
        recipe = self.recipe
        if recipe.components is None:
            components = traits.components
        else:
            components = np.arange(traits.size, dtype=np.int32) % recipe.components
        if recipe.near_null_space is not None:
            return NearNullSpace(recipe.near_null_space[order], _nodes(components)[order])
        if recipe.components is None and not components.any():
            components = traits.scattered_components
        is_quadratic = not components.any() and traits.positive_share > _QUADRATIC
        by_default = "aggregation" if self.is_symmetric and not is_quadratic else "classical"
        name = by_default if recipe.coarsening == "auto" else recipe.coarsening
        return (Aggregation if name == "aggregation" else Classical)(components[order])

    def _descend(self, matrix: Any, coarsening: Coarsening | Iterator[tuple[Any, Any]]) -> None:
        level, allowed, spent = Level.of(matrix), _MOST_FILL * matrix.nnz, 0
        while (size := matrix.shape[0]) > _COARSEST:
            watch.check()
            if (sums := 1 + level.sums.sum(axis=0)).max() < _WELL_CONDITIONED:
                break
            if isinstance(coarsening, Coarsening):
                P = coarsening.prolongation(Fine(matrix, 1 / level.diagonal, sums))
                R = P.T.conj(copy=False).tocsr()
            else:
                P, R = next(coarsening, (None, None))
            if P is None or not 0 < P.shape[1] <= _LEAST_SHRINKING * size:
                break
            try:
                coarse = product(R, product(matrix, P, allowed), allowed - spent)
            except FillError:
                R = (P := thinned(P)).T.conj(copy=False).tocsr()
                coarse = product(R, product(matrix, P))
            matrix, spent = coarse, spent + coarse.nnz
            self.levels.append(replace(level, prolongation=P, restriction=R))
            if not np.isfinite(matrix.data).all():
                raise OutOfRangeError("the levels of multigrid overflow; scale the block")
            terms = row_sums(R.indptr, R.indices, abs(R.data) ** 2, abs(level.diagonal))
            level = Level.of(matrix, terms)
        self.levels.append(level)


def _nodes(components: Array) -> Array:
    """The k-th unknown of each component belongs to the k-th node."""
    nodes = np.empty(len(components), np.int32)
    for component in range(components.max() + 1):
        members = np.flatnonzero(components == component)
        nodes[members] = np.arange(len(members))
    return nodes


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
