"""The matrices that approximate a Schur complement, on the host.

The names are those for the second block, `mu N - B inv(lam M) A`, and `D` is the diagonal of `M`.
It is divided by `mu`, unless that is zero, because a block solve leaves the shift to the method.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._cache import lazy
from .._data import numbers
from .._data.functions import Function, Operand
from .._data.matrices import CsrMatrix, Matrix, joined_blocks
from .._data.row_sizes import spread_over
from .._multigrid import Traits, dot, product, scaled
from .._types import Array, Scalar
from .given import GivenBlock

_CONVECTIVE = 30  # the Peclet number of the whole domain from which the diagonal is too poor
_DIFFERENCES = 0.01  # with a smaller share of positive entries, the gain is known to be near one
_GAIN_STEPS, _MOST_GAIN = 4, 10  # a larger gain would be that of a block which is not definite
_FILLING = 30  # times the entries of the system: a dense row of `A` can make `S` as large as this


class Surroundings(NamedTuple):
    """The rest of the system, as one diagonal block sees it."""

    incoming: Operand
    """The block beside it."""
    outgoing: Operand
    """The block above or below it."""
    other: GivenBlock
    shift: Any
    other_shift: Any

    def obstacle(self) -> Exception | None:
        """Why there is no Schur complement to approximate."""
        other = self.other
        for part in (self.incoming, self.outgoing, other.matrix):
            if isinstance(part, Function):
                return TypeError(f"'schur' needs the entries of {part.name}, not an operator")
        if other.matrix is None and other.right is not None:
            return TypeError(f"'schur' needs the entries of {other.name}, not only its solve")
        if other.is_zero or numbers.is_zero(self.other_shift):
            return ValueError(f"'schur' needs the inverse of {other.name}, which is zero")
        return None


def diagonal_matrix(values: Array) -> Any:
    return CsrMatrix.diagonal("a diagonal", values).as_scipy()


class Complement:
    def __init__(self, given: GivenBlock, around: Surroundings):
        if error := around.obstacle():
            raise error
        assert isinstance(around.incoming, Matrix) and isinstance(around.outgoing, Matrix)
        self._given, self._around = given, around
        self._B, self._A = around.incoming.as_scipy(), around.outgoing.as_scipy()
        self.is_zero = given.is_zero or numbers.is_zero(around.shift)
        """Whether `mu N` is."""

    @lazy
    def first(self) -> Traits:
        """Of `M`."""
        return _traits(self._around.other, self._A.shape[0])

    @lazy
    def _N(self) -> Any:
        size = self._B.shape[0]
        zero = scipy.sparse.csr_array((size, size))
        return zero if self.is_zero else _traits(self._given, size).matrix

    @lazy
    def _D(self) -> Array:
        """A zero in it gives way to the size of its row, or else to a typical entry."""
        if (D := self.first.diagonal).all():
            return D
        D = np.where(D != 0, D, abs(self.first.matrix) @ np.ones(len(D)))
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
        return bool(self.products < _FILLING * (self._A.nnz + self._B.nnz + self.first.matrix.nnz))

    def likeliest(self) -> str:
        """The approximation that suits `M`."""
        first = self.first
        if not self.is_sparse:
            return "diagonal"
        if first.is_mass_like:
            return "sparse"
        is_convective = first.drift * first.depth > _CONVECTIVE or not first.has_definite_diagonal
        return "commutator" if is_convective else "diagonal"

    def diagonal(self) -> Any:
        """`N`, and a multiple of the diagonal of the rest of `S`."""
        correction = self._correction()
        return _solvable(self._N + diagonal_matrix(self._gain(correction) * correction))

    def _gain(self, correction: Array) -> float:
        """How much more `inv(M)` makes of a random vector than `inv(D)` does.

        In turn, the eigenvalues from the complement should lie among those from `M`, around one.
        A few steps of conjugate gradients tell, since `A` leaves little that is smooth.
        """
        block, M, D = self.first, self.first.matrix, self._D
        is_definite = block.suits_multigrid and block.is_symmetric
        if block.positive_share < _DIFFERENCES or not (is_definite and correction.all()):
            return 1
        signs = np.random.default_rng(0).choice([-1, 1], len(correction))
        r = self._A @ (signs / abs(correction) ** 0.5)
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
        size, B, M = self._B.shape[0], self._B, self.first.matrix
        first, middle = scaled(self._A, 1 / self._D), scaled(M, self._weights)
        if self.is_zero:
            return [first, middle, B]
        identity = diagonal_matrix(np.ones(size))
        zero = scipy.sparse.csr_array(B.shape)
        parts = [[first], [identity]], [[middle, zero.T], [zero, self._N]], [[B, identity]]
        return list(map(joined_blocks, parts))


def _traits(given: GivenBlock, size: int) -> Traits:
    return Traits(diagonal_matrix(np.ones(size))) if given.matrix is None else given.traits


def _solvable(S: Any) -> Any:
    """Canonical, and with a typical entry on the diagonal of each row that would be empty."""
    S.sum_duplicates()
    S.eliminate_zeros()
    if (is_empty := np.diff(S.indptr) == 0).any():
        diagonal = (diagonal := S.diagonal())[diagonal != 0]
        S = S + diagonal_matrix(is_empty * (np.median(diagonal) if len(diagonal) else 1))
    return S
