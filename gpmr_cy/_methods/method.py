"""What the solver expects of a method."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from .._backends import Backend
from .._types import Pair, Scalar


class Method(ABC):
    """Runs one cycle after another on forms of the same sizes, reusing its storage."""

    vectors_per_step: ClassVar[int] = 1
    """How fast its storage grows, in vectors of length `m + n`."""

    fixed_vectors = 0
    """The storage that does not grow, likewise."""

    patience = 0
    """The cycles in a row that may gain nothing, because it learns from them."""

    steps_carried_over = 0
    """The part of the current cycle's room that vectors from the last one take up."""

    residual_norm: Scalar
    """From the recurrence, and so not to be trusted. It starts each cycle at one."""

    def __init__(self, backend: Backend, sizes: tuple[int, int]):
        self.backend = backend
        self.sizes = sizes

    @abstractmethod
    def start(self, form: Any, steps: int) -> None:
        """Begin a cycle of at most `steps` steps."""

    @abstractmethod
    def step(self) -> None: ...

    @property
    @abstractmethod
    def exhausted(self) -> bool:
        """The search space has stopped growing."""

    @abstractmethod
    def solution(self, scale: Scalar) -> Pair:
        """The current iterate times `scale`, in fresh vectors."""

    def retreat(self) -> bool:
        """Go back to an iterate of this cycle with less rounding error, if there is one."""
        return False

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The storage for its bases."""
