"""GMRES and Block-GMRES, the paper's baselines, which ignore the block structure.

The Arnoldi process builds an orthonormal `W` of full length with `K W_k = W_{k+1} S_{k+1,k}`.
The iterate `W_k z` with the least residual has the `z` that minimises `|t - S_{k+1,k} z|`,
where `W t = (b, c)`.
"""

from .._backends import Backend
from .._operators.forms import SplitForm, Stacked, StandardForm, joined
from .._types import Pair, Real, Vector
from .directions import directions
from .least_squares import LeastSquares
from .minimum_residual import MinimumResidual
from .process import Process


class GMRES(MinimumResidual[StandardForm]):
    """Saad and Schultz, 1986."""

    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        super().__init__(backend, sizes)
        self.process = Process(backend, [sum(sizes)])
        self.bases = self.process.bases

    def start(self, form: StandardForm, steps: int) -> None:
        first, *others = self._starting_vectors(form)
        (t,) = self.process.start(
            [Stacked(self.backend, form)], [first], steps * self.vectors_per_step
        )
        for vector in others:
            t = self.backend.small([*t, *self.process.include([vector])[0][len(t) :]])
        self.S = LeastSquares(self.backend, t)
        self.residual_norm = self.S.residual_norm

    def _starting_vectors(self, form: StandardForm) -> list[Vector]:
        return [joined(self.backend, form.b, form.c)]

    def step(self) -> None:
        for _ in range(self.S.rows - self.S.columns):  # the vectors that the last step added
            (column,) = self.process.step(self.S.columns)
            assert column is not None
            self.S.append(column.copy())
        self.residual_norm = self.S.residual_norm

    def solution(self, scale: Real) -> Pair:
        (z,) = self.bases[0].combine(self.S.solve()[None] * scale)
        return z[: self.sizes[0]], z[self.sizes[0] :]

    @property
    def exhausted(self) -> bool:
        return self.process.ends_after(self.S.columns)

    @property
    def nbytes(self) -> int:
        return self.process.nbytes


class BlockGMRES(GMRES):
    """Starts from `(b, 0)` and `(0, c)`. Summing their right-hand sides in the projected
    problem sums their solutions. In exact arithmetic this is GPMR at twice the storage."""

    vectors_per_step = 2

    def _starting_vectors(self, form: StandardForm) -> list[Vector]:
        zeros = [self.backend.zeros(size) for size in self.sizes]
        return [joined(self.backend, form.b, zeros[1]), joined(self.backend, zeros[0], form.c)]


class FlexibleGMRES(MinimumResidual[SplitForm]):
    """Keeps each preconditioned vector `z_k`, so that `K Z_k = W_{k+1} S_{k+1,k}` whatever the
    solves do."""

    vectors_per_step = 2
    in_turn = False

    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        super().__init__(backend, sizes)
        self.W = backend.basis(sum(sizes))
        self.bases = [self.W]
        self.kept: list[Pair] = []

    def start(self, form: SplitForm, steps: int) -> None:
        self.form, self.kept = form, []
        self.W.truncate(0)
        self.backend.assign(self.W[0], joined(self.backend, form.b, form.c))
        self.S = LeastSquares(self.backend, self.backend.extend([self.W])[0])
        self.residual_norm = self.S.residual_norm

    def step(self) -> None:
        w, out = self.W[len(self.kept)], self.W[self.W.size]
        found = directions(self.backend, self.form, [w], [out], self.in_turn)
        self.S.append(self.backend.extend([self.W])[0])
        self.kept += found
        self.residual_norm = self.S.residual_norm

    def solution(self, scale: Real) -> Pair:
        weights = self.S.solve()[None] * scale
        x, y = (
            self.backend.combined(weights, [pair[i] for pair in self.kept], size)[0]
            for i, size in enumerate(self.sizes)
        )
        return x, y

    @property
    def exhausted(self) -> bool:
        return len(self.kept) == self.W.size

    @property
    def nbytes(self) -> int:
        return self.W.nbytes + len(self.kept) * sum(self.sizes) * self.backend.itemsize


class TriangularGMRES(FlexibleGMRES):
    """For the built-in inexact solves, which it takes in turn.

    If they are those of `M` and of the Schur complement, two steps are enough (Murphy, Golub and
    Wathen, 2000). Flexible GPMR makes the same solves, and its residual is hardly smaller for five
    times the orthogonalisation.
    """

    in_turn = True
