"""Whether a Hermitian matrix is definite."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from .graphs import narrow_indices


def is_definite(matrix: Any) -> bool:
    """It is if it factorises on its diagonal with pivots of one sign."""
    pivots = matrix.diagonal().real
    if (2 * abs(pivots) < abs(matrix) @ np.ones(len(pivots))).any():  # not diagonally dominant
        settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        if not pivots.all():
            return False
        try:
            lu = splu(narrow_indices(matrix.tocsc()), "MMD_AT_PLUS_A", **settings)
        except RuntimeError:
            return False
        pivots = lu.U.diagonal().real * (lu.perm_r == lu.perm_c).all()
    return bool((pivots > 0).all() or (pivots < 0).all())
