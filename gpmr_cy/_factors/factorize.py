"""Choose a factorisation for a block, and check it on a true residual."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from .. import _watch as watch
from .._types import Array
from . import multifrontal
from .analysis import Analysis
from .balanced import Balanced
from .lu import LU, Panels, Symmetry, Triangles
from .matching import match
from .natural_sizes import natural_sizes
from .scaling import scaled

# The first delays few pivots; the second is as strict as symmetric pivoting can be.
_PIVOT_THRESHOLDS = 0.01, 0.4
_ACCEPTED_BACKWARD_ERROR = 1e-12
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

    def factors(self) -> LU | None:
        """The first that pass the probe, or else the last; None if the block is singular."""
        block, lu = self.block, None
        for threshold in _PIVOT_THRESHOLDS if self.analysis else (0,):
            del lu  # its storage
            watch.check()
            if (lu := self._attempt(threshold)) is None:
                error = np.inf
                break
            error = _probe(lu, block)
            if error <= _ACCEPTED_BACKWARD_ERROR:
                break
        if self.afresh and not error <= _ACCEPTED_BACKWARD_ERROR:
            lu = None
            if (fresh := self.afresh()) is None:
                return None
            self.analysis = fresh.analysis
            return fresh.factors()
        if lu is None or not np.isfinite(error):
            return None
        if lu.condition > WORST_CONDITION and not block.diagonal.all() and not match(block.matrix):
            return None
        return lu

    def _attempt(self, threshold: float) -> LU | None:
        block, analysis = self._arranged, self.analysis
        if analysis is None:
            name = "diagonal" if block.matrix.nnz == block.size else "triangular"
            return LU(_triangular(block), *block.scales, name)
        triangles = multifrontal.factorize(block, analysis.tree, analysis.tasks, threshold)
        if triangles is None:
            return None
        rows, columns = block.pivot_scales
        if analysis.matching:
            matched_to = np.argsort(analysis.matching.rows)
            rows = rows[matched_to]
            triangles = replace(triangles, row_position=triangles.row_position[matched_to])
        kind = "" if block.symmetry is Symmetry.GENERAL else ", symmetric"
        return LU(triangles, rows, columns, analysis.strategy + kind)


def factorize(matrix: Any, interface: Array | None = None) -> LU | None:
    """Of canonical compressed rows; None if they are singular."""
    draft = Draft.of(Balanced(matrix), interface)
    return draft.factors() if draft else None


def transposed_factors(lu: LU, matrix: Any, conjugate: bool) -> LU:
    """Those of `matrix`, which is the transpose of what `lu` solves with."""
    _probe(other := lu.transposed(conjugate), Balanced(matrix))
    return other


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


def _probe(lu: LU, block: Balanced) -> float:
    """The backward error of one solve in equilibrated units. `lu` keeps what else it shows."""
    rhs, (rows, columns) = np.random.default_rng(0).uniform(-1, 1, block.size), block.scales
    with np.errstate(all="ignore"):
        lu.response = lu.solve(rhs / rows, watch.current().threads)
        size, magnitudes = abs(rhs).max(), abs(lu.response)
        residual = abs(rhs - rows * (block.matrix @ lu.response)).max()
        error = residual / ((rows * (block.sizes @ magnitudes)).max() + size)
        lu.condition = float((magnitudes / columns).max() / size)
        lu.natural_sizes = natural_sizes(block.sizes, lu.response)
    return float(error)
