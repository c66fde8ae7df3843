"""A block solve on a backend, and how far an iteration can rely on it."""

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from .._backends import Backend, Map, NonFiniteError
from .._types import Real, Vector


class Accuracy(enum.Enum):
    EXACT = enum.auto()
    """Factors, or the identity."""
    DEFINING = enum.auto()
    """The user's solve, where no matrix was given. Iterates then add up as `M x`."""
    UNCHECKED = enum.auto()
    """The user's solve beside its matrix, until a probe finds it trusted or inexact."""
    TRUSTED = enum.auto()
    """Exact enough for the tolerance, until a cycle falls short."""
    INEXACT = enum.auto()
    """It needs a flexible method."""
    ARBITRARY = enum.auto()
    """The block is zero, so any function will do. A flexible method is preferred."""


class Half(NamedTuple):
    """A block, for a method that applies the solve itself. A map that is None is the identity."""

    solve: Map | None
    keeps_outputs: bool = False
    """The solution is wanted as a combination of the solve's outputs, rather than its inputs."""
    product: Map | None = None
    """The block, where its product with an output is not known to be the input."""


@dataclass(frozen=True)
class BoundSolve:
    """It is immutable, so what one right-hand side finds out about it holds for that one alone."""

    name: str
    accuracy: Accuracy
    solve: Map | None
    """None is the identity."""
    product: Map | None = None
    """The block, if the solve may be inexact."""
    pair: tuple[Map, Map] | None = None
    """The solve as `(left, right)`, for as long as it is to be applied on both sides."""
    is_built_in: bool = True
    """Whether it is known to be linear, and to have the scale of what it inverts."""
    is_complement: bool = False
    """Whether it inverts the Schur complement, and not the block alone."""

    def sides(self) -> tuple[Map | None, Map | None]:
        """The preconditioners on the left and on the right.

        Without the block, the user's residual cannot be recovered from a left-preconditioned one.
        The same solve on the right searches the same space, and minimises that residual.
        """
        is_two_sided = self.accuracy is not Accuracy.DEFINING
        return self.pair if self.pair and is_two_sided else (None, self.solve)

    def finish(self, right: Map | None) -> Map | None:
        """What turns a solution that is preconditioned by `right` into an increment."""
        return None if self.accuracy is Accuracy.DEFINING else right

    def for_flexible_method(self) -> Half:
        is_exact = self.accuracy in (Accuracy.EXACT, Accuracy.DEFINING)
        return Half(self.solve, keeps_outputs=not is_exact, product=self.product)

    def probed(
        self, backend: Backend, rhs: Vector, needed: Real, weigh: Map | None, unweigh: Map | None
    ) -> tuple[Self, Vector | None]:
        """The same solve, checked against the relative accuracy that is `needed`; and its result
        for `rhs`, weighted and normalised, if the check has computed that."""
        if self.accuracy is not Accuracy.UNCHECKED:
            return self, None
        norm = backend.norm(weighted := backend.applied([weigh], [rhs])[0])
        v = backend.copy(weighted) if norm else backend.random(len(rhs))
        backend.divide(v, norm or backend.norm(v))
        (z,) = backend.applied([self.solve], backend.applied([unweigh], [v]))
        backend.add(v, -1, *backend.applied([weigh], backend.applied([self.product], [z])))
        if not (error := backend.norm(v)) < math.inf:
            raise NonFiniteError
        # One more cycle mends an error of ten times the accuracy, and a direct solve leaves up to
        # 1e4 eps on an ordinary block. But a solve that loses half the digits is never exact.
        limit = min(max(10 * needed, 1e4 * backend.eps), backend.eps**0.5)
        accuracy = Accuracy.INEXACT if error > limit else Accuracy.TRUSTED
        return replace(self, accuracy=accuracy), z if norm else None

    def at_zero_shift(self) -> Self:
        """When the block is gone, only a solve for its Schur complement has the right scale."""
        if self.accuracy is Accuracy.EXACT:
            return self
        is_built_in = self.is_built_in and self.is_complement
        return replace(self, accuracy=Accuracy.ARBITRARY, product=None, is_built_in=is_built_in)

    def on_the_right(self) -> Self:
        return replace(self, pair=None)

    def distrusted(self) -> Self:
        is_trusted = self.accuracy is Accuracy.TRUSTED
        return replace(self, accuracy=Accuracy.INEXACT) if is_trusted else self
