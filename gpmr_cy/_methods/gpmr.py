"""GPMR, from A. Montoison and D. Orban, SIAM J. Matrix Anal. Appl. 44(1), 2023.

The Hessenberg process builds `W_k = [(v_1, 0), (0, u_1), ..., (v_k, 0), (0, u_k)]` with

    [lam*I A; B mu*I] W_k = W_{k+1} S_{k+1,k}.

`W_{k+1}` is orthonormal, so the iterate `W_k z` with the least residual has the `z` that
minimises `|beta e_1 + gamma e_2 - S_{k+1,k} z|`.
"""

import copy
from collections.abc import Sequence
from typing import Self

from .._backends import Backend
from .._operators.forms import StandardForm
from .._types import Array, Pair, Real, Scalar
from .least_squares import LeastSquares
from .minimum_residual import MinimumResidual
from .process import Process
from .small_basis import interleaved

X, Y = 0, 1  # row 2i + X of S belongs to (v_i, 0), and row 2i + Y to (0, u_i)


class GPMRMethod(MinimumResidual[StandardForm]):
    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        super().__init__(backend, sizes)
        self.process = Process(backend, sizes)
        self.bases = self.process.bases

    def start(self, form: StandardForm, steps: int) -> None:
        self.beta_gamma = self.process.start((form.A, form.B), (form.b, form.c), steps)
        self.project(form.lam, form.mu)

    def project(self, lam: Scalar, mu: Scalar) -> None:
        """Begin the projected problem, the only part that depends on `lam` and `mu`."""
        self.shifts = lam, mu
        self.S = LeastSquares(self.backend, interleaved(self.backend, *self.beta_gamma))
        self.columns_of: tuple[list[int], list[int]] = [], []  # of S, for V and for U
        self.steps = 0
        self.residual_norm = self.S.residual_norm

    def step(self) -> None:
        h, f = self.process.step(self.steps)
        self.steps += 1
        if f is not None:
            self._append(X, f)  # K (v_k, 0) = (lam v_k, U f)
        if h is not None:
            self._append(Y, h)  # K (0, u_k) = (V h, mu u_k)
        self.residual_norm = self.S.residual_norm

    def _append(self, side: int, coupling: Array) -> None:
        """A vector that a breakdown left out has no column: a zero one could make S singular."""
        self.columns_of[side].append(self.S.columns)
        k = len(self.columns_of[side]) - 1
        column = self.backend.small_zeros(2 * max(k + 1, len(coupling)))
        column[2 * k + side] = self.shifts[side]
        column[1 - side : 2 * len(coupling) : 2] = coupling
        self.S.append(column)

    def coefficients(self) -> Array:
        return self.S.solve()

    def solution(self, scale: Real) -> Pair:
        return self.solutions([self], scale)[0]

    def shifted(self, lam: Scalar, mu: Scalar) -> Self:
        """The same cycle for another pair, on the same process."""
        other = copy.copy(self)
        other.project(lam, mu)
        return other

    def solutions(self, family: Sequence[Self], scale: Real) -> list[Pair]:
        """The iterates of several shifted copies, for one pass over the bases."""
        weights = [member.coefficients() * scale for member in family]
        halves = []
        for side, basis in enumerate(self.bases):
            columns = [member.columns_of[side] for member in family]
            rows = self.backend.small_zeros((len(family), max(map(len, columns))))
            for row, z, own in zip(rows, weights, columns, strict=True):
                row[: len(own)] = z[own]
            halves.append(basis.combine(rows))
        return list(zip(*halves, strict=True))

    @property
    def exhausted(self) -> bool:
        return self.process.ends_after(self.steps)

    @property
    def nbytes(self) -> int:
        return self.process.nbytes
