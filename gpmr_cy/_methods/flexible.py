"""Flexible GPMR, for block solves that are inexact or not even linear.

A direction `(z, 0)` with `z = M_solve(v)` has the image `(lam M z, B z)`. Where `M z` is not
`v`, it joins `V` as a vector of its own, so `K Z = W S` holds whatever the solves do.

There are then more basis vectors than directions. The inputs are those of block-triangular GMRES,
whose Arnoldi process runs in coordinates: for its vector `(p, q)`, first `y = N_solve(q) / mu`, and
then `M_solve(p - A y)`. So for linear solves the search space contains that method's, and the
residual is minimised over the two halves separately.
"""

import numpy as np

from .._backends import Backend
from .._operators.forms import SplitForm
from .._types import Array, Pair, Real, Scalar, Vector
from .least_squares import LeastSquares
from .minimum_residual import MinimumResidual
from .small_basis import SmallBasis, interleaved, padded

_PLAUSIBLE = 10  # a solve for a zero block that is this close to the right scale keeps its own


class FlexibleGPMR(MinimumResidual[SplitForm]):
    vectors_per_step = 3

    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        super().__init__(backend, sizes)
        self.bases = [backend.basis(size) for size in sizes]
        self.Z: tuple[list[Vector], list[Vector]] = [], []  # the outputs of the inexact solves

    def start(self, form: SplitForm, steps: int) -> None:
        backend, self.form = self.backend, form
        for basis, half in zip(self.bases, (form.b, form.c), strict=True):
            basis.truncate(0)
            backend.assign(basis[0], half)
        t = interleaved(backend, *backend.extend(self.bases))
        self.S = LeastSquares(backend, t)
        self.residual_norm = self.S.residual_norm
        self.arnoldi = SmallBasis(backend, 16 * backend.eps)
        self.inputs = [SmallBasis(backend, backend.eps**0.75) for _ in range(2)]  # each v and u
        self.images = [SmallBasis(backend, 0) for _ in range(2)]  # their columns of S
        self.columns_of: tuple[list[int], list[int]] = [], []
        self.Z = [], []
        self._divisor: Scalar = form.shifts[form.order[0]]
        self._goes_on = self.arnoldi.extend(t)[1]

    def step(self) -> None:
        """Advance the Arnoldi process until it has needed a solve."""
        columns = self.S.columns
        for side in sorted(self.form.probes):  # they cost nothing
            self._image(side, self.arnoldi.newest[side::2])
        while self._goes_on:
            self._goes_on = self.arnoldi.extend(self._product(self.arnoldi.newest.copy()))[1]
            if self.S.columns > columns:
                break
        self.residual_norm = self.S.residual_norm

    def _product(self, vector: Array) -> Array:
        """With the preconditioned matrix, in coordinates."""
        first, second = self.form.order
        image, shift = self._image(first, vector[first::2]), self.form.shifts[second]
        if shift == 0:  # with two zero blocks, neither solve can make up for the other
            return self._sum(image, self._image(second, vector[second::2]))
        if self._divisor == 0 and image.any():
            self._divisor = self._scale_of_complement(vector[first::2], image)
        image = image / (self._divisor or 1)
        rest = self._sum(vector, -image)[second::2]
        return self._sum(image, self._image(second, rest) / shift)

    def _scale_of_complement(self, q: Array, image: Array) -> Scalar:
        """A solve for a zero block may have any scale and sign, such as a mass matrix's. In turn,
        it must have those of the Schur complement, which this measures along `q`."""
        (first, second), norm = self.form.order, self.backend.hypot
        response = self._image(second, image[second::2]) / self.form.shifts[second]
        product = self._sum(image, -response)[first::2]
        along: Scalar = (padded(self.backend, q, len(product)).conj() * product).sum()
        size = norm(*abs(product)) / norm(*abs(q))
        sign = along / abs(along) if along != 0 else 1
        return sign if size == 0 or 1 / _PLAUSIBLE < size < _PLAUSIBLE else sign * size

    def _sum(self, *terms: Array) -> Array:
        x, y = (padded(self.backend, term, max(map(len, terms))) for term in terms)
        total: Array = x + y
        return total

    def _image(self, side: int, v: Array) -> Array:
        """Of the direction that the solve makes of `v`. Only a part that is new is solved for."""
        scale = max(1, self.backend.hypot(*abs(v)))
        coordinates, is_new = self.inputs[side].extend(v, scale)
        if is_new:
            self._add_direction(side, self.inputs[side].newest[: self.bases[side].size])
        return self.images[side].combine(coordinates, self.images[side].length)

    def _add_direction(self, side: int, v: Array) -> None:
        backend, form, half = self.backend, self.form, self.form.halves[side]
        z = form.solved(backend, {side: self.bases[side].combine(v[np.newaxis])[0]})[side]
        products = {1 - side: (form.B, form.A)[side], side: half.product}
        jobs = [(f, self.bases[i]) for i, f in products.items() if f]
        backend.apply([(f, z, basis[basis.size]) for f, basis in jobs])
        across, own = [*backend.extend([basis for _, basis in jobs]), v][:2]
        halves = [form.shifts[side] * own, across]
        column = interleaved(backend, *(halves[::-1] if side else halves))
        self.images[side].append(column)
        self.columns_of[side].append(self.S.columns)
        self.S.append(column)
        if half.keeps_outputs:
            self.Z[side].append(z)

    def solution(self, scale: Real) -> Pair:
        z = self.S.solve() * scale
        x, y = (self._half(side, z[self.columns_of[side]]) for side in range(2))
        return x, y

    def _half(self, side: int, weights: Array) -> Vector:
        if self.form.halves[side].keeps_outputs:
            return self.backend.combined(weights[np.newaxis], self.Z[side], self.sizes[side])[0]
        basis = self.bases[side]
        return basis.combine(self.inputs[side].combine(weights, basis.size)[np.newaxis])[0]

    @property
    def exhausted(self) -> bool:
        return not self._goes_on

    @property
    def nbytes(self) -> int:
        kept = sum(len(Z) * size for Z, size in zip(self.Z, self.sizes, strict=True))
        return sum(basis.nbytes for basis in self.bases) + kept * self.backend.itemsize
