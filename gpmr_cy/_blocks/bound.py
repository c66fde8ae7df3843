"""A block solve on a backend. Its type says how far an iteration can rely on it.

    Exact       factors, or the identity
    Defining    the user's solve, where no matrix was given
    Unchecked   the user's solve beside its matrix, until a probe makes it Trusted or Inexact
    Approximate multigrid, or an approximation of the Schur complement
    Free        a solve for a block that is zero, so that any function will do

They are immutable: what one right-hand side finds out is a change of type, for it alone.
"""

import enum
import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

from .._backends import Backend, Map, NonFiniteError
from .._types import Real, Vector


class Need(enum.Enum):
    """What a solve asks of the method."""

    NOTHING = enum.auto()
    FLEXIBLE_IF_POSSIBLE = enum.auto()
    FLEXIBLE = enum.auto()


class Half(NamedTuple):
    """A block, for a method that applies the solve itself. A map that is None is the identity."""

    solve: Map | None
    keeps_outputs: bool = False
    """The solution is wanted as a combination of the solve's outputs, rather than its inputs."""
    product: Map | None = None
    """The block, where its product with an output is not known to be the input."""


@dataclass(frozen=True)
class BoundSolve:
    """A map that is None is the identity."""

    name: str
    solve: Map | None
    pair: tuple[Map, Map] | None = None
    """The solve as `(left, right)`, for as long as it is to be applied on both sides."""
    is_complement: bool = False
    """It stands for the Schur complement, and not for the block alone."""

    need: ClassVar[Need] = Need.NOTHING
    is_built_in: ClassVar[bool] = False

    def sides(self) -> tuple[Map | None, Map | None]:
        """The preconditioners on the left and on the right."""
        return self.pair or (None, self.solve)

    def finish(self, right: Map | None) -> Map | None:
        """What turns a solution that is preconditioned by `right` into an increment."""
        return right

    def for_flexible_method(self) -> Half:
        return Half(self.solve)

    def probed(
        self, backend: Backend, rhs: Vector, accuracy: Real, weigh: Map | None, unweigh: Map | None
    ) -> "tuple[BoundSolve, Vector | None]":
        """What it proves to be at this relative accuracy; and the solve for `rhs`, weighted
        and normalised, if finding out took one."""
        return self, None

    def at_zero_shift(self) -> "BoundSolve":
        return self

    def on_the_right(self) -> Self:
        return replace(self, pair=None)

    def distrusted(self) -> "BoundSolve":
        """What to take it for after a cycle fell short."""
        return self


class Exact(BoundSolve):
    is_built_in = True


class Defining(BoundSolve):
    """Only the inverse is known, so iterates add up as `M x`."""

    def sides(self) -> tuple[Map | None, Map | None]:
        """The user's residual cannot be recovered from a left-preconditioned one. The same solve
        on the right searches the same space, and minimises that residual."""
        return None, self.solve

    def finish(self, right: Map | None) -> None:
        return None

    def at_zero_shift(self) -> BoundSolve:
        return Free(self.name, self.solve, self.pair)


class Free(BoundSolve):
    need = Need.FLEXIBLE_IF_POSSIBLE

    def for_flexible_method(self) -> Half:
        return Half(self.solve, keeps_outputs=True)


@dataclass(frozen=True, kw_only=True)
class _BesideMatrix(BoundSolve):
    product: Map

    def for_flexible_method(self) -> Half:
        return Half(self.solve, keeps_outputs=True, product=self.product)

    def at_zero_shift(self) -> BoundSolve:
        return Free(self.name, self.solve, self.pair)

    def _become(self, kind: "type[_BesideMatrix]") -> BoundSolve:
        return kind(self.name, self.solve, self.pair, product=self.product)


class Inexact(_BesideMatrix):
    need = Need.FLEXIBLE


class Approximate(Inexact):
    is_built_in = True

    def at_zero_shift(self) -> BoundSolve:
        return (
            _FreeComplement(self.name, self.solve, is_complement=True)
            if self.is_complement
            else super().at_zero_shift()
        )


class _FreeComplement(Free):
    is_built_in = True


class Trusted(_BesideMatrix):
    def distrusted(self) -> BoundSolve:
        return self._become(Inexact)


class Unchecked(_BesideMatrix):
    def probed(
        self, backend: Backend, rhs: Vector, accuracy: Real, weigh: Map | None, unweigh: Map | None
    ) -> tuple[BoundSolve, Vector | None]:
        norm = backend.norm(weighted := backend.applied([weigh], [rhs])[0])
        v = backend.copy(weighted) if norm else backend.random(len(rhs))
        backend.divide(v, norm or backend.norm(v))
        (z,) = backend.applied([self.solve], backend.applied([unweigh], [v]))
        backend.add(v, -1, *backend.applied([weigh], backend.applied([self.product], [z])))
        if not (error := backend.norm(v)) < math.inf:
            raise NonFiniteError
        # One more cycle mends an error of ten times the accuracy, and a direct solve leaves up to
        # 1e4 eps on an ordinary block. But a solve that loses half the digits is never exact.
        limit = min(max(10 * accuracy, 1e4 * backend.eps), backend.eps**0.5)
        return self._become(Inexact if error > limit else Trusted), z if norm else None
