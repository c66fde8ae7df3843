"""When a candidate counts as lying in the span of a basis, on every backend."""

from .._types import Real

NOISE = 4
"""Projecting a vector of the span leaves rounding errors of about this many eps."""

LEAST_SHARE = 1 / 16
"""Twice is enough: if the second projection removes most of what the first one left, then that
was rounding error too."""


def is_dependent(before: Real, between: Real, left: Real, eps: Real) -> bool:
    """By its squared norms before two projections, between them and after both."""
    return not left > max((NOISE * eps) ** 2 * before, LEAST_SHARE * between)
