"""When a candidate counts as lying in the span of a basis, on every backend.

Gram-Schmidt projects it twice. With squared norms `before` the first projection, `between` the
two and `left` after both, it is dependent if

    left <= max((NOISE * eps)**2 * before, LEAST_SHARE * between).
"""

NOISE = 4
"""Projecting a vector of the span leaves rounding errors of about this many eps."""

LEAST_SHARE = 1 / 16
"""Twice is enough: if the second projection removes most of what the first one left, then that
was rounding error too."""
