"""Flexible GPMR, for block solves that are inexact or not even linear.

A direction `(z, 0)` with `z = M_solve(v)` has the image `(lam M z, B z)`. Where `M z` is not
`v`, it joins `V` as a vector of its own, so `K Z = W S` holds whatever the solves do.

There are then more basis vectors than directions. The next `v` and `u` are the two halves of
the vector that flexible GMRES would take next, found by running its Arnoldi process in
coordinates. So for linear solves the search space contains flexible GMRES's, and for exact
ones it is GPMR's.
"""

import numpy as np

from .._backends import Backend, Map
from .._operators.forms import SplitForm
from .._types import Array, Pair, Real, Vector
from .least_squares import LeastSquares
from .minimum_residual import MinimumResidual
from .small_basis import SmallBasis, interleaved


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
        self._choose(t)

    def _choose(self, product: Array) -> None:
        """Advance the Arnoldi process until one of its halves is a new input."""
        self.live: list[int] = []
        while self.arnoldi.extend(product)[1]:
            q = self.arnoldi.newest
            found = [self.inputs[side].extend(q[side::2], scale=1) for side in range(2)]
            self.halves = [coordinates for coordinates, _ in found]
            self.live = [side for side in range(2) if found[side][1]]
            if self.live:
                return
            product = self._product()

    def _product(self) -> Array:
        """The preconditioned matrix times the newest Arnoldi vector."""
        parts = [self.images[side].combine(self.halves[side], self.S.rows) for side in range(2)]
        total: Array = parts[0] + parts[1]
        return total

    def step(self) -> None:
        backend, form, bases, live = self.backend, self.form, self.bases, self.live
        inputs = {side: self.inputs[side].newest[: bases[side].size] for side in live}
        v = {i: bases[i].combine(inputs[i][np.newaxis])[0] for i in live}
        z = form.solved(backend, v)
        across = self._extend({1 - i: ((form.B, form.A)[i], z[i]) for i in live})
        own = self._extend({i: (f, z[i]) for i in live if (f := form.halves[i].product)})
        for side in live:
            halves = [form.shifts[side] * own.get(side, inputs[side]), across[1 - side]]
            column = interleaved(backend, *(halves[::-1] if side else halves))
            self.images[side].append(column)
            self.columns_of[side].append(self.S.columns)
            self.S.append(column)
            if form.halves[side].keeps_outputs:
                self.Z[side].append(z[side])
        self.residual_norm = self.S.residual_norm
        self._choose(self._product())

    def _extend(self, products: dict[int, tuple[Map, Vector]]) -> dict[int, Array]:
        """Put a product into each of these bases, and return its coordinates."""
        bases = [self.bases[side] for side in products]
        jobs = zip(products.values(), bases, strict=True)
        self.backend.apply([(f, x, basis[basis.size]) for (f, x), basis in jobs])
        return dict(zip(products, self.backend.extend(bases), strict=True))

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
        return not self.live

    @property
    def nbytes(self) -> int:
        kept = sum(len(Z) * size for Z, size in zip(self.Z, self.sizes, strict=True))
        return sum(basis.nbytes for basis in self.bases) + kept * self.backend.itemsize
