"""The systems that the methods solve. Their right-hand sides have norm one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from .._backends import Arithmetic, Backend, Map
from .._blocks import Half
from .._types import Pair, Real, Scalar, Vector

Lifter: TypeAlias = Callable[[Sequence[Any], Sequence[Pair]], list[Pair]]
"""Turns solutions of forms that were made together into increments for `System.advance`."""


@dataclass
class Form:
    """The blocks that every form has."""

    A: Map
    B: Map
    lam: Scalar
    mu: Scalar
    b: Vector
    c: Vector
    lifter: Lifter

    def lift(self, solution: Pair) -> Pair:
        return self.lifter([self], [solution])[0]

    @property
    def sizes(self) -> tuple[int, int]:
        return self.A.shape

    @property
    def shifts(self) -> tuple[Scalar, Scalar]:
        return self.lam, self.mu


class Border(NamedTuple):
    """For one half on the interface, whose last coordinate stands for the rest of its `b`."""

    inner: Map
    """The coupling that acts on this half, without that coordinate."""
    column: Vector
    """Its image of that coordinate."""
    rest: Vector
    """After the first stage of the solve."""
    size: Real
    """The norm of the rest, before that."""


@dataclass
class StandardForm(Form):
    """`[lam*I A; B mu*I] [x; y] = [b; c]`, the system of the paper."""

    borders: Sequence[Border] = ()
    """For `x` and for `y`, if they are on the interface."""
    is_spent: bool = False
    """Forms that are lifted together make their increments in the storage of their borders."""
    remade: "Callable[[Pair], StandardForm] | None" = None
    """Makes a spent form again, from its residual."""


@dataclass
class SplitForm(Form):
    """The user's own `A` and `B`, for methods that apply the block solves themselves."""

    halves: Sequence[Half]
    probes: dict[int, Vector]
    """The solves of the normalised halves of the right-hand side, where already made."""
    order: tuple[int, int] = 1, 0
    """For solves that are taken in turn: that of a Schur complement comes first."""
    is_built_in: bool = False
    """Whether no solve is the user's own, so that each is known to have the right scale."""

    def solved(self, backend: Backend, inputs: dict[int, Vector]) -> dict[int, Vector]:
        """The solve of the input of each side. The first inputs must be positive multiples of
        `b` and `c`."""
        known = {side: self.probes.pop(side) for side in inputs if side in self.probes}
        sides = [side for side in inputs if side not in known]
        solves = [self.halves[side].solve for side in sides]
        outputs = dict(zip(sides, backend.applied(solves, [inputs[i] for i in sides]), strict=True))
        for side in known:
            outputs[side] = backend.zeros(len(known[side]))
            backend.add(outputs[side], backend.norm(inputs[side]), known[side])
        return outputs


AnyForm: TypeAlias = StandardForm | SplitForm


class Stacked(Map):
    """A standard form as one matrix, on vectors `(x, y)` of full length."""

    def __init__(self, backend: Backend, form: StandardForm):
        self.form, self._run = form, backend.apply
        self.shape = (sum(form.sizes), sum(form.sizes))
        self.work = form.A.work + form.B.work + self.shape[0]

    def apply(self, backend: Arithmetic, x: Vector, out: Vector) -> None:
        form, m = self.form, self.form.sizes[0]
        self._run([(form.A, x[m:], out[:m]), (form.B, x[:m], out[m:])])
        backend.add(out[:m], form.lam, x[:m])
        backend.add(out[m:], form.mu, x[m:])


def joined(backend: Backend, x: Vector, y: Vector) -> Vector:
    """`(x, y)` as one vector."""
    whole = backend.zeros(len(x) + len(y))
    backend.assign(whole[: len(x)], x)
    backend.assign(whole[len(x) :], y)
    return whole
