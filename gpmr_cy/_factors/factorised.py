"""A square matrix that owns its factors, and what backends have made of them."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _watch as watch
from .._cache import Cache, Once
from .._data.arrays import OutOfRangeError
from .._data.matrices import CsrMatrix, Matrix
from .._data.row_sizes import spread_over
from .._transposes import Transposes
from .._types import Array
from .._wording import singular_block_remedy
from . import memory, singularity
from .analysis import Analysis
from .balanced import Balanced, Part
from .factorize import Draft, FactorForecast
from .lu import Factors, SingularBlockError
from .natural_sizes import NaturalSizes, may_mix_units, natural_sizes

_EVEN = 0.6  # with a thread each, blocks this alike in work end sooner than by sharing each
_SHARED_STEPS = 1e7  # and so do any with less work than this
_PLANS_KEPT = 16  # a coupling whose pattern keeps changing must not fill the memory
_OVERGROWN = 1.3  # times the entries that an analysis first gave, from which it is not used again


class LatestAnalysis:
    """What the matrices of one sequence hand on. It holds none of their values."""

    def __init__(self) -> None:
        self.analysis: Analysis | None = None
        self._entries = 0

    def note(self, analysis: Analysis | None, entries: int) -> None:
        """It gave factors with so many entries."""
        if analysis is not self.analysis:
            self.analysis, self._entries = analysis, entries
        elif entries > _OVERGROWN * self._entries:
            self.analysis = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LatestAnalysis, ()


class Factorised(Matrix):
    """`Draft.factors` says what tentative factors are. They never far outgrow their forecast."""

    def __init__(
        self,
        matrix: Matrix,
        latest: LatestAnalysis | None = None,
        name: str = "",
        is_tentative: bool = False,
    ):
        super().__init__(name or matrix.name, matrix.shape, matrix.values, matrix.precision)
        self._matrix, self._latest = matrix, latest or LatestAnalysis()
        self._is_tentative = is_tentative
        self._forecast: Once[FactorForecast | None] = Once()
        self._drafted: Draft | None = None  # for the forecast, until the factors take it
        self._is_singular: Once[bool] = Once()
        self._has_floating_part: Once[bool] = Once()
        self._balance: Callable[[Any], Balanced] = Balanced
        self._lu: Once[Factors | None] = Once()
        self._natural_sizes: Once[NaturalSizes | None] = Once()
        self._transposes: Transposes[Factorised] = Transposes(keeps=False)
        self.plans: Cache[Hashable, Any] = Cache()
        """By backend, whatever it prepares for whole solves."""
        self.restricted_plans: Cache[Hashable, Any] = Cache(_PLANS_KEPT)
        """By backend and interface, whatever it prepares for solves on that interface."""

    def take(self, rows: Array, columns: Array, name: str | None = None) -> Matrix:
        return self._matrix.take(rows, columns, name)

    def to_csr(self) -> CsrMatrix:
        return self._matrix.to_csr()

    def transposed(self, conjugate: bool = False, matrix: Matrix | None = None) -> "Factorised":
        """It shares the factors, whichever of the two is the first to need them. `matrix` has its
        entries, if they are at hand."""

        def build() -> Factorised:
            return _Transposed(self, matrix or self._matrix.transposed(conjugate), conjugate)

        return self._transposes.get(self, conjugate, build, lambda built: built._transposes)

    def public(self) -> Any:
        return self._matrix.public()

    @property
    def is_ready(self) -> bool:
        return self._lu.is_built

    def take_as_part_of(self, whole: Balanced, nodes: Array, pairs: Array | None) -> None:
        """It is these rows and columns of `whole`, so their analysis need not be repeated."""
        self._balance = partial(Part, whole=whole, nodes=nodes, pairs=pairs)

    def draft(self, interface: Array | None) -> Draft | None:
        """The symbolic half of the work; None if it shows that doubles cannot invert the matrix.

        `interface` marks the unknowns to which most solves will be restricted. It is only a hint.
        """
        if drafted := self._drafted:
            return drafted
        try:
            with memory.named(self.name):
                block = self._balance(self._matrix.as_scipy())
                return Draft.of(block, interface, self._latest.analysis, self._is_tentative)
        except OutOfRangeError:
            return None

    def forecast(self) -> FactorForecast | None:
        """From the symbolic half of the work, which then need not be repeated."""

        def analyse() -> FactorForecast | None:
            with watch.phase("ordering"):
                draft = self._drafted = self.draft(None)
            return draft.forecast if draft else None

        return self._forecast.get(analyse)

    def drop_draft(self) -> None:
        """The factors are not wanted for now, so only the analysis is kept."""
        if (draft := self._drafted) and not self._latest.analysis:
            self._latest.note(draft.analysis, draft.forecast.entries)
        self._drafted = None

    def complete(self, draft: Draft | None, may_grow: bool) -> None:
        """The numeric half."""
        self._drafted = None
        may_grow = may_grow and not self._is_tentative
        self._forecast.get(lambda: draft.forecast if draft else None)
        with memory.named(self.name, draft.bytes_needed if draft else None):
            lu = self._lu.get(
                lambda: draft.factors(may_grow, self._is_tentative) if draft else None
            )
        self._balance = Balanced  # let go of the whole
        if draft and lu:
            self._latest.note(draft.analysis, lu.entries)

    def try_factors(self) -> Factors | None:
        """The factors, computed on first use; None if doubles cannot invert the matrix."""
        if not self.is_ready:
            factorize_all([(self, None)])
        return self._lu.get(lambda: None)

    def factors(self) -> Factors:
        if (lu := self.try_factors()) is None:
            raise singular_block(self.name)
        return lu

    @property
    def condition(self) -> float:
        """A lower bound on the condition number of the equilibrated matrix."""
        return math.inf if (lu := self.try_factors()) is None else lu.condition

    @property
    def has_sound_pivots(self) -> bool:
        """Whether none is zero or tiny."""
        pivots = self.factors().pivots
        return not (pivots.zeros or pivots.tiny)

    def drift_to(self, matrix: Matrix) -> float:
        """How unevenly the diagonal of that matrix differs from its own: of the factors by which
        some entries have changed, the upper quartile over the lower."""
        rows = spread_over(np.arange(self.shape[0]))
        old, new = (abs(np.ravel(one.as_scipy()[rows, rows])) for one in (self._matrix, matrix))
        if not (are_nonzero := (old > 0) & (new > 0)).any():
            return 1
        changes = np.sort(np.log2(new[are_nonzero]) - np.log2(old[are_nonzero]))
        return float(2 ** min(changes[3 * len(changes) // 4] - changes[len(changes) // 4], 1000))

    @property
    def is_singular(self) -> bool:
        """Though it has factors."""
        lu = self.factors()
        return self._is_singular.get(lambda: singularity.is_singular(lu, self._matrix.as_scipy()))

    @property
    def has_floating_part(self) -> bool:
        lu = self.factors()
        return self._has_floating_part.get(
            lambda: singularity.has_floating_part(lu, self._matrix.as_scipy())
        )

    @property
    def may_mix_units(self) -> bool:
        """False if it is plain, without factorising, that all unknowns are in the same units."""
        return may_mix_units((csr := self.to_csr()).values, csr.indptr)

    def natural_sizes(self) -> NaturalSizes | None:
        """The relative sizes of the unknowns, if they are in different units."""

        def find() -> NaturalSizes | None:
            if (lu := self.try_factors()) is None or not self.may_mix_units:
                return None
            with np.errstate(all="ignore"):
                return natural_sizes(self._matrix.as_scipy(), lu.response)

        return self._natural_sizes.get(find)


class _Transposed(Factorised):
    def __init__(self, original: Factorised, matrix: Matrix, conjugate: bool):
        super().__init__(matrix, None, original.name, original._is_tentative)
        self._original, self._conjugate = original, conjugate

    def forecast(self) -> FactorForecast | None:
        return self._original.forecast()

    def draft(self, interface: Array | None) -> Draft | None:
        return None if self._original.is_ready else self._original.draft(interface)

    def complete(self, draft: Draft | None, may_grow: bool) -> None:
        self._original.complete(draft, may_grow)
        lu = self._original.try_factors()
        self._lu.get(lambda: lu and self._from(lu))

    def _from(self, lu: Factors) -> Factors:
        """Tentative factors are seldom asked for their condition, so any equilibration will do."""
        other = lu.transposed(self._conjugate)
        if self._is_tentative:
            return other
        return replace(other, units=Balanced(self._matrix.as_scipy()).scales)


def factorize_all(jobs: Sequence[tuple[Factorised, Array | None]], may_grow: bool = True) -> None:
    """Factorise blocks, each with the mask of its interface, once it is known that all will fit.

    If they `may_grow`, delayed pivots can, as a last resort, make them far larger than foreseen.
    """
    blocks = [block for block, _ in jobs]
    entries = len(blocks) * min(block.values.size for block in blocks)
    with watch.phase("ordering"):
        drafts = watch.side_by_side([partial(b.draft, interface) for b, interface in jobs], entries)
    needs = {b.name: draft.bytes_needed for b, draft in zip(blocks, drafts, strict=True) if draft}
    fit_at_once = memory.check(needs)
    steps = [draft.steps if draft else 0 for draft in drafts]
    is_even = watch.current().threads <= len(steps) and min(steps) > _EVEN * max(steps)
    at_once = fit_at_once and (is_even or max(steps) < _SHARED_STEPS)
    with watch.phase("factorising", sum(steps) or None):
        tasks = [
            partial(b.complete, draft, may_grow) for b, draft in zip(blocks, drafts, strict=True)
        ]
        watch.side_by_side(tasks, entries if at_once else 0)  # in turn, each has all the threads


def singular_block(name: str) -> SingularBlockError:
    return SingularBlockError(
        f"{name} is singular, so it cannot be factorised. {singular_block_remedy(name)}"
    )
