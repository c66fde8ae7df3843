"""DQGPMR: GPMR with truncated orthogonalisation, as DQGMRES is to GMRES.

Each new vector is orthogonalised against the last `window` of its side only. `S` is then
banded and memory is constant, but `W` is not orthonormal, so the recurrence gives only an
estimate of the residual.
"""

import numpy as np

from .._backends import Backend
from .._operators.forms import StandardForm
from .short_recurrence import ShortRecurrence


class DQGPMR(ShortRecurrence[StandardForm]):
    """Vector `k` of a side is stored at `k % window`."""

    def __init__(self, backend: Backend, sizes: tuple[int, int], window: int):
        super().__init__(backend, sizes)
        self.window = window
        self.fixed_vectors = 3 * min(window, max(backend.team.gathered(max(sizes)))) + 6
        self.bases = [backend.basis(size) for size in sizes]

    def start(self, form: StandardForm, steps: int) -> None:
        self.form = form
        for basis, half in zip(self.bases, (form.b, form.c), strict=True):
            basis.truncate(0)
            basis.limit = self.window + 1
            self.backend.assign(basis[0], half)
        beta, gamma = (abs(norm[0]) if len(norm) else 0 for norm in self.backend.extend(self.bases))
        self.made = [basis.size for basis in self.bases]
        self.multiplied = [0, 0]
        self.begin(beta, gamma)

    def step(self) -> None:
        form, bases, window = self.form, self.bases, self.window
        live = [side for side in range(2) if self.multiplied[side] < self.made[side]]
        newest = {side: bases[side][self.multiplied[side] % window] for side in live}
        targets = [bases[1 - side] for side in live]
        sizes = [basis.size for basis in targets]
        self.backend.apply(
            [
                ((form.B, form.A)[side], newest[side], basis[basis.size])
                for side, basis in zip(live, targets, strict=True)
            ]
        )
        oldest = max(0, min(self.made) - window)
        for side, size, column in zip(live, sizes, self.backend.extend(targets), strict=True):
            first = self.made[1 - side] - size
            column[:size] = np.roll(column[:size], -first)
            k = self.multiplied[side]
            self.append(side, k, newest[side], form.shifts[side], first, column, oldest)
        for side, size, basis in zip(live, sizes, targets, strict=True):
            self.multiplied[side] += 1
            if basis.size > window:
                basis.move_last_to(self.made[1 - side] % window)
                self.made[1 - side] += 1
            else:
                self.made[1 - side] += basis.size - size

    @property
    def has_pending(self) -> bool:
        return self.multiplied != self.made

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(basis.nbytes for basis in self.bases)
