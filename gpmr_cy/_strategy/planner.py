"""Which plans to try, in what order: a pure function of a system's features and the constraints."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from .._blocks import (
    AMG,
    LU,
    BlockFeatures,
    FieldSplit,
    Schur,
    Specification,
    WholeFactors,
    lu,
    multigrid,
)
from .._blocks.registry import inexact_kinds
from .._blocks.schur import AUGMENTING, GENERAL
from .._factors.factorize import FactorForecast
from .._multigrid import VECTORIAL
from .._partition.splits import Bisection, ConstraintSplit
from . import thresholds
from .estimates import (
    FactorWork,
    Tree,
    factor_work,
    least_factor_work,
    suited_approximation,
    work_of,
)
from .features import Features


@dataclass(frozen=True, kw_only=True)
class Constraints:
    given: FieldSplit
    """The operator's own solves."""
    is_requested: tuple[bool, bool] = False, False
    """Whether the user has named each of them. A plan then keeps it, and the user's fields."""
    prefers_exact: bool = False
    """Whether an option is about exact blocks, or the numbers are too wide for the estimates."""
    is_wide: bool = False
    """Whether the solve has more digits than doubles."""
    has_fields: bool = True
    """False for one matrix whose halves are ours to find."""
    allows_inexact: bool = True
    """For such a matrix. If not, it is bisected even where whole factors would be cheaper."""
    keeps_blocks: bool = True
    """Whether GPMR is to run on the given blocks wherever they suit it, whatever else would."""

    @property
    def allows_direct(self) -> bool:
        """Whether the factors of the whole matrix are a plan before all others have failed."""
        return self.allows_inexact and not (self.prefers_exact or any(self.is_requested))


def plans(
    features: Features,
    constraints: Constraints,
    known: Sequence[Tree] = (),
    failed: Collection[Tree] = (),
) -> Iterator[Tree]:
    """The `known` ones come first, and the others are not ranked until they are needed. Those that
    have `failed` on like values, or in a measurement, come last, and are reached only if nothing
    else can be built."""
    if not known:
        *refuted, first = up_to_first(features, constraints)
        known, failed = [first], [*failed, *refuted]
    yield from known
    if has_choices(features, constraints):
        runner_up = [*_merits(features, constraints)][:1] if WholeFactors() in known else []
        yield from (runner_up := [plan for plan in runner_up if plan not in (*known, *failed)])
        others = (one for one in _ranked(features, constraints) if one not in (*known, *runner_up))
        yield from sorted(others, key=failed.__contains__) if failed else others


def repays_factors(
    features: Features, constraints: Constraints, work: float, solves: int, is_ordered: bool
) -> bool:
    """Whether whole factors and so many solves with them take less than this work.

    They are analysed once that would add little to the work, since the estimate may be too high.
    """
    if not (constraints.allows_direct and has_choices(features, constraints)) or features.has_pins:
        return False
    work += is_ordered * (estimate := factor_work(features)).ordering
    if estimate.total(solves) > thresholds.DOUBT * work:
        return False
    forecast = features.forecast
    return forecast is not None and factor_work(features, forecast).total(solves) <= work


def steps_for_earlier_factors(features: Features, forecast: FactorForecast) -> float:
    """As many as take the work of new factors, on the same analysis."""
    whole = factor_work(features, forecast)
    return whole.numeric / whole.solve


def has_choices(features: Features, constraints: Constraints) -> bool:
    sides = zip(constraints.given.parts, constraints.is_requested, features.sizes, strict=True)
    is_open = any(
        size and (not is_requested or (isinstance(part, Schur) and part.approximation == "auto"))
        for part, is_requested, size in sides
    )
    has_blocks = features.has_blocks or any(constraints.is_requested)
    return is_open and has_blocks and not all(features.is_zero)


def is_cut(features: Features) -> bool:
    """Whether the halves are those of a cut through a graph, and not two fields."""
    size, couplings = features.size, sum(features.entries[:2])
    is_even = 2 * min(features.sizes) > max(features.sizes)
    is_slight = is_even and couplings < thresholds.CUT_SHARE * sum(features.entries)
    # But two fields on one grid may be coupled by just an entry a row.
    is_slight &= not 0.6 * size <= couplings < 1.1 * size
    return all(features.is_solved) and (is_slight or features.has_thin_couplings)


def has_expensive_factors(matrix: BlockFeatures) -> bool:
    """Whether multigrid could be much cheaper than bisecting it, as in 3-D."""
    if matrix.entries < thresholds.FEW_ENTRIES_OF_A_MATRIX:
        return False
    limit = thresholds.EXPENSIVE_MATRIX * _multigrid_work(matrix.entries, matrix.size)
    return LU().cost(matrix).setup >= limit


def may_gain_from_fields(matrix: BlockFeatures) -> bool:
    """Whether a matrix with constraints, but no fields given, is worth planning by those."""
    if matrix.size < thresholds.FEW_UNKNOWNS:
        return False
    is_solid = matrix.width**2 > thresholds.SOLID * matrix.size
    is_close = LU().cost(matrix).setup > _multigrid_work(matrix.entries, matrix.size)
    return (is_solid and is_close) or has_expensive_factors(matrix)


def gains_from_fields(matrix: BlockFeatures, first: BlockFeatures) -> bool:
    """Once its first field is known. Multigrid takes twice the iterations on coupled components,
    as of elasticity, and the diagonal of a mass matrix misleads on a distorted mesh. So there it
    must be more than a close call."""
    is_safe = first.positive_share <= VECTORIAL and not first.is_mass_like
    if is_safe and _suits_multigrid(first):
        return True
    return (_suits_multigrid(first) or first.is_convective) and has_expensive_factors(matrix)


def _suits_multigrid(block: BlockFeatures) -> bool:
    return block.entries > block.size and block.is_like_diffusion


def without_factors(features: Features) -> AMG | ConstraintSplit | None:
    """For one matrix whose factors do not fit. It is enough that multigrid can run."""
    block = features.unconstrained or features.whole
    if not (block.has_definite_diagonal and block.entries > block.size):
        return None
    return ConstraintSplit(FieldSplit(AMG(), Schur())) if features.unconstrained else AMG()


def is_bisected(features: Features, constraints: Constraints) -> bool:
    """Whether it is one matrix, for which nothing is likely to beat whole factors or halves."""
    if constraints.has_fields or any(constraints.is_requested) or not features.is_solved[0]:
        return False
    if constraints.prefers_exact or not constraints.allows_inexact:
        return True
    return not (has_expensive_factors(features.whole) and _suits_multigrid(features.whole))


def _multigrid_work(entries: int, size: int) -> float:
    return multigrid.mesh_cost(entries, size).total(thresholds.MULTIGRID_ITERATIONS)


def up_to_first(features: Features, constraints: Constraints) -> Iterator[Tree]:
    """The plans that a measurement refutes, and then the first to run. Measuring takes a set-up, so
    it is left out wherever the estimates favour whole factors."""
    if _hides_constraints(features, constraints):
        inner = replace(constraints, given=features.regrouped().given(), keeps_blocks=False)
        *_, plan = up_to_first(features.regrouped(), inner)
        if isinstance(plan, FieldSplit) and not any(part.is_exact for part in plan.parts):
            yield ConstraintSplit(plan)
            return
    has_failed = False
    for plan, merit in _merits(features, constraints).items():
        # Where multigrid fails, much is nearly sent to zero, and a bisection would converge slowly.
        is_hard = has_failed and constraints.allows_direct and plan == Bisection()
        if is_hard or _loses_to_factors(plan, merit, features, constraints):
            yield WholeFactors()
        elif merit is not None and _is_refuted(plan, features, constraints):
            has_failed = True
            yield plan
            continue
        elif merit is not None and (
            other := _with_measured_complement(plan, features, constraints)
        ):
            yield from (*_rivals(other, features, constraints), other)
        else:
            yield plan
        return


def _hides_constraints(features: Features, constraints: Constraints) -> bool:
    """Whether one of two large fields is itself a saddle point, so that other halves are better."""
    is_free = constraints.allows_direct and constraints.has_fields and not features.has_pins
    if not is_free or features.size < thresholds.FEW_UNKNOWNS or all(features.is_factorised):
        return False
    blocks = itertools.compress(features.blocks, features.is_solved)
    saddles = sum(not block.has_definite_diagonal for block in blocks)
    if not saddles or (saddles == 2 and is_cut(features)):
        return False
    if not (may_gain_from_fields(features.whole) and (first := features.unconstrained)):
        return False
    return first.size not in features.sizes and gains_from_fields(features.whole, first)


def _loses_to_factors(
    plan: Tree, merit: float | None, features: Features, constraints: Constraints
) -> bool:
    is_kept = plan == constraints.given and (constraints.keeps_blocks or features.has_pins)
    if is_kept or not (constraints.allows_direct and has_choices(features, constraints)):
        return False
    if merit is None:
        return _prefers_whole(features, is_final=True)
    if isinstance(plan, FieldSplit) and {Schur("sparse"), Schur("commutator")} & set(plan.parts):
        merit *= thresholds.SCHUR_RISK
    if least_factor_work(features).total() > merit or not (forecast := features.forecast):
        return False
    return factor_work(features, forecast).numeric <= merit


def _merits(features: Features, constraints: Constraints) -> dict[Tree, float | None]:
    """The plans that may come first, but for whole factors, best first and with their work. That is
    None for the factors of two halves, and where nothing else comes into question."""
    given = constraints.given
    if is_bisected(features, constraints):
        return {Bisection() if features.size > 1 else LU(): None}
    if constraints.prefers_exact or _suits_given_solves(features, constraints):
        return {given: None}
    exact = [given, *_bisections(features, constraints)[:1]]
    merits = {
        plan: work_of(plan, features, given).total * (lu.PREFERENCE if plan in exact else 1)
        for plan in (*exact, *_by_fields(features, constraints)[1:])
    }
    ranked = sorted(merits, key=merits.__getitem__)
    return {plan: None if plan == Bisection() else merits[plan] for plan in ranked}


def _is_refuted(plan: Tree, features: Features, constraints: Constraints) -> bool:
    """Whether an inexact solve of our choice hardly reduces the error in its block."""
    if not isinstance(plan, FieldSplit) or {Schur(name) for name in AUGMENTING} & set(plan.parts):
        return False
    return any(
        not (part.is_complement or part == given or features.blocks[side].is_sure_of_multigrid)
        and features.left_in_block(side, part, thresholds.MOST_LEFT) > thresholds.MOST_LEFT
        for side, (part, given) in enumerate(zip(plan.parts, constraints.given.parts, strict=True))
    )


def _with_measured_complement(
    plan: Tree, features: Features, constraints: Constraints
) -> FieldSplit | None:
    """With another approximation, if the diagonal one misses the smooth vectors."""
    if not isinstance(plan, FieldSplit):
        return None
    first, schur = plan.parts[features.leading], plan.parts[1 - features.leading]
    if not (isinstance(schur, Schur) and schur.approximation == "diagonal"):
        return None
    block, other = features.blocks[features.leading], replace(schur, approximation="commutator")
    if (
        first.is_exact
        or block.is_plain_diffusion
        or other not in _complements(features, constraints, first)
    ):
        return None
    other = replace(schur, approximation="additive") if block.is_symmetric else other
    left = features.left_in_complement(first, schur, thresholds.GOOD_COMPLEMENT)
    is_better = left > thresholds.POOR_COMPLEMENT or (
        left > thresholds.GOOD_COMPLEMENT
        and features.left_in_complement(first, other, left**2) < left**2
    )
    return _in_order(first, other, features) if is_better else None


def _rivals(plan: FieldSplit, features: Features, constraints: Constraints) -> Iterator[Tree]:
    """With the other approximations. A plan may linger, but none of those would do better."""
    first = plan.parts[features.leading]
    plans = (_in_order(first, one, features) for one in _complements(features, constraints, first))
    return (other for other in plans if other != plan)


def _in_order(first: Specification, schur: Schur, features: Features) -> FieldSplit:
    return FieldSplit(schur, first) if features.leading else FieldSplit(first, schur)


def _prefers_whole(features: Features, is_final: bool = False) -> bool:
    """To the factors of two halves. A final answer rests on the analysis, unless a mesh is plainly
    too large; and as that work is then done, halves must save twice as much."""

    def is_cheap(whole: FactorWork, limit: float) -> bool:
        return whole.fronts <= limit * (whole.ordering + whole.assembling)

    is_small = sum(features.entries) < thresholds.FEW_ENTRIES_OF_A_MATRIX
    if not is_small and _resists_halving(features):
        return True
    if not (is_small or is_cheap(least_factor_work(features), thresholds.HALVING_PAYS)):
        return False
    forecast = features.forecast if is_final else None
    return not forecast or is_cheap(factor_work(features, forecast), 2 * thresholds.HALVING_PAYS)


def _resists_halving(features: Features) -> bool:
    """Whether it has constraints, or is like curl-curl. A cut then takes hundreds of iterations.
    Two fields tell it without assembling the matrix."""
    if features.complement is None or is_cut(features):
        return not features.whole.has_definite_diagonal or features.whole.is_like_curl
    return features.complement.strength > 1


def _suits_given_solves(features: Features, constraints: Constraints) -> bool:
    """Whether that is plain without estimating every plan."""
    is_requested, is_factorised = constraints.is_requested, all(features.is_factorised)
    if features.size < thresholds.FEW_UNKNOWNS or features.has_pins:
        return True
    if not has_choices(features, constraints):
        return True
    if any(is_requested):
        side = is_requested.index(False) if not all(is_requested) else None
        return side is None or (
            features.is_solved[side] and not _gains_from_multigrid(side, features)
        )
    if not is_cut(features):
        return features.is_direct and is_factorised
    if (entries := sum(features.entries)) < thresholds.FEW_ENTRIES_OF_A_CUT or is_factorised:
        return True
    limit = thresholds.EXPENSIVE_CUT * _multigrid_work(entries, features.size)
    return work_of(constraints.given, features, constraints.given).total < limit


def _gains_from_multigrid(side: int, features: Features) -> bool:
    return not features.is_factorised[side] and has_expensive_factors(features.blocks[side])


def _ranked(features: Features, constraints: Constraints) -> Iterator[Tree]:
    """Once the fields have been given up, the other splits follow one another."""
    splits = _other_splits(features, constraints)
    if is_bisected(features, constraints):
        yield from (*splits, LU())
        if constraints.allows_inexact and (plan := without_factors(features)):
            yield plan
        return
    totals = {
        plan: work_of(plan, features, constraints.given).total
        for plan in (*_by_fields(features, constraints), *splits[:1])
    }
    bar = totals.pop(splits[0]) if splits else 0
    ranked = sorted(totals, key=totals.__getitem__)
    place = sum(thresholds.DOUBT * totals[plan] <= bar for plan in ranked)
    yield from (*ranked[:place], *splits, *ranked[place:])


def _bisections(features: Features, constraints: Constraints) -> list[Tree]:
    is_possible = features.size > 1 and not any(constraints.is_requested)
    return list(map(Bisection, range(thresholds.BISECTIONS * is_possible)))


def _other_splits(features: Features, constraints: Constraints) -> list[Tree]:
    """Whole factors and bisections. Last come factors that may grow and are checked as they are
    computed, unless those are the given solve."""
    splits = _bisections(features, constraints)
    if constraints.allows_direct:
        splits.insert(0 if _prefers_whole(features) else 1, WholeFactors())
    is_given = features.is_direct or any(constraints.is_requested)
    return splits if is_given else [*splits, LU()]


def _by_fields(features: Features, constraints: Constraints) -> list[Tree]:
    """The given solves, inexact ones for the blocks, and approximations of the Schur complement."""
    given, found = constraints.given, list[Tree]([constraints.given])
    is_large = features.size >= thresholds.FEW_UNKNOWNS
    if is_large and is_cut(features) and not any(constraints.is_requested):
        # The blocks of a cut have nothing that the whole matrix lacks.
        found += [kind for kind in inexact_kinds() if kind.applies_to(features.whole)]
    ways = [_solves_for(side, features, constraints) for side in range(2)]
    needs_complement = any(features.is_zero) and not _is_weakly_coupled(features)
    if not (needs_complement or any(part.is_complement for part in given.parts)):
        found += itertools.starmap(FieldSplit, itertools.product(*ways))
    for first in ways[features.leading]:
        for schur in _complements(features, constraints, first):
            # The added term ties the leading fields to each other, so they are solved with as one.
            is_tied = schur.approximation == "augmented" and first not in given.parts
            found.append(_in_order(AMG() if is_tied else first, schur, features))
    return list(dict.fromkeys(found))


def _solves_for(side: int, features: Features, constraints: Constraints) -> list[Specification]:
    given, block = constraints.given.parts[side], features.blocks[side]
    if constraints.is_requested[side] or not features.is_solved[side]:
        return [given]
    nested = [FieldSplit().completed(block)] if FieldSplit().applies_to(block) else []
    return [given, *(kind for kind in inexact_kinds() if kind.applies_to(block)), *nested]


def _complements(features: Features, constraints: Constraints, first: Specification) -> list[Schur]:
    """Those that can go with this solve for the leading block, but for the one that was given."""
    complement, side = features.complement, 1 - features.leading
    if complement is None or first.is_complement:
        return []
    wanted: Specification | None
    if not constraints.is_requested[side]:
        wanted, given = None if _is_weakly_coupled(features) else Schur(), None
    else:
        wanted = constraints.given.parts[side]
        given = complement.likeliest if first == constraints.given.parts[1 - side] else None
    if not isinstance(wanted, Schur):
        return []
    if wanted.approximation != "auto":
        return [wanted]
    general = GENERAL if complement.is_sparse else ["diagonal"]
    names = dict.fromkeys([*general, suited_approximation(first, features)])
    return [replace(wanted, approximation=name) for name in names if name != given]


def _is_weakly_coupled(features: Features) -> bool:
    return features.complement is None or features.complement.strength < thresholds.WEAK_COUPLING
