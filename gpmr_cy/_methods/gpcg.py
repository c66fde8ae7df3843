"""GPCG, the Galerkin variant in the last section of the GPMR paper.

Its iterate `W_k z` solves the square system `S_k z = beta e_1 + gamma e_2`. Equivalently
`S_{k+1,k} z + E rho = beta e_1 + gamma e_2`, where `E` selects the rows of the newest basis
vectors and `rho` is the residual. Under GPMR's rotations the last rows give `rho` alone.
"""

from .._types import Array, Real, Scalar
from .gpmr import GPMRMethod, X, Y
from .least_squares import LeastSquares

_SINGULAR = 64  # eps over the cosine below which S_k counts as singular


class GPCG(GPMRMethod):
    def project(self, lam: Scalar, mu: Scalar) -> None:
        super().project(lam, mu)
        self._rows_of = [len(half) for half in self.beta_gamma]  # the sizes of V and U
        self._rotated: Array | None = self.S.t[:0]  # the right-hand side for R, or None for GPMR's

    def _append(self, side: int, coupling: Array) -> None:
        self._rows_of[1 - side] = len(coupling)
        super()._append(side, coupling)

    def step(self) -> None:
        previous = self.residual_norm
        super().step()
        S, backend = self.S, self.backend
        newest = [side for side in (X, Y) if self._rows_of[side] > len(self.columns_of[side])]
        E = [S.rotated_unit(2 * len(self.columns_of[side]) + side) for side in newest]
        last_rows = LeastSquares(backend, S.rotated_t()[S.rank :])
        for column in E:
            last_rows.append(column[S.rank :].copy())
        rho = last_rows.solve()
        norm, noise = backend.hypot(*map(abs, rho)), _SINGULAR * backend.eps
        if norm * noise > S.residual_norm or last_rows.residual_norm > noise:
            self.residual_norm = previous  # no iterate exists at this step; keep the last one
            return
        self.residual_norm = norm
        self._rotated = S.rotated_t()[: S.rank]
        for column, weight in zip(E, rho, strict=True):
            self._rotated = self._rotated - weight * column[: S.rank]

    def coefficients(self) -> Array:
        return self.S.solve(self._rotated)

    def drop_null_vectors(self) -> Real:
        """The Galerkin iterate has no freedom to give up."""
        return self.residual_norm

    def retreat(self, seen: Real) -> bool:
        """GPMR's iterate comes for free, and is never worse than the start of the cycle."""
        self._rotated = None
        self.S.retreat(seen)
        return True
