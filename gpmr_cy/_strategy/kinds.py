"""What kind of system it is, from its features, before any plan is priced."""

import itertools

from .._blocks import LU, BlockFeatures, multigrid
from .._multigrid import VECTORIAL
from . import thresholds
from .constraints import Constraints
from .features import Features


def is_cut(features: Features) -> bool:
    """Whether the halves are those of a cut through a graph, and not two fields."""
    size, couplings = features.size, sum(features.entries[:2])
    is_even = 2 * min(features.sizes) > max(features.sizes)
    is_slight = is_even and couplings < thresholds.CUT_SHARE * sum(features.entries)
    # But two fields on one grid may be coupled by just an entry in most rows.
    is_slight &= not 0.6 * size <= couplings < 1.1 * size
    return all(features.is_solved) and (is_slight or features.has_thin_couplings)


def has_expensive_factors(matrix: BlockFeatures) -> bool:
    """Whether multigrid could be much cheaper than bisecting it, as in 3-D."""
    if matrix.entries < thresholds.FEW_ENTRIES_OF_A_MATRIX:
        return False
    limit = thresholds.EXPENSIVE_MATRIX * multigrid_work(matrix.entries, matrix.size)
    return LU().cost(matrix).setup >= limit


def may_gain_from_fields(matrix: BlockFeatures) -> bool:
    """Whether a matrix with constraints, but no fields given, is worth planning by those."""
    least = max(thresholds.STENCIL * matrix.size, thresholds.FEW_ENTRIES_FOR_FIELDS)
    if matrix.size < thresholds.FEW_UNKNOWNS or matrix.entries < least:
        return False
    is_solid = matrix.width**2 > thresholds.SOLID * matrix.size
    is_close = LU().cost(matrix).setup > multigrid_work(matrix.entries, matrix.size)
    return (is_solid and is_close) or has_expensive_factors(matrix)


def gains_from_fields(matrix: BlockFeatures, first: BlockFeatures) -> bool:
    """Once its first field is known. Multigrid takes twice the iterations on coupled components,
    as of elasticity, and the diagonal of a mass matrix misleads on a distorted mesh. So there it
    must be more than a close call."""
    is_safe = first.positive_share <= VECTORIAL and not first.is_mass_like
    if is_safe and suits_multigrid(first):
        return True
    return (suits_multigrid(first) or first.is_convective) and has_expensive_factors(matrix)


def suits_multigrid(block: BlockFeatures) -> bool:
    return block.entries > block.size and block.is_like_diffusion


def multigrid_work(entries: int, size: int) -> float:
    return multigrid.mesh_cost(entries, size).total(thresholds.MULTIGRID_ITERATIONS)


def hides_constraints(features: Features, constraints: Constraints) -> bool:
    """Whether one of two large fields is itself a saddle point, so that other halves are better."""
    is_free = constraints.allows_direct and constraints.has_fields and not features.has_pins
    if not is_free or features.size < thresholds.FEW_UNKNOWNS or all(features.is_factorised):
        return False
    if sum(features.entries) < thresholds.FEW_ENTRIES_FOR_FIELDS:
        return False
    blocks = itertools.compress(features.blocks, features.is_solved)
    saddles = sum(not block.has_definite_diagonal for block in blocks)
    if not saddles or (saddles == 2 and is_cut(features)):
        return False
    if not (may_gain_from_fields(features.whole) and (first := features.unconstrained)):
        return False
    return first.size not in features.sizes and gains_from_fields(features.whole, first)


def resists_halving(features: Features) -> bool:
    """Whether it has constraints, or is like curl-curl. A cut then takes hundreds of iterations.
    Two fields tell it without assembling the matrix."""
    if features.complement is None or is_cut(features):
        return not features.whole.has_definite_diagonal or features.whole.is_like_curl
    return features.complement.strength > 1
