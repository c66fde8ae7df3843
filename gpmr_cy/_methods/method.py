"""What the solver expects of a method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from .._backends import Backend, Basis
from .._operators.forms import Form
from .._types import Pair, Real

F = TypeVar("F", bound=Form)


class Iteration(ABC):
    """One cycle that has begun."""

    patience = 0
    """The cycles in a row that may gain nothing, because it learns from them."""

    steps_carried_over = 0
    """The part of the current cycle's room that vectors from the last one take up."""

    residual_norm: Real
    """From the recurrence, and so not to be trusted. It starts each cycle at one."""

    bases: Sequence[Basis] = ()
    """Those that are meant to be orthonormal."""

    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        self.backend = backend
        self.sizes = sizes

    @property
    def is_one_sided(self) -> bool:
        """Whether it began by making half of the residual zero."""
        return False

    @abstractmethod
    def step(self) -> None: ...

    def run(self, target: Real, most: int) -> Sequence[Real]:
        """Take a step, or as many as `most` if none reaches the target. Returns the `residual_norm`
        after each."""
        self.step()
        return [self.residual_norm]

    def take_back(self, steps: int) -> None:
        """Undo the last of those, but not all of them."""
        raise NotImplementedError

    @property
    @abstractmethod
    def exhausted(self) -> bool:
        """The search space has stopped growing."""

    @abstractmethod
    def solution(self, scale: Real) -> Pair:
        """The current iterate times `scale`, in fresh vectors."""

    def error(self, scale: Real) -> Pair | None:
        """A vector of about the size and shape of the iterate's error, times `scale`.

        It is the change over the last steps, shrunk by as much as the residual has over them.
        """
        return None

    def drop_null_vectors(self) -> Real:
        """Rid the iterate of null vectors that dominate it, and return the new `residual_norm`."""
        return self.residual_norm

    def is_singular(self) -> bool:
        """Whether the search space holds a null vector, to working precision."""
        return False

    def retreat(self, seen: Real) -> bool:
        """Go back to an iterate of this cycle with less rounding error, if there is one.

        `seen` is the relative residual that rounding errors are known to have caused, or zero.
        """
        return False

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The storage for its bases."""


class Method(Iteration, Generic[F]):
    """Runs one cycle after another on forms of the same sizes, reusing its storage."""

    vectors_per_step: ClassVar[int] = 1
    """How fast its storage grows, in vectors of length `m + n`."""

    learns = False
    """Whether a cycle depends on the one before."""

    fixed_vectors = 0
    """The vectors of that length that it needs whatever the steps."""

    @abstractmethod
    def start(self, form: F, steps: int) -> None:
        """Begin a cycle of at most `steps` steps."""

    def successor(self, form: F) -> "Method[F]":
        """The method for the next cycle, which takes over this one's storage."""
        return self


AnyMethod: TypeAlias = Method[Any]
