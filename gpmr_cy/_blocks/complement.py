"""The matrices that approximate a Schur complement, on the host.

The names are those for the second block, `mu N - B inv(lam M) A`, and `D` is the diagonal of `M`.
It is divided by `mu`, unless that is zero, because a block solve leaves the shift to the method.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .._cache import lazy
from .._data import numbers
from .._data.functions import Function
from .._data.matrices import CsrMatrix, Matrix, joined_blocks
from .._data.row_sizes import spread_over
from .._factors.scaling import scaled
from .._kernels.vectors import dot
from .._multigrid import Traits, product
from .._types import Array, Scalar
from .block import Surroundings
from .features import BlockFeatures

_CONVECTIVE = 30  # the Peclet number of the whole domain from which the diagonal is too poor
_DIFFERENCES = 0.01  # with a smaller share of positive entries, the gain is known to be near one
_GAIN_STEPS, _MOST_GAIN = 4, 10  # a larger gain would be that of a block which is not definite
_FILLING = 30  # times the entries of the system: a dense row of `A` can make `S` as large as this


def obstacle(around: Surroundings) -> Exception | None:
    """Why the block has no Schur complement to approximate."""
    other = around.other
    for part in (around.incoming, around.outgoing, other.matrix):
        if isinstance(part, Function):
            return TypeError(f"'schur' needs the entries of {part.name}, not an operator")
    if other.is_implicit:
        return TypeError(f"'schur' needs the entries of {other.name}, not only its solve")
    if other.is_zero or numbers.is_zero(around.other_shift):
        return ValueError(f"'schur' needs the inverse of {other.name}, which is zero")
    return None


def diagonal_matrix(values: Array) -> Any:
    return CsrMatrix.diagonal("a diagonal", values).as_scipy()


class Complement:
    """Its public attributes are plain numbers and names, for the planner."""

    def __init__(self, around: Surroundings):
        if error := obstacle(around):
            raise error
        assert isinstance(around.incoming, Matrix) and isinstance(around.outgoing, Matrix)
        self._around = around
        self._B, self._A = around.incoming.as_scipy(), around.outgoing.as_scipy()
        self.is_zero = around.block.is_zero or numbers.is_zero(around.shift)
        """Whether `mu N` is."""

    @property
    def _first(self) -> Traits:
        """Of `M`."""
        return self._around.other.traits

    @lazy
    def _N(self) -> Any:
        block = self._around.block
        return scipy.sparse.csr_array(2 * (block.size,)) if self.is_zero else block.traits.matrix

    @lazy
    def _D(self) -> Array:
        """A zero in it gives way to the size of its row, or else to a typical entry."""
        if (D := self._first.diagonal).all():
            return D
        D = np.where(D != 0, D, abs(self._first.matrix) @ np.ones(len(D)))
        return np.where(D != 0, D, np.median(abs(D[D != 0])))

    @lazy
    def _weights(self) -> Array:
        """`-inv(lam mu D)`."""
        lam, mu = map(numbers.to_native, (self._around.other_shift, self._around.shift))
        weights: Array = -1 / (lam * (1 if self.is_zero else mu)) / self._D
        return weights

    def _correction(self, rows: Array | None = None) -> Array:
        """The diagonal of `S - N`."""
        B, A = (self._B, self._A) if rows is None else (self._B[rows], self._A[:, rows])
        terms: Array = B.multiply(A.T.tocsr()) @ self._weights
        return terms

    @lazy
    def strength(self) -> float:
        """Of the coupling: the size of that diagonal against the one of `N`, in a heavy row."""
        if self.is_zero:
            return np.inf
        rows = spread_over(np.arange(self._B.shape[0]))
        with np.errstate(all="ignore"):
            ratios = abs(self._correction(rows) / self._N.diagonal()[rows])
        return float(np.sort(np.nan_to_num(ratios, nan=np.inf))[int(0.9 * len(rows))])

    @lazy
    def products(self) -> float:
        """The multiply-adds that `S` takes, which bound its entries."""
        return float(np.diff(self._A.indptr).take(self._B.indices).sum(dtype=float))

    @property
    def is_sparse(self) -> bool:
        """Whether `S` has few enough entries to be made."""
        return bool(self.products < _FILLING * (self._A.nnz + self._B.nnz + self._first.matrix.nnz))

    @property
    def likeliest(self) -> str:
        """The approximation that suits `M`."""
        M = BlockFeatures(self._around.other)
        if not self.is_sparse:
            return "diagonal"
        if M.is_mass_like:
            return "sparse"
        is_convective = M.peclet_number > _CONVECTIVE or not M.has_definite_diagonal
        return "commutator" if is_convective else "diagonal"

    def diagonal(self) -> Any:
        """`N`, and a multiple of the diagonal of the rest of `S`."""
        correction = self._correction()
        return _solvable(self._N + diagonal_matrix(self._gain(correction) * correction))

    def _gain(self, correction: Array) -> float:
        """How much more `inv(M)` makes of a random vector than `inv(D)` does.

        In a block-triangular solve, the eigenvalues from the complement should be around one.
        A few steps of conjugate gradients tell, since `A` leaves little that is smooth.
        """
        block, M, D = self._first, self._first.matrix, self._D
        is_definite = block.suits_multigrid and block.is_symmetric
        if block.positive_share < _DIFFERENCES or not (is_definite and correction.all()):
            return 1
        signs = np.random.default_rng(0).choice([-1, 1], len(correction))
        r = (self._A @ (signs / abs(correction) ** 0.5)).astype(
            np.result_type(self._A.dtype, M.dtype)
        )
        p = r / D
        first = along = dot(r, p)
        total: Scalar = 0
        for _ in range(_GAIN_STEPS):
            step = along / (dot(p, image := M @ p) or np.inf)
            total, r = total + step * along, r - step * image
            along, before = dot(r, z := r / D), along
            p = z + along / (before or np.inf) * p
        gain = (total / (first or np.inf)).real
        return gain if 1 < gain < _MOST_GAIN else 1

    def sparse(self) -> Any:
        """`S`."""
        return _solvable(self._N + product(self._B, scaled(self._A, self._weights)))

    def commutator(self) -> list[Any]:
        """Matrices whose product, from the last to the first, is `N - B inv(D) M inv(D) A`."""
        size, B, M = self._B.shape[0], self._B, self._first.matrix
        first, middle = scaled(self._A, 1 / self._D), scaled(M, self._weights)
        if self.is_zero:
            return [first, middle, B]
        identity = diagonal_matrix(np.ones(size))
        zero = scipy.sparse.csr_array(B.shape)
        parts = [[first], [identity]], [[middle, zero.T], [zero, self._N]], [[B, identity]]
        return list(map(joined_blocks, parts))


def _solvable(S: Any) -> Any:
    """Canonical, and with a typical entry on the diagonal of each row that would be empty."""
    S.sum_duplicates()
    S.eliminate_zeros()
    if (is_empty := np.diff(S.indptr) == 0).any():
        diagonal = (diagonal := S.diagonal())[diagonal != 0]
        S = S + diagonal_matrix(is_empty * (np.median(diagonal) if len(diagonal) else 1))
    return S
