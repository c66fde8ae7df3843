"""What kind of operator a square matrix is, from a sample of its rows and from its graph."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._cache import lazy
from .._data.arrays import offsets
from .._data.row_sizes import spread_over
from .._factors.balanced import Balanced
from .._factors.graphs import narrow_indices
from .._factors.lu import Symmetry
from .._factors.scaling import scaled
from .._kernels import compressed
from .._kernels.dissection import search_all
from .._types import Array
from .clusters import labellings
from .hidden_fields import LOPSIDED, balancing_units, labels_of
from .products import arrays_of, entries_at, part_of, without_rows
from .vector_fields import VectorField

_SAMPLES = 400
_LARGE = 1_000_000  # entries
NOISE = 1e-12  # of the diagonal: what assembly leaves where terms cancel
_HUGE = 1e100  # larger ones are left out, so that no sum overflows
_CANCELLED = 0.05  # of the sum of their sizes
_MASS_LIKE = 0.3  # a row sum of this share of the diagonal keeps the condition number near ten
_MASSLESS = 0.15  # with a larger share of rows that add up to zero, a part has no mass term
_CURLED = 1.15  # the negative entries of a row, over its diagonal; a mass matrix has below one
_INDEFINITE = 2  # a negative row sum, times the squared depth, from which a wave fits in the mesh
_CROOKED = 0.1  # diagonal entries may point this far, in radians, from a common direction
_MOST_CLUSTERS = 100  # a few components, on each of some separate bodies
VECTORIAL = 0.4  # a positive share; scalar quadratic elements stay below it
_EVEN = 100  # the spread of a diagonal
_BRANCHES = 0.25  # the share of such unknowns that makes a network
_NETWORK_WIDTH = 2  # times the root of its size, as for a plane mesh
_SKEW = 1e-3  # of the products of entries with their mirror images
_FLOATING = 1e-9  # of the diagonal: a row sum that is no more than the rounding of an assembly
_SYMMETRIC = 0.05  # a drift
_DIFFUSIVE_CELLS = 0.7  # the drift up to which Gauss-Seidel smooths
_ELASTIC = 0.2  # the share of a row that joins components; in a solid it is over a third
_DRIVEN, _DWARFED = 0.5, 4  # diagonals: a row's lopsided entries, with their signs and without
_MISLED = 0.1  # the share of such rows from which fields are sought
_INTERLEAVED, _STACKED = (6, 4, 3, 2), (3, 2)


class _Sample(NamedTuple):
    """The entries of some rows, each divided by its diagonal entry."""

    which: Array
    rows: Array
    columns: Array
    values: Array

    def sums(self, values: Array) -> Array:
        """For each row."""
        if np.iscomplexobj(values):
            return self.sums(values.real) + 1j * self.sums(values.imag)
        return np.bincount(self.which, values, minlength=1)


class Repetition(NamedTuple):
    """One scalar operator on each component of a vector, as the Laplacian of a velocity is."""

    matrix: Any
    members: Array
    """The unknowns, with a row for each node and a column for each component."""

    @property
    def is_interleaved(self) -> bool:
        return bool(self.members[0, 1] == 1)


class Traits:
    """`matrix` has canonical compressed rows. Each trait is worked out once, if it is needed."""

    def __init__(self, matrix: Any, points: Array | None = None, fields: Sequence[int] = ()):
        """With the coordinates of its unknowns, and the sizes of its fields, if those are known."""
        self.matrix, self._points = narrow_indices(matrix), points
        self._fields = fields or matrix.shape[:1]
        self.size: int = matrix.shape[0]
        self.row_signs: Array | int = 1
        """Of a `core`: what the rows of the original have been multiplied by."""

    @property
    def core(self) -> "Traits":
        """Those of the operator itself, whatever the signs of its rows and boundary conditions."""
        return self._core or self

    @lazy
    def _core(self) -> "Traits | None":
        """Transposing turns a unit row into a unit column, whose row affects no other unknown."""
        d, matrix = self.diagonal, self.matrix
        if not (d.size and d.all()):
            return None
        has_both_signs = d.dtype.kind != "c" and d.min() < 0 < d.max()
        if has_both_signs or abs(d).max() / _EVEN > abs(d).min():
            matrix = without_rows(matrix, self.is_lone_column & (np.diff(matrix.indptr) > 1), d)
        core = self if matrix is self.matrix else Traits(matrix, self._points, self._fields)
        if has_both_signs and not (core.has_definite_diagonal or core.has_skew_pairs(np.sign(d))):
            core = Traits(scaled(matrix, np.sign(d)), self._points, self._fields)
            core.row_signs = np.sign(d)
        return None if core is self else core

    @lazy
    def is_lone_column(self) -> Array:
        """A mask of the columns with a single entry."""
        return np.asarray(compressed.column_counts(self.matrix.indices, self.size) == 1)

    @lazy
    def diagonal(self) -> Array:
        return compressed.diagonal(*arrays_of(self.matrix))

    @lazy
    def _coupled_rows(self) -> Array:
        """A row with one entry is a boundary condition, and says nothing of the operator."""
        return np.flatnonzero((np.diff(self.matrix.indptr) > 1) & (self.diagonal != 0))

    @lazy
    def _sample(self) -> _Sample:
        entries = self.matrix[rows := spread_over(self._coupled_rows, _SAMPLES)].tocoo()
        with np.errstate(all="ignore"):
            values = entries.data / self.diagonal[rows][entries.row]
        is_real = (abs(values) > NOISE) & (abs(values) < _HUGE)
        which = entries.row[is_real]
        return _Sample(which, rows[which], entries.col[is_real], values[is_real])

    @property
    def noise_share(self) -> float:
        """Of the entries: those that are only what rounding has left of zeros."""
        stored = np.diff(self.matrix.indptr)[np.unique(self._sample.rows)].sum()
        return 1 - len(self._sample.values) / stored if stored else 0

    @lazy
    def repetition(self) -> Repetition | None:
        every = np.arange(self.size)
        for count in (count for count in _STACKED if self.size > count and self.size % count == 0):
            for members in (every.reshape(-1, count), every.reshape(count, -1).T):
                lengths = np.diff(self.matrix.indptr)[spread_over(members)]
                if np.ptp(lengths, axis=1).any() or self._joins(members):
                    continue
                parts = (part_of(self.matrix, nodes) for nodes in members.T)
                first = next(parts)
                if count * first.nnz == self.matrix.nnz and all(_equal(first, X) for X in parts):
                    return Repetition(first, members)
        return None

    def _joins(self, members: Array) -> bool:
        """Whether the sample has entries between the columns of `members`."""
        (length, count), sample = members.shape, self._sample
        if members[0, 1] == 1:
            return bool((sample.rows % count != sample.columns % count).any())
        return bool((sample.rows // length != sample.columns // length).any())

    @lazy
    def has_definite_diagonal(self) -> bool:
        """Whether it has no zeros, and in the coupled rows one sign."""
        if not self.diagonal.all():
            return False
        coupled = self.diagonal[self._coupled_rows]
        if coupled.dtype.kind != "c" or not len(coupled):
            return bool((coupled.real > 0).all() or (coupled.real < 0).all())
        return bool(abs(np.angle(coupled) - np.angle(coupled[0])).max() < _CROOKED)

    @lazy
    def _row_sums(self) -> Array:
        """Of the sample, relative to the diagonal."""
        return self._sample.sums(self._sample.values)

    @lazy
    def row_sum(self) -> float:
        """A typical one, relative to the diagonal: zero for diffusion, one or more for a mass."""
        return float(np.median(self._row_sums.real)) if len(self._sample.values) else 1

    @property
    def row_sum_size(self) -> float:
        """Its mean size, which shows a mass term in a part of the domain too. The rows beside a
        fixed boundary have sums below one, so only larger ones count."""
        sums = abs(self._row_sums)
        return max(abs(self.row_sum), float(np.mean(sums * (sums > 1))))

    @property
    def has_mass_term(self) -> bool:
        return self.row_sum > _MASS_LIKE

    @property
    def is_mass_like(self) -> bool:
        """Whether its diagonal alone is a fair approximation."""
        if not (self.has_definite_diagonal and self.has_mass_term and self.is_diffusive):
            return False
        is_massless = abs(self._row_sums) < _CANCELLED
        is_partly_free = len(self._sample.values) and np.mean(is_massless) > _MASSLESS
        return not (is_partly_free or self.is_like_curl)

    @lazy
    def is_like_curl(self) -> bool:
        """Whether its entries are large and have signs at random, which follow the directions that
        the edges or the faces of a mesh happen to have."""
        sample = self._sample
        if not (len(sample.values) and self.has_definite_diagonal and self.is_symmetric):
            return False
        sums, negatives = self._row_sums, sample.sums(-sample.values.real.clip(max=0))
        is_random = np.median(abs(sums)) > _MASS_LIKE and np.median(negatives) > _CURLED
        return bool(is_random and not (self.is_at_points or self.components.any()))

    @property
    def is_at_points(self) -> bool:
        """Whether every unknown has coordinates."""
        return self._points is not None and not np.isnan(self._points[:, 0]).any()

    @lazy
    def positive_share(self) -> float:
        """The off-diagonal entries with the sign of the diagonal, relative to it, in a mean row.

        Second differences have none, and fourth differences over a half.
        """
        sample = self._sample
        return float(np.mean(sample.sums(sample.values.real.clip(0, 1)))) - 1

    @lazy
    def _mirror(self) -> Array:
        """For each entry of the sample, that across the diagonal, divided by the same number."""
        sample = self._sample
        with np.errstate(all="ignore"):
            mirror = (
                entries_at(self.matrix, sample.columns, sample.rows) / self.diagonal[sample.rows]
            )
        return np.where(abs(mirror) < _HUGE, mirror, _HUGE)

    def has_skew_pairs(self, row_signs: Array | None = None) -> bool:
        """Whether more than a few entries differ in sign from their mirror images."""
        if not len((sample := self._sample).values):
            return False
        products = (sample.values * self._mirror.conj()).real
        if row_signs is not None:
            products *= row_signs[sample.rows] * row_signs[sample.columns]
        return bool(
            -products.clip(max=0).sum() > _SKEW * abs(products[sample.rows != sample.columns]).sum()
        )

    @lazy
    def drift(self) -> float:
        """How unsymmetric a typical row is; for a transport problem, the cells' Peclet number."""
        sample = self._sample
        if not len(sample.values):
            return 0
        own = sample.values * (sample.rows != sample.columns)
        mirror = self._mirror * (own != 0)
        gaps = np.minimum(abs(own - mirror), abs(own - mirror.conj()))
        sizes = sample.sums(abs(own) + abs(mirror))
        return float(np.median(2 * sample.sums(gaps) / np.where(sizes > 0, sizes, 1)))

    @property
    def is_symmetric(self) -> bool:
        """In a typical row. It may guide a choice, but nothing may rely on it."""
        return self.drift < _SYMMETRIC

    @property
    def equals_its_transpose(self) -> bool:
        """Or its adjoint, in every entry, to within the rounding of an assembly."""
        return Balanced(self.matrix).symmetry is not Symmetry.GENERAL

    @property
    def is_diffusive(self) -> bool:
        return self.drift < _DIFFUSIVE_CELLS

    @property
    def has_one_unit(self) -> bool:
        """Unknowns in other units would show in the diagonal, or else in entries far above it.

        What success means depends on this, so every entry is looked at.
        """
        parts = self.matrix.data.view(self.matrix.data.real.dtype)
        largest = max(parts.max(initial=0), -parts.min(initial=0))
        is_even = largest / _EVEN < abs(self.diagonal).min()
        return bool(is_even and self.is_diffusive)

    @property
    def suits_multigrid(self) -> bool:
        if not (self.has_definite_diagonal and self.is_diffusive) or self.is_like_curl:
            return False
        shift = -self.row_sum
        return shift < NOISE or shift * self.depth**2 < _INDEFINITE

    @lazy
    def components(self) -> Array:
        """Which component of a vector field each unknown is; all zero for a scalar one.

        A translation along one axis costs no energy, so in each row the entries of every other
        component add up to zero. That is tried for the usual numberings.
        """
        sample, size, every = self._sample, self.size, np.arange(self.size, dtype=np.int32)
        for count in _INTERLEAVED:
            if size % count == 0 and self._cancel(sample.rows % count, sample.columns % count):
                return every % count
        for length in (size // count for count in _STACKED if size % count == 0):
            if length and self._cancel(sample.rows // length, sample.columns // length):
                return every // length
        return np.zeros_like(every)

    @property
    def scattered_components(self) -> Array:
        """Likewise in any numbering, as when rollers have removed some unknowns. It takes longer,
        so it is tried only on a matrix with the many positive entries of a vector field."""
        if self.positive_share > VECTORIAL and not self.is_mass_like and self.is_symmetric:
            for labels in labellings(self.matrix, self.diagonal):
                ends = labels[self._sample.rows], labels[self._sample.columns]
                if labels.max() < _MOST_CLUSTERS and self._cancel(*ends):
                    return labels
        return np.zeros(self.size, np.int32)

    @lazy
    def hidden_fields(self) -> Array | None:
        """A label for each unknown, if fields in different units act on each other.

        They are sought only where lopsided entries dwarf those of convection, or are the whole sum
        of a row that is otherwise like diffusion.
        """
        sample = self._sample
        if not (len(sample.values) and self.has_definite_diagonal):
            return None
        mirror = abs(self._mirror * self.diagonal[sample.rows] / self.diagonal[sample.columns])
        lopsided = sample.values * (abs(sample.values) > LOPSIDED * mirror)
        sums = abs(self._row_sums)
        is_driven = (sums > _DRIVEN) & (abs(self._row_sums - sample.sums(lopsided)) < sums / 4)
        is_misled = np.mean(is_driven | (sample.sums(abs(lopsided)) > _DWARFED)) > _MISLED
        return labels_of(self.matrix, self.diagonal) if is_misled else None

    @lazy
    def hidden_units(self) -> Array | None:
        """For each unknown, one in which its `hidden_fields` are in balance."""
        labels = self.hidden_fields
        return None if labels is None else balancing_units(self.matrix, self.diagonal, labels)

    def in_units(self, units: Array) -> "Traits":
        """Of the similar matrix, for unknowns and rows that are divided by these."""
        return Traits(scaled(self.matrix, 1 / units, units), self._points, self._fields)

    @lazy
    def vector_field(self) -> VectorField | None:
        """From the coordinates, or else from one of the usual numberings."""
        if self._points is not None:
            found = VectorField.at_points(self._points, self._fields, self.matrix)
            if found and (found.components.min() >= 0 or self._is_elastic(found.components)):
                return found
        return VectorField.of_components(self.components) if self.components.any() else None

    @property
    def rigid_motions(self) -> Array | None:
        """If it is like the stiffness of a solid, and has coordinates."""
        field = self.vector_field
        return field.rigid_motions() if field and self._is_elastic(field.components) else None

    def _is_elastic(self, components: Array) -> bool:
        """Whether its components are coupled, though a translation costs no energy."""
        sample = self._sample
        of_rows, of_columns = components[sample.rows], components[sample.columns]
        sizes = abs(sample.values) * ((of_rows >= 0) & (of_columns >= 0))
        is_coupled = sizes[of_rows != of_columns].sum() > _ELASTIC * sizes.sum()
        is_stiff = self.is_symmetric and not self.is_mass_like
        return bool(is_coupled and is_stiff and self._cancel(of_rows, of_columns))

    def _cancel(self, of_rows: Array, of_columns: Array) -> bool:
        sample = self._sample
        others = [(of_columns == c) & (of_rows != c) for c in range(of_columns.max(initial=0) + 1)]
        left = sum(abs(sample.sums(sample.values * other)) for other in others)
        sizes = sample.sums(abs(sample.values) * (of_rows != of_columns))
        return bool(np.mean(left < _CANCELLED * sizes) > 0.5)

    @lazy
    def _searches(self) -> tuple[Array, Array]:
        """A second starts where the first has ended, so at the far end of each piece. That changes
        the depth by at most a factor of two, which decides nothing for a large matrix."""
        graph = self.matrix.indptr, self.matrix.indices
        first = search_all(*graph, np.arange(self.size, dtype=np.int32))
        return first if self.matrix.nnz > _LARGE else search_all(*graph, first[0][::-1].copy())

    @property
    def has_floating_part(self) -> bool:
        """Whether some connected piece can be moved along an axis at no cost."""
        if not self.has_definite_diagonal:
            return False
        order, pieces = self._searches
        starts = offsets(pieces[:, 0])[:-1]
        components = self.vector_field.components if self.vector_field else np.zeros(self.size, int)
        for axis in range(components.max() + 1):
            forces = abs(self.matrix @ (1.0 * (is_moved := components == axis)) / self.diagonal)
            is_free = np.maximum.reduceat(forces[order], starts) < _FLOATING
            if (is_free & np.logical_or.reduceat(is_moved[order], starts)).any():
                return True
        return False

    @property
    def breadth_first(self) -> Array:
        """An order in which neighbours are close together."""
        return self._searches[0]

    @property
    def depth(self) -> int:
        """About the number of cells across the mesh."""
        return int(self._searches[1][:, 1].max(initial=1))

    @lazy
    def widths(self) -> Array:
        """For each connected piece, about the number of unknowns in a cut across it."""
        sizes, depths = self._searches[1].T
        # The levels of a compact stencil run diagonally, so they are many and narrow.
        widths: Array = sizes / depths * (1.5 if self.matrix.nnz < 10 * self.size else 1)
        return widths.clip(max=_NETWORK_WIDTH * self.size**0.5) if self.is_network else widths

    @lazy
    def is_network(self) -> bool:
        """Whether many unknowns have just one or two neighbours, as in a power grid or a circuit.
        Its levels are wide, but eliminating its branches leaves narrow cuts."""
        lengths = np.diff(self.matrix.indptr)
        return bool(np.count_nonzero((lengths > 1) & (lengths <= 3)) > _BRANCHES * self.size)


def _equal(X: Any, Y: Any) -> bool:
    return all(np.array_equal(getattr(X, a), getattr(Y, a)) for a in ("indptr", "indices", "data"))
