"""The work of a plan, from the features of its system.

The counts of iterations only order the plans. The driver measures the true rate, and moves on if
that disappoints.
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from .._blocks import (
    AMG,
    LU,
    Cost,
    EarlierFactors,
    FieldSplit,
    Schur,
    Specification,
    WholeFactors,
    lu,
)
from .._blocks.multigrid import beats_factors
from .._blocks.schur import PRODUCTS
from .._factors.factorize import FactorForecast
from .._partition.splits import ConstraintSplit, PermutedSplit
from .._solver.plans import UnavailableError
from .._solver.switching import Work
from .features import Features
from .thresholds import SHALLOW

Tree: TypeAlias = Specification | PermutedSplit
"""The specification of a whole plan. A `FieldSplit` is one in the user's own halves, and any other
block solve is one for the whole matrix."""

_STEP = 1e5  # the work of an iteration that does not depend on the size
_AN_ENTRY, _AN_UNKNOWN, _A_BASIS_ENTRY = 1.5, 20, 1.2  # its work for each of those
_PLANNING = 1e7  # the work of building any plan, which keeps a tiny system from changing its own
_SPLITTING = 2e7  # what a bisection adds to that
_INTERFACE_SHARE = 0.1  # of a whole iteration, for one on the interface
# Iterations with exact blocks: at least, more for a coupling of strength one, and at most.
_UNCOUPLED, _COUPLED, _HOPELESS = 10, 60, 1000
_ON_A_CUT, _INEXACT_ON_A_CUT = 60, 150  # no coarse level reaches across a cut
_CONVECTED = 60  # the extra iterations of multigrid on a flow, where it works at all
_FREE = Cost(0, 0)
_ON_EARLIER_FACTORS = 6  # iterations
_ORDERING_AN_ENTRY, _ORDERING_AN_UNKNOWN = 320, 1200  # with the scaling and the analysis
_FRONTS_AN_ENTRY, _FRONTS_OF_A_CUT = 130, 2.2  # of a mesh; the second is for the cube of its width


class FactorWork(NamedTuple):
    """For the factors of the whole matrix."""

    ordering: float
    assembling: float
    fronts: float
    solve: float
    """Of a right-hand side, with its verification."""

    @property
    def numeric(self) -> float:
        """What is left after the analysis."""
        return self.assembling + self.fronts

    def total(self, solves: float = 1) -> float:
        return self.ordering + self.numeric + solves * self.solve


def factor_work(features: Features, forecast: FactorForecast | None = None) -> FactorWork:
    """From the forecast of an analysis, or else as for a mesh."""
    entries, size = sum(features.entries), features.size
    ordering = _PLANNING + _ORDERING_AN_ENTRY * entries + _ORDERING_AN_UNKNOWN * size
    if forecast:
        fronts, fill = lu.A_COUNTED_STEP * forecast.steps, 2.0 * forecast.entries
    else:
        fronts = _FRONTS_AN_ENTRY * entries + _FRONTS_OF_A_CUT * (width := _width(features)) ** 3
        fill = lu.mesh_cost(entries, size, width).solve
    solve = _STEP + lu.A_COUNTED_STEP * (fill + _products(features))
    return FactorWork(ordering, lu.assembling(entries, size), fronts, solve)


def least_factor_work(features: Features) -> FactorWork:
    """Before an analysis. A graph that is no mesh may have any width, and yet hardly any fill."""
    estimate = factor_work(features)
    if _is_mesh(features):
        fronts = estimate.fronts * _least_share_in_a_cut(features) ** 3
        return FactorWork(estimate.ordering, estimate.assembling, fronts, estimate.solve)
    return FactorWork(estimate.ordering, estimate.assembling, fronts=0, solve=0)


def _least_share_in_a_cut(features: Features) -> float:
    """Of the unknowns. A flux with a mass matrix is eliminated almost locally."""
    is_mixed = features.is_zero[side := 1 - features.leading] and features.sizes[side]
    is_mixed = is_mixed and features.blocks[features.leading].is_mass_like
    return features.sizes[side] / features.size if is_mixed else 1


def _is_mesh(features: Features) -> bool:
    """The leading block may tell it without assembling the matrix."""
    leading = features.blocks[features.leading] if features.is_solved[features.leading] else None
    return bool(leading and leading.is_mesh) or features.whole.is_mesh


def _products(features: Features) -> float:
    return _AN_ENTRY * sum(features.entries) + _AN_UNKNOWN * features.size


def work_of(plan: Tree, features: Features, given: FieldSplit) -> Work:
    """`given` are the operator's own solves. A Schur complement among them is priced as its block,
    since its settings may leave the approximation open."""
    if isinstance(plan, WholeFactors):
        whole = factor_work(features)
        return Work(whole.total(0), whole.solve, 0, 1)
    if isinstance(plan, EarlierFactors):
        step = factor_work(features, plan.factors.forecast()).solve
        return Work(0, step, _A_BASIS_ENTRY * features.size / 2, _ON_EARLIER_FACTORS)
    if isinstance(plan, ConstraintSplit) and Schur() not in plan.parts.parts:
        with contextlib.suppress(UnavailableError):  # new values may have no constraints
            return work_of(plan.parts, inner := features.regrouped(), inner.given())
    if isinstance(plan, FieldSplit):
        last = plan.parts[1 - features.leading]
        if isinstance(last, Schur) and plan != given:
            return _with_complement(plan.parts[features.leading], last, features)
        return _with_blocks([LU() if part.is_complement else part for part in plan.parts], features)
    if (
        isinstance(plan, Specification)
        and not plan.is_exact
        and (cost := plan.cost(features.whole))
    ):
        return _work([cost], _UNCOUPLED + cost.extra_iterations, features)
    cost = lu.mesh_cost(sum(features.entries), features.size, _width(features))
    solves = [Cost(cost.setup + _SPLITTING, cost.solve)]
    work = _work(solves, _ON_A_CUT, features, _INTERFACE_SHARE)
    # The factors of the whole matrix take about what those of a bisection and its iterations do.
    return Work(work.total - work.of(1), work.iteration, work.growth, 1) if plan == LU() else work


def _work(solves: Sequence[Cost], iterations: float, features: Features, share: float = 1) -> Work:
    """`share` is that of the unknowns which an iteration touches."""
    setup, solve, _ = map(sum, zip(*solves, strict=True))
    growth = share * _A_BASIS_ENTRY * features.size / 2
    return Work(
        _PLANNING + setup, _STEP + share * (solve + _products(features)), growth, iterations
    )


def _cost(part: Specification, side: int, features: Features) -> Cost:
    if not features.is_solved[side]:
        return _FREE
    cost = part.cost(features.blocks[side]) or LU().cost(features.blocks[side])
    is_built = part == LU() and features.is_factorised[side]
    return Cost(0, cost.solve) if is_built else cost


def _width(features: Features) -> float:
    """Of a cut across the whole mesh. The leading block tells it without assembling the matrix."""
    depth = features.blocks[features.leading].depth if features.is_solved[features.leading] else 0
    if features.has_thin_couplings or depth < SHALLOW:
        return features.whole.width
    return features.size / depth


def _with_blocks(parts: Sequence[Specification], features: Features) -> Work:
    solves = [_cost(part, side, features) for side, part in enumerate(parts)]
    complement = features.complement
    if features.has_thin_couplings and complement and not complement.is_zero:
        if all(part.is_exact for part in parts):
            return _work(solves, _ON_A_CUT, features, _INTERFACE_SHARE)
        return _work(solves, _INEXACT_ON_A_CUT, features)
    strength = complement.strength if complement else 0
    iterations = min(_UNCOUPLED + _COUPLED * strength**0.5, _HOPELESS)
    return _work(solves, iterations + max(cost.extra_iterations for cost in solves), features)


def suited_approximation(first: Specification, features: Features) -> str:
    """Of the Schur complement, by the entries alone, with this solve for the leading block."""
    complement = features.complement
    assert complement is not None
    if complement.is_zero and complement.is_sparse and first.is_for_edges:
        return "gauge"
    is_tied = complement.is_zero and complement.has_floating_part
    return "augmented" if is_tied else complement.likeliest


def _with_complement(first: Specification, schur: Schur, features: Features) -> Work:
    leading, side, complement = features.leading, 1 - features.leading, features.complement
    assert complement is not None
    if schur.approximation not in PRODUCTS:  # it has the pattern of `N`
        by_multigrid = features.is_solved[side] and beats_factors(features.blocks[side])
        own = _cost(AMG() if by_multigrid else LU(), side, features)
    else:
        size = features.sizes[side]
        own = schur.cost_of_approximation(size, complement.products, _width(features))
    cost = _cost(first, leading, features)
    if features.blocks[leading].is_convective:  # multigrid is then measured before it is trusted
        cost = Cost(cost.setup, cost.solve, min(cost.extra_iterations, _CONVECTED))
    if schur.approximation == "square":
        own = Cost(2 * own.setup, 2 * own.solve)
    suited = suited_approximation(first, features)
    iterations = schur.iterations(features.blocks[leading], suited, complement.is_zero)
    return _work([cost, own], iterations + cost.extra_iterations / 2, features)
