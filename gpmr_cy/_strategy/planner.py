"""Which plans to try, in what order: a pure function of a system's features and the constraints."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from .._blocks import AMG, LU, FieldSplit, Schur, WholeFactors, lu
from .._factors.factorize import FactorForecast
from .._partition.splits import Bisection, ConstraintSplit
from . import thresholds
from .by_fields import by_fields, is_refuted, is_weakly_coupled, rivals, with_measured_complement
from .constraints import Constraints
from .estimates import FactorWork, Tree, factor_work, least_factor_work, work_of
from .features import Features
from .kinds import (
    has_expensive_factors,
    hides_constraints,
    is_cut,
    multigrid_work,
    resists_halving,
    suits_multigrid,
)


def plans(
    features: Features,
    constraints: Constraints,
    known: Sequence[Tree],
    failed: Collection[Tree] = (),
) -> Iterator[Tree]:
    """The `known` ones come first, and the others are not ranked until they are needed. Those that
    have `failed` on like values, or in a measurement, come last, and are reached only if nothing
    else can be built."""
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
    return not (has_expensive_factors(features.whole) and suits_multigrid(features.whole))


def up_to_first(features: Features, constraints: Constraints) -> Iterator[Tree]:
    """The plans that a measurement refutes, and then the first to run. Measuring takes a set-up, so
    it is left out wherever the estimates favour whole factors."""
    if hides_constraints(features, constraints):
        inner = replace(constraints, given=features.regrouped().given(), keeps_blocks=False)
        *_, plan = up_to_first(features.regrouped(), inner)
        if isinstance(plan, FieldSplit) and not any(part.is_exact for part in plan.parts):
            yield ConstraintSplit(plan)
            return
    has_failed = False
    for plan, merit in _merits(features, constraints).items():
        is_hard = constraints.allows_direct and _is_futile(plan, has_failed, features)
        if is_hard or _loses_to_factors(plan, merit, features, constraints):
            yield WholeFactors()
        elif merit is not None and is_refuted(plan, features, constraints):
            has_failed = True
            yield plan
            continue
        elif merit is not None and (other := with_measured_complement(plan, features, constraints)):
            yield from (*rivals(other, features, constraints), other)
        else:
            yield plan
        return


def _is_futile(plan: Tree, has_failed: bool, features: Features) -> bool:
    """Once multigrid `has_failed` its trial, a bisection or a Schur approximation would be slow
    too. And beside its gauge, curl-curl is singular, with neither multigrid nor factors."""
    if plan == Bisection():
        return has_failed
    if not (isinstance(plan, FieldSplit) and any(part.is_complement for part in plan.parts)):
        return False
    is_gauged = any(features.is_zero) and features.blocks[features.leading].is_like_curl
    return has_failed or is_gauged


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
        for plan in (*exact, *by_fields(features, constraints)[1:])
    }
    ranked = sorted(merits, key=merits.__getitem__)
    return {plan: None if plan == Bisection() else merits[plan] for plan in ranked}


def _prefers_whole(features: Features, is_final: bool = False) -> bool:
    """To the factors of two halves. A final answer rests on the analysis, unless a mesh is plainly
    too large; and as that work is then done, halves must save twice as much."""

    def is_cheap(whole: FactorWork, limit: float) -> bool:
        return whole.fronts <= limit * (whole.ordering + whole.assembling)

    is_small = sum(features.entries) < thresholds.FEW_ENTRIES_OF_A_MATRIX
    if not is_small and resists_halving(features):
        return True
    if not (is_small or is_cheap(least_factor_work(features), thresholds.HALVING_PAYS)):
        return False
    forecast = features.forecast if is_final else None
    return not forecast or is_cheap(factor_work(features, forecast), 2 * thresholds.HALVING_PAYS)


def _suits_given_solves(features: Features, constraints: Constraints) -> bool:
    """Whether that is plain without estimating every plan."""
    is_requested, is_factorised = constraints.is_requested, all(features.is_factorised)
    if features.size < thresholds.FEW_UNKNOWNS or features.has_pins:
        return True
    if not has_choices(features, constraints):
        return True
    if all(is_requested):
        return True
    if any(is_requested):
        side = is_requested.index(False)
        is_plain = constraints.keeps_blocks or is_weakly_coupled(features)
        return is_plain and features.is_solved[side] and not _gains_from_multigrid(side, features)
    if not is_cut(features):
        return features.is_direct and is_factorised
    if (entries := sum(features.entries)) < thresholds.FEW_ENTRIES_OF_A_CUT or is_factorised:
        return True
    limit = thresholds.EXPENSIVE_CUT * multigrid_work(entries, features.size)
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
        for plan in (*by_fields(features, constraints), *splits[:1])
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
