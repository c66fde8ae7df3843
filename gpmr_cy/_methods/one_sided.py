"""GPMR from a guess that leaves half of the residual zero, for solves of unequal work.

GPMR's two bases hold two chains of products, one from `b` and one from `c`. From `x = b / lam` the
residual is `(0, c - B b / lam)`, so there is one chain, whose products alternate between the sides.
It gets twice as far for the same solves, but they can no longer run at once.
"""

import math
from collections.abc import Sequence

from .._operators.forms import StandardForm
from .._types import Pair, Real, Vector
from .compiled_gpmr import CompiledGPMR

UNEQUAL = 3  # one chain takes about 0.6 of the solves, which from here on beats a second thread
_LEAST_WORK = 100_000  # multiply-adds; below it, a step's time is not in its solves
_WORK_A_ROW = 30  # assumed for a solve of the user's own
LARGEST_START = 1e3  # a residual that grows by more would cost the cycle as many digits


class OneSidedGPMR(CompiledGPMR):
    """A step is still a product on each side. Where it cannot gain, it is plain GPMR."""

    def start(self, form: StandardForm, steps: int) -> None:
        backend, rhs = self.backend, [form.b, form.c]
        self._guess: tuple[int, Vector] | None = None
        if (side := _side_to_clear(form)) is not None:
            guess = backend.zeros(form.sizes[side])
            backend.add(guess, 1 / form.shifts[side], rhs[side])
            rest = backend.copy(rhs[1 - side])
            if backend.norm(guess):
                backend.add(rest, -1, *backend.applied([(form.B, form.A)[side]], [guess]))
            if 0 < backend.norm(rest) < LARGEST_START:
                self._guess = side, guess
                rhs[side], rhs[1 - side] = backend.zeros(len(guess)), rest
        self.start_from(form, (rhs[0], rhs[1]), steps)
        self.residual_norm = 1

    @property
    def is_one_sided(self) -> bool:
        return self._guess is not None

    def run(self, target: Real, most: int) -> Sequence[Real]:
        if not self._guess:
            return super().run(target, most)
        if len(super().run(-1, 2)) == 1 and not self.exhausted:
            super().run(-1, 1)
        self.residual_norm = min(self.residual_norm, 1)
        return [self.residual_norm]

    def solution(self, scale: Real) -> Pair:
        """Zero for as long as that is better."""
        if self._guess and self.least_residual > 1:
            return self.backend.zeros(self.sizes[0]), self.backend.zeros(self.sizes[1])
        solution = super().solution(scale)
        if self._guess:
            side, guess = self._guess
            self.backend.add(solution[side], scale, guess)
        return solution

    def _combination(self, scale: Real) -> Pair:
        return super().solution(scale)


def _side_to_clear(form: StandardForm) -> int | None:
    """The one with the heavier solve, if its block is not zero."""
    work = form.B.work, form.A.work
    if math.inf in work:
        work = _WORK_A_ROW * form.sizes[0], _WORK_A_ROW * form.sizes[1]
    heavier = int(work[1] > work[0])
    is_unequal = work[heavier] > max(UNEQUAL * work[1 - heavier], _LEAST_WORK)
    return heavier if is_unequal and form.shifts[heavier] != 0 and 0 not in form.sizes else None
