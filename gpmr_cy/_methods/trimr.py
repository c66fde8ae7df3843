"""TriMR (Montoison and Orban, 2021), to which GPMR reduces on Hermitian systems.

When `B = A^H` and `M` and `N` are definite, `H` and `F` are tridiagonal in the inner products
of `inv(M)` and `inv(N)`, so that with `z_k = inv(N) u_k`

    beta_{k+1} v_{k+1} = A z_k - gamma_k v_{k-1} - alpha_k v_k,

and likewise for `u`. The residual is minimised in the norm of those inner products.
"""

import math
from collections import deque

from .._backends import NonFiniteError
from .._operators.forms import SplitForm
from .._types import Pair, Real, Scalar, Vector
from .short_recurrence import ShortRecurrence

_DEPENDENT = 16  # what is left of a product in the span of the last two vectors, in eps


class TriMR(ShortRecurrence[SplitForm]):
    """A negative definite block is negated, together with its shift."""

    fixed_vectors = 14

    def start(self, form: SplitForm, steps: int) -> None:
        self.form = form
        self.recent: list[deque[Pair]] = [deque(maxlen=2), deque(maxlen=2)]  # of (v, z)
        self.signs = [0, 0]
        self.made = [0, 0]
        self.multiplied = [0, 0]
        beta, gamma = self._admit({0: form.b, 1: form.c}, [0, 0]).values()
        self.begin(beta, gamma)

    def step(self) -> None:
        backend, form = self.backend, self.form
        live = [side for side in range(2) if self.multiplied[side] < self.made[side]]
        newest = {side: self.recent[side][-1] for side in live}
        products = backend.applied(
            [(form.B, form.A)[side] for side in live], [newest[side][1] for side in live]
        )
        q = {1 - side: product for side, product in zip(live, products, strict=True)}
        first = [made - len(recent) for made, recent in zip(self.made, self.recent, strict=True)]
        columns: list[list[Scalar]] = [[], []]
        for age in (-2, -1):
            sides = [side for side in q if len(self.recent[side]) >= -age]
            weights = backend.dots([(self.recent[side][age][1], q[side]) for side in sides])
            for side, weight in zip(sides, weights, strict=True):
                backend.add(q[side], -weight, self.recent[side][age][0])
                columns[side].append(weight)
        removed = [backend.hypot(*map(abs, column)) for column in columns]
        for side, norm in self._admit(q, removed).items():
            columns[side] += [norm] if norm else []
        for side in live:
            # The iterate is kept as M x, in which the direction z is sign * v.
            sign, k = self.signs[side], self.multiplied[side]
            coupling = backend.small(columns[1 - side]) * sign
            shift = form.shifts[side]
            self.append(side, k, newest[side][0], shift, first[1 - side], coupling, min(first))
            self.multiplied[side] += 1

    def _admit(self, vectors: dict[int, Vector], removed: list[Real]) -> dict[int, Real]:
        """Normalise and keep each vector that is not negligible. Returns the norms."""
        backend = self.backend
        norms: dict[int, Real] = dict.fromkeys(vectors, 0)
        lengths = {side: backend.norm(v) for side, v in vectors.items()}
        if not sum(lengths.values()) < math.inf:
            raise NonFiniteError
        sides = [side for side in vectors if lengths[side] > 0]
        for side in sides:
            backend.divide(vectors[side], lengths[side])
        solved = backend.applied(
            [self.form.halves[i].solve for i in sides], [vectors[i] for i in sides]
        )
        squares = backend.dots([(vectors[i], z) for i, z in zip(sides, solved, strict=True)])
        for side, z, square in zip(sides, solved, squares, strict=True):
            if not abs(square) < math.inf:
                raise NonFiniteError
            sign = self.signs[side] = self.signs[side] or (1 if square.real > 0 else -1)
            root = abs(square.real) ** 0.5
            if root * lengths[side] <= _DEPENDENT * backend.eps * removed[side]:
                continue
            if not sign * square.real > 0:
                raise ValueError(f"TriMR needs a definite {'MN'[side]}; use GPMRSolver instead")
            backend.divide(vectors[side], root)
            if z is not vectors[side]:
                backend.divide(z, sign * root)
            norms[side] = root * lengths[side]
            self.recent[side].append((vectors[side], z))
            self.made[side] += 1
        return norms

    @property
    def has_pending(self) -> bool:
        return self.multiplied != self.made

    @property
    def nbytes(self) -> int:
        return super().nbytes + 4 * sum(self.sizes) * self.backend.itemsize
