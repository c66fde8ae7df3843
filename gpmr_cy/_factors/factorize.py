"""Choose a factorisation for a block, and check it on a true residual."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._data.matrices import CsrMatrix
from .._kernels.frontal import DelayError
from .._types import Array
from . import multifrontal
from .analysis import Analysis
from .balanced import Balanced, Rescaled
from .lu import Factors, Panels, Symmetry, Triangles
from .matching import match
from .scaling import scaled

# The first delays few pivots; the second is as strict as symmetric pivoting can be.
_PIVOT_THRESHOLDS = 0.01, 0.4
_ACCEPTED_BACKWARD_ERROR = 1e-12
# To keep the factors sparse, half of the digits may be lost: a restart or two makes up for that.
_LAX_THRESHOLD = _REFINABLE_ERROR = 1e-8
_LEAST_DIAGONAL = 1e-6  # of its row; its square is still far from the rounding of doubles
WORST_CONDITION = 1e13  # beyond it, rounding may have hidden a zero pivot


@dataclass
class Draft:
    """A block that is ready to be factorised. A triangular one needs no analysis."""

    block: Balanced
    analysis: Analysis | None
    afresh: "Callable[[], Draft | None] | None" = None
    """If the analysis was made for other values, what makes one for these."""

    @classmethod
    def of(
        cls, block: Balanced, interface: Array | None = None, known: Analysis | None = None
    ) -> Self | None:
        """None if the pattern is plainly singular. A `known` analysis is used if it serves."""
        matrix = block.matrix
        if not matrix.nnz or not np.diff(matrix.indptr).all():
            return None
        if _is_lower(matrix) or _is_upper(matrix):
            return cls(block, None) if block.diagonal.all() else None
        if known and known.fits(matrix):
            draft = cls(block, known, partial(cls.of, block, interface))
            if known.suits(draft._arranged):
                return draft
        analysis = Analysis.of(block, interface)
        return cls(block, analysis) if analysis else None

    def __post_init__(self) -> None:
        block, analysis = self.block, self.analysis
        self._arranged = analysis.arranged(block) if analysis else block
        self.steps = 0.0
        """About the nanoseconds that `factors` takes on one thread."""
        self.bytes_needed = 2 * block.matrix.data.nbytes, 0
        """For the factors, and besides that while they are computed."""
        if analysis:
            symmetry, itemsize = self._arranged.symmetry, block.matrix.dtype.itemsize
            self.steps = analysis.tasks.steps.sum() / (1 if symmetry is Symmetry.GENERAL else 2)
            self.bytes_needed = multifrontal.bytes_needed(analysis.tree, symmetry, itemsize)

    def factors(self, may_grow: bool = True) -> Factors | None:
        """None if the block is singular.

        Where no factors of about the foreseen size are accurate, they grow as far as the free
        memory allows. Unless they `may_grow`, the block then counts as singular.
        """
        block = self.block
        try:
            lu, error = self._probed(_PIVOT_THRESHOLDS if self.analysis else (0,))
        except DelayError:
            lu, error = (None, np.inf) if self.afresh else self._despite_delays(may_grow)
        if self.afresh and not error <= _ACCEPTED_BACKWARD_ERROR:
            lu = None
            if (fresh := self.afresh()) is None:
                return None
            self.analysis = fresh.analysis
            return fresh.factors(may_grow)
        if lu is None or not np.isfinite(error):
            return None
        if lu.condition > WORST_CONDITION and not block.diagonal.all() and not match(block.matrix):
            return None
        return lu

    def _probed(
        self, thresholds: Sequence[float], is_bounded: bool = True
    ) -> tuple[Factors | None, float]:
        """The first factors that pass the probe, or else the last; and their backward error."""
        lu, error = None, np.inf
        for threshold in thresholds:
            del lu  # its storage
            watch.check()
            if (lu := self._attempt(threshold, is_bounded)) is None:
                return None, np.inf
            if (error := _probe(lu, self.block)) <= _ACCEPTED_BACKWARD_ERROR:
                break
        return lu, error

    def _despite_delays(self, may_grow: bool) -> tuple[Factors | None, float]:
        """For a block whose pivots are refused in such numbers that the factors would fill up.

        In the scales of a matching most are acceptable. The factors of a KKT matrix are then those
        of its normal equations, which square its condition number; where doubles cannot bear that,
        the tiniest diagonal entries are raised.
        """
        for is_regularised in (False, True):
            nearby = _regularised(self.block) if is_regularised else self.block
            matching = match(nearby.matrix)
            if not (matching and (rescaled := Draft.of(Rescaled(nearby, matching)))):
                return None, np.inf
            try:
                lu = rescaled._sparse_factors()
            except DelayError:
                continue
            if lu is None and is_regularised:
                return None, np.inf
            if lu and (error := _probe(lu, self.block)) <= _REFINABLE_ERROR:
                # A matrix is regular if it is so in any scales.
                lu.condition = min(lu.condition, _condition(lu, rescaled.block.pivot_scales))
                if is_regularised or lu.condition <= WORST_CONDITION:
                    return lu, error
            del lu  # its storage
        try:
            return self._probed(_PIVOT_THRESHOLDS, is_bounded=False) if may_grow else (None, np.inf)
        except DelayError:
            raise MemoryError from None

    def _sparse_factors(self) -> Factors | None:
        """With small pivots, if there is no other way to keep them of the foreseen size."""
        try:
            return self._attempt(_PIVOT_THRESHOLDS[0], is_bounded=True)
        except DelayError:
            return self._attempt(_LAX_THRESHOLD, is_bounded=True)

    def _attempt(self, threshold: float, is_bounded: bool) -> Factors | None:
        block, analysis = self._arranged, self.analysis
        if analysis is None:
            name = "diagonal" if block.matrix.nnz == block.size else "triangular"
            return Factors(_triangular(block), *block.scales, name)
        triangles = multifrontal.factorize(
            block, analysis.tree, analysis.tasks, threshold, is_bounded
        )
        if triangles is None:
            return None
        rows, columns = block.pivot_scales
        if analysis.matching:
            matched_to = np.argsort(analysis.matching.rows)
            rows = rows[matched_to]
            triangles = replace(triangles, row_position=triangles.row_position[matched_to])
        kind = "" if block.symmetry is Symmetry.GENERAL else ", symmetric"
        return Factors(triangles, rows, columns, analysis.strategy + kind)


def factorize(matrix: Any, interface: Array | None = None, may_grow: bool = True) -> Factors | None:
    """Of canonical compressed rows; None if they are singular."""
    draft = Draft.of(Balanced(matrix), interface)
    return draft.factors(may_grow) if draft else None


def transposed_factors(lu: Factors, matrix: Any, conjugate: bool) -> Factors:
    """Those of `matrix`, which is the transpose of what `lu` solves with."""
    _probe(other := lu.transposed(conjugate), Balanced(matrix))
    return other


def _regularised(block: Balanced) -> Balanced:
    """With each tiny diagonal entry raised, in its own direction. Zeros stay."""
    diagonal, (rows, columns) = block.matrix.diagonal(), block.pivot_scales
    sizes = np.where(block.diagonal > 0, block.diagonal, 1)
    added = diagonal / sizes * (_LEAST_DIAGONAL / rows / columns - sizes).clip(0)
    shift = CsrMatrix.diagonal("a shift", added).as_scipy()
    return Balanced(scipy.sparse.csr_array(block.matrix + shift))


def _is_lower(matrix: Any) -> bool:
    return bool((matrix.indices[matrix.indptr[1:] - 1] <= np.arange(matrix.shape[0])).all())


def _is_upper(matrix: Any) -> bool:
    return bool((matrix.indices[matrix.indptr[:-1]] >= np.arange(matrix.shape[0])).all())


def _triangular(block: Balanced) -> Triangles:
    """An upper triangle is a lower one backwards."""
    order, lower = np.arange(block.size, dtype=np.int32), scaled(block.matrix, *block.scales)
    if not _is_lower(lower):
        order = order[::-1].copy()
        lower = lower[order][:, order]
    identity = Panels.identity(block.size, lower.dtype)
    return Triangles(Panels.from_csc(lower.tocsc()), identity, order, order)


def _probe(lu: Factors, block: Balanced) -> float:
    """The backward error of one solve in equilibrated units. `lu` keeps what else it shows."""
    rhs, (rows, columns) = np.random.default_rng(0).uniform(-1, 1, block.size), block.scales
    with np.errstate(all="ignore"):
        lu.response = lu.solve(rhs / rows, watch.current().threads)
        size, magnitudes = abs(rhs).max(), abs(lu.response)
        residual = abs(rhs - rows * (block.matrix @ lu.response)).max()
        error = residual / ((rows * (block.sizes @ magnitudes)).max() + size)
        lu.condition = float((magnitudes / columns).max() / size)
    return float(error)


def _condition(lu: Factors, scales: tuple[Array, Array]) -> float:
    """A lower bound on that of the matrix in these scales, where its largest entries are one."""
    rhs = np.random.default_rng(0).uniform(-1, 1, len(scales[0]))
    with np.errstate(all="ignore"):
        return float(abs(lu.solve(rhs / scales[0], watch.current().threads) / scales[1]).max())
