"""The plans that keep the user's fields, and what measuring their parts says of them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from .._blocks import AMG, FieldSplit, Schur, Specification
from .._blocks.registry import inexact_kinds
from .._blocks.schur import AUGMENTING, GENERAL
from . import thresholds
from .constraints import Constraints
from .estimates import Tree, suited_approximation
from .features import Features
from .kinds import is_cut


def by_fields(features: Features, constraints: Constraints) -> list[Tree]:
    """The given solves, inexact ones for the blocks, and approximations of the Schur complement."""
    given, found = constraints.given, list[Tree]([constraints.given])
    is_large = features.size >= thresholds.FEW_UNKNOWNS
    if is_large and is_cut(features) and not any(constraints.is_requested):
        # The blocks of a cut have nothing that the whole matrix lacks.
        found += [kind for kind in inexact_kinds() if kind.applies_to(features.whole)]
    ways = [_solves_for(side, features, constraints) for side in range(2)]
    needs_complement = any(features.is_zero) and not is_weakly_coupled(features)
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
        wanted, given = None if is_weakly_coupled(features) else Schur(), None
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


def is_weakly_coupled(features: Features) -> bool:
    return features.complement is None or features.complement.strength < thresholds.WEAK_COUPLING


def _in_order(first: Specification, schur: Schur, features: Features) -> FieldSplit:
    return FieldSplit(schur, first) if features.leading else FieldSplit(first, schur)


def is_refuted(plan: Tree, features: Features, constraints: Constraints) -> bool:
    """Whether an inexact solve of our choice hardly reduces a residual in its block."""
    if not isinstance(plan, FieldSplit) or {Schur(name) for name in AUGMENTING} & set(plan.parts):
        return False
    return any(
        not (part.is_complement or part == given or features.blocks[side].is_sure_of_multigrid)
        and features.left_in_block(side, part, thresholds.MOST_LEFT) > thresholds.MOST_LEFT
        for side, (part, given) in enumerate(zip(plan.parts, constraints.given.parts, strict=True))
    )


def with_measured_complement(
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


def rivals(plan: FieldSplit, features: Features, constraints: Constraints) -> Iterator[Tree]:
    """With the other approximations. A plan may linger, but none of those would do better."""
    first = plan.parts[features.leading]
    plans = (_in_order(first, one, features) for one in _complements(features, constraints, first))
    return (other for other in plans if other != plan)
