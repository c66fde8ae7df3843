"""A solve with any square matrix, however many null vectors it has.

For an equilibrated `K` and a tiny `t`, the matrix

    [ t I    K  ] [s]   [d]
    [ K^H  -t I ] [z] = [0]

is regular, and `z` minimises `|d - K z|^2 + t^2 |z|^2`. Its condition number is about `1 / t`,
where that of the normal equations would be the square. Its factors take about four times the work
of those of `K`.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._data.matrices import CsrMatrix, joined_blocks
from .._types import Array
from .factorised import Factorised
from .scaling import equilibrate, scaled

# Smaller singular values count as zero. Rounding adds null vectors of eps over this to a solution.
_DAMPING = 1e-10


class DampedLeastSquares:
    """Of a SciPy matrix. It has the interface of a user's solve."""

    def __init__(self, matrix: Any):
        self.shape, self.dtype, size = matrix.shape, matrix.dtype, matrix.shape[0]
        self._scales = equilibrate(abs(matrix)) if matrix.nnz else (np.ones(size),) * 2
        K = scaled(matrix, *self._scales)
        damping = CsrMatrix.diagonal("the damping", np.full(size, _DAMPING)).as_scipy()
        blocks = [[damping, K], [scipy.sparse.csr_array(K.conj().T), -damping]]
        augmented = CsrMatrix.sharing("the matrix", joined_blocks(blocks))
        self._lu = Factorised(augmented).factors()

    def solve(self, d: Array) -> Array:
        return self._from_side(0, d)

    def rmatvec(self, d: Array) -> Array:
        """The solve with the adjoint."""
        return self._from_side(1, d)

    def _from_side(self, side: int, d: Array) -> Array:
        rhs = np.zeros((2, len(d)), np.result_type(d, float))
        rhs[side] = d * self._scales[side]
        halves = self._lu.solve(rhs.ravel(), watch.current().threads).reshape(2, -1)
        solution: Array = halves[1 - side] * self._scales[1 - side]
        return solution
