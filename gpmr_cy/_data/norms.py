"""Euclidean norms of hardware numbers on the host."""

import math

import numpy as np

from .._kernels import residuals, vectors
from .._types import Array

SAFE_SQUARES = {24: (1e-16, 1e30), 53: (1e-240, 1e290)}
"""By precision: sums of squares in this range have neither overflowed nor lost digits."""

_PIECE = 4096


def safe_norm(x: Array, threads: int = 1) -> float:
    """Without overflow, and without BLAS, whose threads would go on spinning against ours."""
    squares = vectors.dot(x, x, threads).real
    low, high = SAFE_SQUARES[24 if x.dtype.char in "fF" else 53]
    if low < squares < high:
        return math.sqrt(squares)
    if not (largest := residuals.largest(x)) or not vectors.are_finite(x):
        return squares
    reals = x.view(x.real.dtype)
    with np.errstate(under="ignore"):
        pieces = (reals[i : i + _PIECE] / largest for i in range(0, len(reals), _PIECE))
        return largest * math.sqrt(sum(vectors.dot(piece, piece).real for piece in pieces))
