"""The matrices that approximate a Schur complement, on the host.

The names are those for the second block, `mu N - B inv(lam M) A`, and `D` is the diagonal of `M`.
It is divided by `mu`, unless that is zero, because a block solve leaves the shift to the method.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._cache import lazy
from .._data import numbers
from .._data.cutting import spans_of
from .._data.functions import Function
from .._data.matrices import CsrMatrix, Matrix, joined_blocks
from .._data.row_sizes import spread_over
from .._factors.scaling import scaled
from .._kernels.vectors import dot
from .._multigrid import Traits, product
from .._types import Array, Scalar
from .block import Block, Surroundings
from .features import BlockFeatures

_CONVECTIVE = 30  # the Peclet number of the whole domain from which the diagonal is too poor
_DIFFERENCES = 0.01  # with a smaller share of positive entries, the gain is known to be near one
_GAIN_STEPS, _MOST_GAIN = 4, 10  # a larger gain would be that of a block which is not definite
_LUMPED = 2.5  # the row sum of a mass matrix on tetrahedra, over its diagonal
_PLANE = 4  # times the squared depth: the most unknowns of a plane mesh
_TIED = 0.6  # the share of the unknowns, at most, that constraints on an interface touch
_AUGMENTED_GAIN = 0.6  # the complement is then near the inverse of the weights, and below it
_GAUGE_MASS = 4  # over the squared depth, in diagonals: about the least eigenvalue of curl-curl
_PLAUSIBLE = 3  # a given approximation that is this close to the right scale keeps its own
_LONG_ROW = 1.5  # times the median one
_DAMPED_GAIN = 1.4  # by about this, the smoother falls short of a quadratic mass matrix's inverse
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
    """Its public attributes are for the planner, and its methods make matrices."""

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
        if not self._is_anywhere(not (D := self._first.diagonal).all()):
            return D
        D = np.where(D != 0, D, abs(self._first.matrix) @ np.ones(len(D)))
        return np.where(D != 0, D, self._median(abs(D[D != 0])))

    @lazy
    def _weights(self) -> Array:
        """`-inv(lam mu D)`."""
        weights: Array = self._factor / self._D
        return weights

    @property
    def _factor(self) -> Scalar:
        """`-1 / (lam mu)`."""
        lam, mu = map(numbers.to_native, (self._around.other_shift, self._around.shift))
        return -1 / (lam * (1 if self.is_zero else mu))

    # What differs across ranks

    def _product(self, left: Any, weights: Array, right: Any) -> Any:
        return product(left, scaled(right, weights))

    def _with_diagonal(self, values: Array) -> Any:
        return diagonal_matrix(values)

    def _solvable(self, S: Any) -> Any:
        return _solvable(S)

    def _typical(self, values: Array) -> Any:
        """The one of the median size; None if there are none."""
        middle = len(values) // 2
        return values[np.argpartition(abs(values), middle)[middle]] if len(values) else None

    def _median(self, values: Array) -> Any:
        return np.median(values)

    def _features(self, block: Block) -> BlockFeatures:
        return BlockFeatures(block)

    def _gain(self, field: Block, span: slice, correction: Array) -> float:
        return gain_of(field, self._A, span, correction)

    def _is_anywhere(self, holds: object) -> bool:
        return bool(holds)

    # For the planner

    def _correction(self, weights: Array, rows: Array | None = None) -> Array:
        """The diagonal of `B diag(weights) A`."""
        pairs = self._pairs if rows is None else _paired(self._B[rows], self._A[:, rows])
        return np.asarray(pairs @ weights)

    @lazy
    def _pairs(self) -> Any:
        return _paired(self._B, self._A)

    @lazy
    def _fields(self) -> list[tuple[Block, slice]]:
        """Those of `M` that have a part in the complement, with their unknowns."""
        leaves = self._around.other.leaves
        spans = spans_of(block.size for block in leaves)
        fields, starts = list(zip(leaves, spans, strict=True)), self._A.indptr
        coupled = [
            one for one in fields if self._is_anywhere(starts[one[1].start] < starts[one[1].stop])
        ]
        return coupled or fields

    @lazy
    def strength(self) -> float:
        """Of the coupling: the size of that diagonal against the one of `N`, in a heavy row."""
        if self.is_zero:
            return np.inf
        rows = spread_over(np.arange(self._B.shape[0]))
        with np.errstate(all="ignore"):
            ratios = abs(self._correction(self._weights, rows) / self._N.diagonal()[rows])
        return float(np.sort(np.nan_to_num(ratios, nan=np.inf))[int(0.9 * len(rows))])

    @lazy
    def products(self) -> float:
        """The multiply-adds that `S` takes, which bound its entries."""
        return float(np.diff(self._A.indptr).take(self._B.indices).sum(dtype=float))

    @property
    def is_sparse(self) -> bool:
        """Whether `S` has few enough entries to be made."""
        return bool(self.products < _FILLING * (self._A.nnz + self._B.nnz + self._first.matrix.nnz))

    @lazy
    def has_floating_part(self) -> bool:
        """Whether `M` has a part that only constraints on an interface hold in place."""
        touched = np.count_nonzero(np.diff(self._A.indptr))
        is_tied = self.is_sparse and int(touched) <= _TIED * self._first.size
        return is_tied and self._first.core.has_floating_part

    @lazy
    def likeliest(self) -> str:
        """The approximation that the entries suggest, of those that leave `M` as it is."""
        fields = [self._features(block) for block, _ in self._fields]
        others = [M for M in fields if not M.is_mass_like]
        if self._suits_square(is_mass=not others):
            return "square"
        if not self.is_sparse:
            return "diagonal"
        if any(M.peclet_number > _CONVECTIVE or not M.has_definite_diagonal for M in others):
            return "commutator"
        return "diagonal" if others else "sparse"

    def diagonal(self) -> Any:
        """`N`, and a multiple of the diagonal of the rest of `S`. Of several fields, one that is
        like a mass matrix has its whole term, as the flux of poroelasticity needs."""
        S, diagonal = self._N, np.zeros(self._N.shape[0])
        for block, span in self._fields:
            weights = np.zeros_like(self._weights)
            weights[span] = self._weights[span]
            if len(self._fields) > 1 and self.is_sparse and self._features(block).is_mass_like:
                S = S + self._product(self._B, weights, self._A)
            else:
                correction = self._correction(weights)
                has_gain = block.traits.core.positive_share >= _DIFFERENCES
                gain = self._gain(block, span, correction) if has_gain else 1
                diagonal = diagonal + gain * correction
        return self._solvable(S + self._with_diagonal(diagonal))

    def sparse(self) -> Any:
        """`S`."""
        return self._solvable(self._N + self._product(self._B, self._weights, self._A))

    def viscous_and_porous(self) -> tuple[Any, Any]:
        """Two approximations, whose inverses add up to that of Cahouet and Chabard (1988).
        In the second, what `M` does to smooth vectors stands for `D`."""
        sums = abs(self._first.matrix @ np.ones(len(self._D)) / self._D)
        drag = np.minimum(sums / _LUMPED, 1) + 1 / self._first.depth**2
        porous = self._N + self._product(self._B, self._weights / drag, self._A)
        return 2 * self.diagonal(), self._solvable(porous)

    def row_sizes(self) -> Array:
        """The roots of the diagonal of `S`, had nothing cancelled."""
        sizes: Array = (abs(self._N.diagonal()) + abs(self._correction(self._weights))) ** 0.5
        return np.where(sizes > 0, sizes, 1)

    def commutator_terms(self) -> tuple[Any, Array, float]:
        """`S`, `inv(D)`, and the weight of the second term in `N - B inv(D) M inv(D) A`.

        Here a long row has a larger `D`. The vertices of quadratic elements have those, and tiny
        diagonal entries, but a smooth pressure moves them no more than it does their neighbours.
        """
        lengths = (lengths := np.diff(self._first.matrix.indptr)) / (self._median(lengths) or 1)
        inverse = 1 / (self._D * np.where(lengths > _LONG_ROW, lengths, 1))
        S = self._solvable(self._N + self._product(self._B, self._factor * inverse, self._A))
        is_damped = self._first.core.has_mass_term and self._is_anywhere(
            (lengths > _LONG_ROW).any()
        )
        return S, inverse, _DAMPED_GAIN if is_damped else 1

    def commutator(self) -> tuple[Any, list[Matrix]]:
        """`S`, and matrices whose product, from last to first, is that difference."""
        S, inverse, gain = self.commutator_terms()
        return S, self._commuted(inverse, gain)

    def _commuted(self, inverse: Array, gain: float) -> list[Matrix]:
        size, M = self._B.shape[0], self._around.other.entries
        first, last = (
            scaled(self._A, inverse),
            scaled(self._B, np.full(size, float(gain)), self._factor * inverse),
        )
        share = partial(CsrMatrix.sharing, "the commutator")
        if self.is_zero:
            return [share(first), M, share(last)]
        identity, zero = diagonal_matrix(np.ones(size)), scipy.sparse.csr_array(last.shape)
        middle = [[M.as_scipy(), zero.T], [zero, self._N]]
        return [
            share(joined_blocks(X)) for X in ([[first], [identity]], middle, [[last, identity]])
        ]

    def scaled_like(self, given: Any) -> Any:
        """An approximation of the user's, with the sign and about the size of the diagonal one."""
        ratios = (self.diagonal().diagonal() / given.diagonal())[given.diagonal() != 0]
        if (ratio := self._typical(ratios)) is None:
            return given
        is_plausible = 1 / _PLAUSIBLE < abs(ratio) < _PLAUSIBLE
        return (np.sign(ratio.real) if is_plausible and not ratio.imag else ratio or 1) * given

    # Two fields on one mesh

    @lazy
    def match(self) -> float | None:
        """The `a` for which `(N - B / a) inv(M) (M + a A)` exceeds the complement by two equal
        terms, and so by a factor of two at most (Pearson and Wathen, 2012). Waves have none."""
        if self.is_zero or self._A.shape[0] != self._A.shape[1]:
            return None
        with np.errstate(all="ignore"):
            steps = self._D / self._A.diagonal()
            squares = steps * self._factor * self._B.diagonal() / self._N.diagonal()
        is_sound = (
            np.isfinite(squares) & (squares.real > 0) & (squares.imag == 0) & (steps.imag == 0)
        )
        if 2 * np.count_nonzero(is_sound) <= len(squares):
            return None
        return float(np.median((np.sign(steps) * squares**0.5)[is_sound].real)) or None

    def _suits_square(self, is_mass: bool) -> bool:
        """Not where `S` is easily solved with: it is like a mass matrix if `M` and `A` are, and if
        `M` is diagonal it is exact, and has cheap factors on a plane mesh."""
        if self.match is None or not (A := Traits(self._A).core).suits_multigrid:
            return False
        is_exact = self._first.matrix.nnz <= A.size < _PLANE * A.depth**2
        if is_exact or (is_mass and A.is_mass_like):
            return False
        return Traits(self._second_sum).core.suits_multigrid

    def matched_sums(self) -> tuple[Any, Any]:
        """`M + a A` and `N - B / a`."""
        if (a := self.match) is None:
            raise ValueError(
                "Schur('square') needs two real fields with the same unknowns, four blocks with "
                "diagonals, and the signs of a saddle point"
            )
        return self._solvable(self._first.matrix + a * self._A), self._second_sum

    @lazy
    def _second_sum(self) -> Any:
        assert self.match
        return self._solvable(self._N + self._factor / self.match * self._B)

    # With a term that makes `M` regular

    def augmented(self) -> Any:
        return self._solvable(
            self._N + self._with_diagonal(_AUGMENTED_GAIN * self._correction(self._weights))
        )

    def gauge(self) -> Any:
        """The multiplier sees only gradients, on which `M` is its mass term alone."""
        return self._solvable(self._N + self._product(self._B, self._factor / self._mass, self._A))

    def with_term(self, approximation: str) -> Any:
        """`M + A W B` for the augmented one, where the weights make the two terms alike in size;
        and for a gauge, `M` with a small mass term."""
        if approximation == "gauge":
            return self._solvable(self._first.matrix + diagonal_matrix(self._mass))
        sizes = self._correction(1 / self._D)
        weights = np.divide(1, sizes, np.zeros_like(sizes), where=sizes != 0)
        return self._solvable(self._first.matrix + self._product(self._A, weights, self._B))

    @lazy
    def _mass(self) -> Array:
        """A gauge tests against gradients, so the rows of `A` have the sizes of a mass matrix."""
        sizes = abs(self._A) @ np.ones(self._A.shape[1])
        sizes = np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1)
        least = np.quantile(abs(self._D) / sizes, 0.01) * _GAUGE_MASS / self._first.depth**2
        mass: Array = least * sizes * self._D / abs(self._D)
        return mass


def gain_of(field: Block, A: Any, span: slice, correction: Array) -> float:
    """How much more `inv(M)` makes of a random vector than `inv(D)` does, in one field.

    In a block-triangular solve, the eigenvalues from the complement should be around one.
    A few steps of conjugate gradients tell, since `A` leaves little that is smooth.
    """
    M, D = (block := field.traits.core).matrix, block.diagonal
    is_definite = block.suits_multigrid and block.is_symmetric
    if not (is_definite and correction.any()):
        return 1
    signs = np.random.default_rng(0).choice([-1, 1], len(correction))
    r = (A @ (signs / np.where(correction != 0, abs(correction), np.inf) ** 0.5))[span]
    r = (r * block.row_signs).astype(np.result_type(A.dtype, M.dtype))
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


def _paired(B: Any, A: Any) -> Any:
    """Each entry of `B` times its mirror image."""
    return B.multiply(A.T.tocsr())


def _solvable(S: Any) -> Any:
    """Canonical, and with a typical entry on the diagonal of each row that would be empty."""
    S.sum_duplicates()
    S.eliminate_zeros()
    if (is_empty := np.diff(S.indptr) == 0).any():
        diagonal = (diagonal := S.diagonal())[diagonal != 0]
        S = S + diagonal_matrix(is_empty * (np.median(diagonal) if len(diagonal) else 1))
    return S
