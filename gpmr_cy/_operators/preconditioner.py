"""From a residual to the form that a method solves for its correction."""

import math
from collections.abc import Sequence

from .._backends import Map, NonFiniteError
from .._blocks import BoundSolve, Half, Need
from .._types import Pair, Real, Vector
from .forms import Lift, SplitForm, StandardForm
from .system import System


class Preconditioner:
    """The block solves as one right-hand side has found them to be.

    Each form takes over its `rhs`, which has norm one.
    """

    def __init__(self, system: System):
        self.system, self.backend = system, system.backend
        self.solves: list[BoundSolve] = [system.solve(side) for side in range(2)]
        self._probes: dict[int, Vector] = {}

    def probe(self, rhs: Pair, accuracy: Real) -> None:
        """Find out, once, whether the user's solves are too inexact for this relative accuracy."""
        self._probes = {}
        for side, half in enumerate(rhs):
            self.solves[side], solved = self.solves[side].probed(self.backend, half, accuracy)
            if solved is not None:
                self._probes[side] = solved

    def with_need(self, need: Need) -> list[str]:
        """The names of the blocks whose solves have it."""
        return [solve.name for solve in self.solves if solve.need is need]

    def fall_back(self, flexibly: bool) -> bool:
        """Switch to a more careful form after a cycle fell short. False if there is none."""
        before = self.solves
        if any(solve.sides()[0] for solve in before):
            self.solves = [solve.on_the_right() for solve in before]
        elif flexibly:
            self.solves = [solve.distrusted() for solve in before]
        return self.solves != before

    def split_form(self, rhs: Pair, flexibly: bool) -> SplitForm:
        system, probes, self._probes = self.system, self._probes if flexibly else {}, {}
        halves = [s.for_flexible_method() if flexibly else Half(s.solve) for s in self.solves]
        finish = [
            None if half.keeps_outputs else solve.finish(half.solve)
            for solve, half in zip(self.solves, halves, strict=True)
        ]
        lift = self._lift(finish)
        return SplitForm(system.A, system.B, *system.shifts, *rhs, lift, halves, probes)

    def standard_form(self, rhs: Pair) -> StandardForm:
        system, self._probes = self.system, {}
        lefts, rights = zip(*(solve.sides() for solve in self.solves), strict=True)
        finish = [solve.finish(right) for solve, right in zip(self.solves, rights, strict=True)]
        if not any(lefts) and (reduction := system.reduction()):
            return reduction.standard_form(rhs, system.shifts, self._lift(finish))
        b, c = self.backend.applied(lefts, rhs)
        gain = self._normalise((b, c)) if any(lefts) else 1
        A = self.backend.composed(rights[1], system.A, lefts[0])
        B = self.backend.composed(rights[0], system.B, lefts[1])
        return StandardForm(A, B, *system.shifts, b, c, self._lift(finish, gain))

    def _lift(self, finish: Sequence[Map | None], gain: Real = 1) -> Lift:
        backend = self.backend

        def lift(solution: Pair) -> Pair:
            x, y = backend.applied(finish, solution)
            if gain != 1:
                backend.divide(x, 1 / gain)
                backend.divide(y, 1 / gain)
            return x, y

        return lift

    def _normalise(self, pair: Pair) -> Real:
        norm = self.system.norm(pair)
        if not 0 < norm < math.inf:
            raise NonFiniteError
        for half in pair:
            self.backend.divide(half, norm)
        return norm
