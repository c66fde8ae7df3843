"""Choose a factorisation for a block, and check it on a true residual."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._data.matrices import CsrMatrix
from .._kernels.compressed import outline
from .._kernels.frontal import DelayError
from .._kernels.magnitudes import backward_error
from .._types import Array
from . import multifrontal
from .analysis import Analysis
from .balanced import Balanced, Rescaled
from .lu import Factors, Panels, Symmetry, Triangles, probe
from .matching import match
from .scaling import scaled
from .singularity import is_singular

# The first delays few pivots; the second is as strict as symmetric pivoting can be.
_PIVOT_THRESHOLDS = 0.01, 0.4
_ACCEPTED_BACKWARD_ERROR = 1e-12
# To keep the factors sparse, half of the digits may be lost: a restart or two makes up for that.
_LAX_THRESHOLD = _REFINABLE_ERROR = 1e-8
_LEAST_DIAGONAL = 1e-6  # of its row; its square is still far from the rounding of doubles
WORST_CONDITION = 1e13  # beyond it, rounding may have hidden a zero pivot


@dataclass(frozen=True)
class FactorForecast:
    """What an analysis tells of the factors, if no pivot is delayed."""

    steps: float
    """To compute them."""
    entries: int
    """In one triangle."""
    bytes: int
    """At the most, while they are computed."""


@dataclass
class Draft:
    """A block that is ready to be factorised. A triangular one needs no analysis."""

    block: Balanced
    analysis: Analysis | None
    afresh: "Callable[[], Draft | None] | None" = None
    """If the analysis was made for other values, or counts on delays, what makes a safer one."""
    forces_pivots: bool = False
    """Whether it takes small pivots as they come, and leaves the rest to refinement."""

    @classmethod
    def of(
        cls,
        block: Balanced,
        interface: Array | None = None,
        known: Analysis | None = None,
        is_tentative: bool = False,
    ) -> Self | None:
        """None if the pattern is plainly singular. A `known` analysis is used if it serves."""
        matrix = block.matrix
        has_empty_row, has_lower, has_upper = outline(matrix.indptr, matrix.indices)
        if has_empty_row or not block.size:
            return None
        if not (has_lower and has_upper):
            return cls(block, None) if block.diagonal.all() else None
        block.look_over()
        if known and known.fits(matrix):
            draft = cls(block, known, partial(cls.of, block, interface, None, is_tentative))
            is_suited, is_symmetric = (
                known.suits(draft._arranged),
                block.symmetry is not Symmetry.GENERAL,
            )
            draft.forces_pivots = is_tentative and (
                known.lacks_partners if is_suited else is_symmetric
            )
            if is_suited or draft.forces_pivots:
                return draft
        fresh = cls._analysed(block, interface)
        if is_tentative and fresh and fresh.analysis and fresh.analysis.lacks_partners:
            return cls(block, fresh.analysis, lambda: fresh, forces_pivots=True)
        return fresh

    @classmethod
    def _analysed(
        cls, block: Balanced, interface: Array | None, pairs_all: bool = False
    ) -> Self | None:
        if (analysis := Analysis.of(block, interface, pairs_all)) is None:
            return None
        in_pairs = partial(cls._analysed, block, interface, pairs_all=True)
        return cls(block, analysis, in_pairs if analysis.counts_on_delays else None)

    def __post_init__(self) -> None:
        block, analysis = self.block, self.analysis
        self._arranged = analysis.arranged(block) if analysis else block
        self.steps = 0.0
        """About the nanoseconds that `factors` takes on one thread."""
        self.bytes_needed = 2 * block.matrix.data.nbytes, 0
        """For the factors, and besides that while they are computed."""
        if analysis:
            symmetry, itemsize = self._arranged.symmetry, block.matrix.dtype.itemsize
            self.steps = analysis.tasks.total / (1 if symmetry is Symmetry.GENERAL else 2)
            self.bytes_needed = multifrontal.bytes_needed(
                analysis.storage(symmetry), symmetry, itemsize
            )

    @property
    def forecast(self) -> FactorForecast:
        entries = self.block.matrix.nnz
        if self.analysis:
            entries = self.analysis.storage(self._arranged.symmetry).entries
        return FactorForecast(float(self.steps), entries, sum(self.bytes_needed))

    def factors(self, may_grow: bool = True, is_tentative: bool = False) -> Factors | None:
        """None if the block is singular.

        Where no factors of about the foreseen size are accurate, they grow as far as the free
        memory allows. Unless they `may_grow`, the block then counts as singular.

        Tentative factors are for a caller that verifies each solution. They are probed only if
        their pivots have grown, and a singular matrix has them too.
        """
        block = self.block
        try:
            thresholds = _PIVOT_THRESHOLDS if self.analysis else (0,)
            if self.forces_pivots:
                lu, error = self._forced()
            else:
                lu, error = self._probed(thresholds, is_tentative=is_tentative)
        except DelayError:
            lu, error = (None, np.inf) if self.afresh else self._despite_delays(may_grow)
        allowed = _REFINABLE_ERROR if self.forces_pivots else _ACCEPTED_BACKWARD_ERROR
        if self.afresh and not error <= allowed:
            lu = None
            if (fresh := self.afresh()) is None:
                return None
            lu, self.analysis = fresh.factors(may_grow, is_tentative), fresh.analysis
            return lu
        if lu is None or not math.isfinite(error):
            return None
        is_suspect = not is_tentative and lu.condition > WORST_CONDITION
        return None if is_suspect and not (block.diagonal.all() or match(block.matrix)) else lu

    def _probed(
        self, thresholds: Sequence[float], is_bounded: bool = True, is_tentative: bool = False
    ) -> tuple[Factors | None, float]:
        """The first factors that pass the probe, or else the last; and their backward error."""
        lu, error = None, np.inf
        for threshold in thresholds:
            del lu  # its storage
            watch.check()
            if (lu := self._attempt(threshold, is_bounded, is_tentative)) is None:
                return None, np.inf
            if is_tentative and lu.pivots.has_negligible and is_singular(lu, self.block.matrix):
                return lu.without_negligible_pivots(), 0
            if is_tentative and (lu.pivots.zeros or not lu.pivots.have_grown):
                return lu, 0
            if (error := _probe(lu, self.block)) <= _ACCEPTED_BACKWARD_ERROR:
                break
        return lu, error

    def _forced(self) -> tuple[Factors | None, float]:
        """For a diagonal far below its rows, as that of an interior-point step, or beside a few
        dense constraints. Its factors are then those of the normal equations."""
        lu, error = self._probed([_LAX_THRESHOLD])
        if lu:
            lu.is_stable = error <= _ACCEPTED_BACKWARD_ERROR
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
            if not (
                matching
                and (rescaled := Draft._analysed(Rescaled(nearby, matching), None, pairs_all=True))
            ):
                return None, np.inf
            try:
                lu = rescaled._sparse_factors()
            except DelayError:
                continue
            if lu is None and is_regularised:
                return None, np.inf
            lu = lu and replace(lu, units=self.block.scales)
            if lu and (error := _probe(lu, self.block)) <= _REFINABLE_ERROR:
                # A matrix is regular if it is so in any scales.
                lu.condition = min(lu.condition, _condition(lu, rescaled.block.pivot_scales))
                lu.is_stable = not is_regularised and error <= _ACCEPTED_BACKWARD_ERROR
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

    def _attempt(
        self, threshold: float, is_bounded: bool, allows_zeros: bool = False
    ) -> Factors | None:
        block, analysis = self._arranged, self.analysis
        if analysis is None:
            name = "diagonal" if block.matrix.nnz == block.size else "triangular"
            return Factors(_triangular(block), *block.scales, name)
        triangles = multifrontal.factorize(block, analysis, threshold, is_bounded, allows_zeros)
        if triangles is None:
            return None
        rows, columns = block.pivot_scales
        if analysis.matching:
            matched_to = np.argsort(analysis.matching.rows)
            rows = rows[matched_to]
            triangles = replace(triangles, row_position=triangles.row_position[matched_to])
        kind = "" if block.symmetry is Symmetry.GENERAL else ", symmetric"
        return Factors(triangles, rows, columns, analysis.strategy + kind, self.block.scales)


def factorize(matrix: Any, interface: Array | None = None, may_grow: bool = True) -> Factors | None:
    """Of canonical compressed rows; None if they are singular."""
    draft = Draft.of(Balanced(matrix), interface)
    return draft.factors(may_grow) if draft else None


def _regularised(block: Balanced) -> Balanced:
    """With each tiny diagonal entry raised, in its own direction. Zeros stay."""
    diagonal, (rows, columns) = block.matrix.diagonal(), block.pivot_scales
    sizes = np.where(block.diagonal > 0, block.diagonal, 1)
    added = diagonal / sizes * (_LEAST_DIAGONAL / rows / columns - sizes).clip(0)
    shift = CsrMatrix.diagonal("a shift", added).as_scipy()
    return Balanced(scipy.sparse.csr_array(block.matrix + shift))


def _triangular(block: Balanced) -> Triangles:
    """An upper triangle is a lower one backwards."""
    order, lower = np.arange(block.size, dtype=np.int32), scaled(block.matrix, *block.scales)
    if outline(lower.indptr, lower.indices)[2]:
        order = order[::-1].copy()
        lower = lower[order][:, order]
    identity = Panels.identity(block.size, lower.dtype)
    return Triangles(Panels.from_csc(lower.tocsc()), identity, order, order)


def _probe(lu: Factors, block: Balanced) -> float:
    """The backward error of one solve in equilibrated units."""
    matrix = block.matrix
    arrays = matrix.indptr, matrix.indices, matrix.data
    return backward_error(*arrays, lu.response, probe(block.size), block.scales[0])


def _condition(lu: Factors, scales: tuple[Array, Array]) -> float:
    """A lower bound on that of the matrix in these scales, where its largest entries are one."""
    rhs = probe(len(scales[0]))
    with np.errstate(all="ignore"):
        return float(abs(lu.solve(rhs / scales[0], watch.current().threads) / scales[1]).max())
