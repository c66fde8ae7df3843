"""Whether a Hermitian matrix is definite."""

from typing import Any

import numpy as np
import scipy.sparse

from .factorize import factorize


def is_definite(matrix: Any) -> bool:
    """It is if the `D` of `L D L^H` is, by Sylvester's law of inertia."""
    diagonal = matrix.diagonal().real
    if not ((diagonal > 0).all() or (diagonal < 0).all()):
        return False
    if (2 * abs(diagonal) >= abs(matrix) @ np.ones(len(diagonal))).all():  # diagonally dominant
        return True
    lu = factorize(scipy.sparse.csr_array(matrix / 2 + matrix.conj().T / 2))
    if lu is None or (middle := lu.triangles.middle) is None:
        return lu is not None
    pivots, beside = np.sign(diagonal[0]) * middle[0].real, middle[1, :-1]
    return bool((pivots > 0).all() and (pivots[:-1] * pivots[1:] >= abs(beside) ** 2).all())
