"""A square matrix with what is worked out from its values before it is split or factorised."""

from functools import partial
from typing import Any

import numpy as np

from .. import _watch as watch
from .._cache import lazy
from .._kernels import compressed
from .._types import Array
from .graphs import Graph, narrow_indices, on_pattern_of
from .lu import Symmetry
from .matching import Matching
from .scaling import equilibrate, row_maxima, symmetric_scales

_ROUNDING = 8 * np.finfo(float).eps  # assembly leaves a symmetric matrix this far from it
_WEAK = 0.01  # of the largest entry in its row
_LIGHT_WORK = 0.2  # an entry: these passes are so quick that a second thread pays only for many


class Balanced:
    """`matrix` has canonical compressed rows. Each part is worked out once, if it is needed."""

    def __init__(self, matrix: Any):
        self.matrix = narrow_indices(matrix)
        self.size: int = matrix.shape[0]
        self._arrays = self.matrix.indptr, self.matrix.indices, self.matrix.data

    def look_over(self) -> None:
        """Work out on two threads what any split needs."""
        if _LIGHT_WORK * len(self.matrix.data) >= watch.FEW_ENTRIES:
            parts = [lambda: self.scales, lambda: (self.has_symmetric_pattern, self.diagonal)]
            watch.side_by_side(parts)

    @lazy
    def sizes(self) -> Any:
        """The magnitudes of the entries."""
        return on_pattern_of(self.matrix, abs(self.matrix.data))

    @lazy
    def transposed(self) -> Any:
        values, indices, indptr = compressed.transposed(*self._arrays)
        other = on_pattern_of(self.matrix, values)
        other.indices, other.indptr = indices, indptr
        return other

    @property
    def columns(self) -> Any:
        """The matrix by columns, to within rounding."""
        if self.symmetry is Symmetry.GENERAL:
            return self.transposed
        is_conjugate = self.symmetry is Symmetry.HERMITIAN and self.matrix.dtype.kind == "c"
        return on_pattern_of(self.matrix, self.matrix.data.conj()) if is_conjugate else self.matrix

    @lazy
    def scales(self) -> tuple[Array, Array]:
        """Of the rows and the columns, to bring the largest entry of each near one."""
        return equilibrate(self.sizes)

    @lazy
    def pivot_scales(self) -> tuple[Array, Array]:
        """Those in which pivots are compared. They keep any symmetry."""
        if self.symmetry is Symmetry.GENERAL:
            return self.scales
        return self._symmetric_scales, self._symmetric_scales

    @lazy
    def _symmetric_scales(self) -> Array:
        return symmetric_scales(self.sizes, *self.scales)

    @lazy
    def _equals_its_adjoint(self) -> bool:
        return compressed.equals_transpose(*self._arrays, True)

    @lazy
    def has_symmetric_pattern(self) -> bool:
        if self._equals_its_adjoint:
            return True
        own, other = self.matrix, self.transposed
        return np.array_equal(own.indptr, other.indptr) and np.array_equal(
            own.indices, other.indices
        )

    @lazy
    def symmetry(self) -> Symmetry:
        """A real symmetric matrix counts as Hermitian."""
        if not len(self.matrix.data):
            return Symmetry.GENERAL
        if self._equals_its_adjoint or self._is_nearly_its_transpose(conjugate=True):
            return Symmetry.HERMITIAN
        is_complex = self.matrix.dtype.kind == "c"
        is_symmetric = is_complex and self._is_nearly_its_transpose(conjugate=False)
        return Symmetry.SYMMETRIC if is_symmetric else Symmetry.GENERAL

    def _is_nearly_its_transpose(self, conjugate: bool) -> bool:
        """The difference must be rounding both in the user's units and in balanced ones."""
        is_within = partial(compressed.equals_transpose, *self._arrays, conjugate, _ROUNDING)
        ones = np.ones(self.size)
        with np.errstate(over="ignore", divide="ignore"):
            by_rows = 1 / row_maxima(self.sizes, ones, ones), ones
        return is_within(by_rows) and is_within((self._symmetric_scales, self._symmetric_scales))

    @lazy
    def graph(self) -> Graph:
        """The strength of an edge is the sum of its two entries, in the pivot scales."""
        mirror = self.sizes
        if self.symmetry is Symmetry.GENERAL or not self.has_symmetric_pattern:
            mirror = on_pattern_of(self.transposed, abs(self.transposed.data))
        return Graph.of(self.sizes, mirror, self.pivot_scales)

    @lazy
    def diagonal(self) -> Array:
        """Its magnitudes."""
        sizes: Array = abs(compressed.diagonal(*self._arrays))
        return sizes

    @lazy
    def weak(self) -> Array:
        """The unknowns whose diagonal entries would not do as first pivots."""
        rows, columns = self.pivot_scales
        largest = row_maxima(self.sizes, rows, columns)
        is_weak: Array = self.diagonal * rows * columns <= _WEAK * largest
        return is_weak.nonzero()[0]

    @property
    def suits_pairs(self) -> bool:
        """Whether a weak diagonal is better met with pairs of pivots than with a matching.

        Pairs keep the symmetry of the values or the pattern. That is no gain if a fifth of the
        entries have no mirror image; and where two thirds of the diagonal are zero, a matching
        tends to leave less fill.
        """
        if self.symmetry is not Symmetry.GENERAL:
            return True
        on_diagonal = np.count_nonzero(self.diagonal)
        is_mirrored = len(self.graph.indices) <= 1.2 * (self.matrix.nnz - on_diagonal)
        return bool(is_mirrored and 3 * on_diagonal >= self.size)

    @lazy
    def pairs(self) -> Array:
        """The leader of each unknown, once each weak one has a strong neighbour to pivot with.

        Zero diagonals choose first, and of them those with few neighbours.
        """
        graph, weak = self.graph, self.weak
        rank = np.minimum(graph.degrees[weak], 127) + 128 * (self.diagonal[weak] > 0)
        suitors = weak[np.argsort(rank.astype(np.uint8), kind="stable")]
        # One that took a poor partner at once could take another's best, and so on across a mesh.
        return graph.paired(suitors, 2, least_shares=(0.5, _WEAK))


class Matched(Balanced):
    """With its rows permuted to put large entries on the diagonal."""

    def __init__(self, matrix: Any, matching: Matching):
        super().__init__(matrix[matching.rows])
        self.symmetry, self.pivot_scales = Symmetry.GENERAL, matching.scales


class Rescaled(Balanced):
    """Another's matrix, whose pivots are compared in the scales of a matching.

    An equilibration is not unique. It can leave a whole diagonal far below the entries of a few
    dense rows, which have pivots for only a few of its unknowns. The scales of the matching make
    each diagonal entry that is not matched away as large as any in its row and its column (Duff and
    Pralet, 2005).
    """

    def __init__(self, other: Balanced, matching: Matching):
        super().__init__(other.matrix)
        self.sizes, self.scales, self.symmetry = other.sizes, other.scales, other.symmetry
        rows, columns = matching.scales[0][np.argsort(matching.rows)], matching.scales[1]
        if self.symmetry is not Symmetry.GENERAL:
            rows = columns = np.exp2(np.log2(rows * columns) // 2)
        self.pivot_scales = rows, columns


class Part(Balanced):
    """The rows and columns `nodes` of another matrix, whose findings it takes over.

    `pairs` are those of the whole, and none may be parted.
    """

    def __init__(self, matrix: Any, whole: Balanced, nodes: Array, pairs: Array | None):
        super().__init__(matrix)
        self.scales = whole.scales[0].take(nodes), whole.scales[1].take(nodes)
        self.graph, self.diagonal = whole.graph.part(nodes), whole.diagonal.take(nodes)
        if whole.symmetry is not Symmetry.GENERAL:
            self.symmetry, self._symmetric_scales = (
                whole.symmetry,
                whole.pivot_scales[0].take(nodes),
            )
        if pairs is None:
            self.weak = whole.weak
            return
        renumbered = np.full(whole.size, -1, np.int32)
        renumbered[nodes] = np.arange(len(nodes))
        self.weak = (weak := renumbered.take(whole.weak))[weak >= 0]
        self.pairs = renumbered.take(pairs.take(nodes))
