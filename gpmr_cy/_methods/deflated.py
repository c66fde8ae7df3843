"""GPMR(k) with deflated restarts.

The first cycle is GPMR's. What slows the later ones is the spectrum of the Schur complement
`T = lam*mu*I - B A`, so each restart keeps approximate eigenvectors `Y` of `T`, with `A Y` and
`B A Y`, at the ends of the spectrum that shrink its condition number most. They are
combinations of the old bases, and cost no products.

Later cycles take their two products in turn, `v = A u` and then `B v`, which extends one
Krylov sequence of `T` by a full degree each iteration. As in GPMR, the residual is minimised
over all the directions `(v, 0)` and `(0, u)`. The letters are for `lam != 0`; if it suits
better, the two sides swap roles.
"""

import numpy as np
import scipy.linalg

from .._backends import Backend, Basis, Map
from .._data.arrays import as_doubles
from .._operators.forms import StandardForm
from .._types import Array, Pair, Real, Vector
from .gpmr import GPMRMethod
from .least_squares import LeastSquares
from .method import Method
from .minimum_residual import MinimumResidual
from .small_basis import SmallBasis, interleaved

_STALLED = 0.95  # the share of the residual that a cycle left
_PATIENCE = 30  # cycles: the eigenvectors improve even while the residual stands still


class GPMRBeforeDeflation(GPMRMethod):
    """The first cycle. With `lam = mu = 0` there is no Schur complement, and it is every cycle."""

    patience, learns = _PATIENCE, True

    def __init__(self, backend: Backend, sizes: tuple[int, int], keep: int):
        super().__init__(backend, sizes)
        self.keep = keep
        self.fixed_vectors = keep + 2

    def successor(self, form: StandardForm) -> Method[StandardForm]:
        return DeflatedGPMR(self, form) if form.lam != 0 or form.mu != 0 else self


class DeflatedGPMR(MinimumResidual[StandardForm]):
    """The later cycles.

    `D` has the `u` in coordinates of `U`; `H` has each `A u`, and `F` each `B v`.
    """

    patience, learns = _PATIENCE, True

    def __init__(self, first: GPMRBeforeDeflation, form: StandardForm):
        """Adopt GPMR's bases. `U`, which holds more vectors, goes on the shorter side."""
        super().__init__(first.backend, first.sizes)
        self.keep, self.fixed_vectors, self.bases = first.keep, first.fixed_vectors, first.bases
        self.residual_norm, self.cycles = first.residual_norm, 1
        m, n = (sum(self.backend.team.gathered(size)) for size in self.sizes)
        self.order = 1 if form.mu == 0 or (form.lam != 0 and n <= m) else -1
        self.V, self.U = self.bases[:: self.order]
        self.A, self.B = (form.A, form.B)[:: self.order]
        self.lam, self.mu = form.shifts[:: self.order]
        h, f = first.process.columns[:: self.order]
        self.D = self._coordinates(np.eye(len(h), dtype=int))
        self.H, self.F = self._coordinates(h), self._coordinates(f)
        for j in range(len(f), self.V.size):
            self.F.append(self._extend(self.U, self.B, self.V[j]))

    def start(self, form: StandardForm, steps: int) -> None:
        self.cycles += 1
        count = min(self.keep, steps - 1)
        if self.residual_norm > _STALLED:  # cycles of one length can repeat themselves for ever
            count -= self.cycles % (count // 2 + 1)
        self._shrink(self._eigenvectors(count))
        self.steps_carried_over = self.D.size

        b, c = (form.b, form.c)[:: self.order]
        self.backend.assign(self.V[self.V.size], b)
        beta = self._extend_V()
        self.backend.assign(self.U[self.U.size], c)
        (gamma,) = self.backend.extend([self.U])
        self.S = LeastSquares(self.backend, interleaved(self.backend, beta, gamma))
        self.columns_of: tuple[list[int], list[int]] = [], []
        self._update_S()
        schur_residual = -self.F.combine(beta, self.U.size)
        schur_residual[: len(gamma)] += self.lam * gamma
        _, self.growing = self.D.extend(schur_residual)

    def _coordinates(self, vectors: Array | list[Array]) -> SmallBasis:
        result = SmallBasis(self.backend, 16 * self.backend.eps)
        for vector in vectors:
            result.append(self.backend.small(vector))
        return result

    def _eigenvectors(self, count: int) -> list[Array]:
        """As combinations of the rows of `D`. Double precision is enough to choose them."""
        size, length = self.H.size, self.U.size
        if not (count := min(count, size)):
            return []
        D = np.array([self.D.combine(row, length) for row in np.eye(size, dtype=int)])
        T = self.lam * self.mu * D - [self.F.combine(h, length) for h in self.H.vectors]
        T = T / (abs(T).max() or 1)
        D, T = as_doubles(D).T, as_doubles(T).T
        projected = D.conj().T @ T
        turned = projected * np.exp(-1j * np.angle(projected.trace()))
        if scipy.linalg.eigvalsh(turned + turned.conj().T)[0] > 0:
            values, vectors = scipy.linalg.eig(projected)
        else:  # Ritz values near zero mean nothing for an indefinite matrix; harmonic ones do
            Q, R = np.linalg.qr(T)
            values, vectors = scipy.linalg.eig(R, Q.conj().T @ D)
        order = np.argsort(abs(values))
        sizes = np.log(np.nan_to_num(abs(values[order])).clip(1e-300))
        spreads = sizes[size - 1 - count :] - sizes[: count + 1] if count < size else [0]
        low = int(np.argmin(spreads))
        chosen = [*order[:low], *order[size - (count - low) :]]
        if self.backend.precision.is_complex:
            return [self.backend.small(vectors[:, i]) for i in chosen]
        parts = (np.real if values[i].imag >= 0 else np.imag for i in chosen)
        return [self.backend.small(f(vectors[:, i])) for f, i in zip(parts, chosen, strict=True)]

    def _shrink(self, eigenvectors: list[Array]) -> None:
        """Cut `V` down to `A Y`, and `U` to `Y` and `B A Y`."""
        chosen, V, U = (self._coordinates([]) for _ in range(3))
        for vector in eigenvectors:
            chosen.extend(vector)
        D = [U.extend(self.D.combine(g, self.U.size))[0] for g in chosen.vectors]
        H = [V.extend(self.H.combine(g, self.V.size))[0] for g in chosen.vectors]
        F = [U.extend(self.F.combine(v, self.U.size))[0] for v in V.vectors]
        self.V.recombine(V.vectors)
        self.U.recombine(U.vectors)
        self.D, self.H, self.F = map(self._coordinates, (D, H, F))

    def _extend(self, basis: Basis, f: Map, x: Vector) -> Array:
        self.backend.apply([(f, x, basis[basis.size])])
        return self.backend.extend([basis])[0]

    def _extend_V(self) -> Array:
        """Take in the candidate, and multiply it by `B` if it is new."""
        (coordinates,) = self.backend.extend([self.V])
        if self.F.size < self.V.size:
            self.F.append(self._extend(self.U, self.B, self.V[self.F.size]))
        return coordinates

    def _update_S(self) -> None:
        for j in range(len(self.columns_of[1]), self.H.size):
            self.columns_of[1].append(self.S.columns)
            self.S.append(interleaved(self.backend, self.H.vectors[j], self.mu * self.D.vectors[j]))
        for j in range(len(self.columns_of[0]), self.F.size):
            self.columns_of[0].append(self.S.columns)
            own = self.backend.small([0] * j + [self.lam])
            self.S.append(interleaved(self.backend, own, self.F.vectors[j]))
        self.residual_norm = self.S.residual_norm

    def step(self) -> None:
        (u,) = self.U.combine(self.D.newest[np.newaxis])
        self.backend.apply([(self.A, u, self.V[self.V.size])])
        self.H.append(self._extend_V())
        self._update_S()
        _, self.growing = self.D.extend(self.F.combine(self.H.newest, self.U.size))

    def solution(self, scale: Real) -> Pair:
        z = self.S.solve() * scale
        (x,) = self.V.combine(z[np.newaxis, self.columns_of[0]])
        (y,) = self.U.combine(self.D.combine(z[self.columns_of[1]], self.U.size)[np.newaxis])
        return (x, y) if self.order == 1 else (y, x)

    @property
    def exhausted(self) -> bool:
        return not self.growing

    @property
    def nbytes(self) -> int:
        return self.V.nbytes + self.U.nbytes
