"""Flexible GMRES with a block-triangular preconditioner, for the built-in inexact solves.

For a basis vector `(p, q)` the solves are taken in turn,

    y = N_solve(q / mu)        x = M_solve((p - A y) / lam),

or in the other order. If they are those of `M` and of the Schur complement, two steps are enough
(Murphy, Golub and Wathen, 2000). Flexible GPMR makes the same solves, and its residual is hardly
smaller for five times the orthogonalisation.
"""

from collections.abc import Sequence

from .._types import Pair, Vector
from .gmres import FlexibleGMRES


class TriangularGMRES(FlexibleGMRES):
    def _solve(self, w: Pair, images: Pair) -> tuple[Sequence[Vector], dict[int, Vector]]:
        backend, form = self.backend, self.form
        v, z = list(w), dict[int, Vector]()
        for side in form.order:
            terms, factor = [w[side], *[images[side]] * len(z)], 1 / (form.shifts[side] or 1)
            if z or factor != 1:
                weights = backend.small([[factor, -factor][: len(terms)]])
                (v[side],) = backend.combined(weights, terms, self.sizes[side])
            z |= form.solved(backend, {side: v[side]})
            backend.apply([((form.B, form.A)[side], z[side], images[1 - side])])
        return v, z
