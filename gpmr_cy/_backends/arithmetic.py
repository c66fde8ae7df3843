"""The part of a backend that stores vectors and computes with them."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from .. import _foreign as foreign
from .. import _machine as machine
from .._data import numbers
from .._data.arrays import as_doubles, rounded
from .._data.precision import Precision
from .._teams import Team
from .._types import Array, Real, Scalar, Vector
from .doubles import Doubles

# A backend's own type of vector. With the default, a bare `Backend` is any backend.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    V = TypeVar("V", bound=Vector, default=Vector)
else:  # Python has defaults only from 3.13 on
    from typing import TypeVar

    V = TypeVar("V", bound=Vector)


@dataclass
class Request:
    """What a solve needs of its backend."""

    precision: Precision
    threads: int = 1
    real_operator: bool = False
    """No block is known to be complex, so functions of unknown type get real vectors."""
    on_device: bool = False
    """Some of the data are CuPy's."""
    team: Team = field(default_factory=Team)
    interruptible: bool = False
    """A callback or a time limit may stop the solve at any iteration."""
    chose_threads: bool = False
    """`threads` is the user's own choice."""
    names_short_type: bool = False
    """Half or bfloat16 was asked for by name, so in those bits functions get hardware numbers."""


class Arithmetic(ABC, Generic[V]):
    """Large vectors are in the backend's own storage; small arrays are on the host."""

    def __init__(self, request: Request):
        self.request = request
        self.precision = request.precision
        self.threads = request.threads
        self.team = request.team
        self.dtype = request.precision.dtype
        self.itemsize = self.dtype.itemsize
        self.eps: Real = 2.0 ** (1 - request.precision.bits)
        self.smallest = 0.0
        """The backend takes any number below this for zero."""

    # What every backend writes

    @abstractmethod
    def load(self, array: Any, name: str) -> V:
        """Checked input as a vector. It may share memory, so it must not be written to."""

    @abstractmethod
    def export(self, vector: V) -> Any:
        """The array that the user gets. It may share memory with `vector`."""

    @abstractmethod
    def zeros(self, size: int) -> V:
        """A fresh vector."""

    @abstractmethod
    def assign(self, out: V, x: V) -> None:
        """`out[:] = x`."""

    @abstractmethod
    def add_combinations(self, outputs: list[V], weights: Array, vectors: list[V]) -> None:
        """`outputs[l] += sum(weights[l, j] * vectors[j])`."""

    @abstractmethod
    def dots(self, pairs: Sequence[tuple[V, V]]) -> list[Scalar]:
        """`x^H y` for each pair, unscaled."""

    @abstractmethod
    def divide(self, x: V, divisor: Real) -> None:
        """`x /= divisor`."""

    @abstractmethod
    def norm(self, x: V) -> Real:
        """The Euclidean norm, without overflow or underflow on the way."""

    # What follows from those

    def fill_zero(self, x: V) -> None:
        self.assign(x, self.zeros(len(x)))

    def empty(self, size: int) -> V:
        """A fresh vector that is to be overwritten."""
        return self.zeros(size)

    def copy(self, x: V) -> V:
        result = self.empty(len(x))
        self.assign(result, x)
        return result

    def quotient(self, x: V, divisor: Real) -> V:
        """`x / divisor`, in a fresh vector."""
        self.divide(result := self.copy(x), divisor)
        return result

    def quotients(self, xs: Sequence[V], divisors: Sequence[Real]) -> list[V]:
        """Likewise for several of one length."""
        return list(map(self.quotient, xs, divisors))

    def multiple(self, alpha: Scalar, x: V, overwrite: bool = False) -> V:
        """`alpha * x`, in a fresh vector, or in `x` where it may."""
        self.add(result := self.zeros(len(x)), alpha, x)
        return result

    def random(self, size: int, seed: int = 1) -> V:
        """A fresh vector with entries between -1 and 1, the same every time."""
        return self.copy(self.load(np.random.default_rng(seed).uniform(-1, 1, size), "a probe"))

    def add(self, y: V, alpha: Scalar, x: V) -> None:
        """`y += alpha * x`."""
        self.add_combinations([y], self.small([[alpha]]), [x])

    def inner_products(self, vectors: list[V], others: list[V]) -> Array:
        """`vectors[j]^H others[l]` in row `l` and column `j`."""
        pairs = [(x, y) for y in others for x in vectors]
        sums = np.array(self.dots(pairs) if pairs else [], self.dtype)
        return sums.reshape(len(others), len(vectors))

    def combined(self, weights: Array, vectors: list[V], length: int) -> list[V]:
        """A fresh combination of `vectors` for each row of `weights`."""
        outputs = [self.zeros(length) for _ in weights]
        self.add_combinations(outputs, weights, vectors)
        return outputs

    def last_entry(self, vector: V) -> Scalar:
        entry: Scalar = self.on_host(vector[-1:])[0].item()
        return entry

    def on_host(self, vector: V) -> Array:
        """`export` as a NumPy array, which must not be written to."""
        return np.asarray(foreign.on_host(self.export(vector)))

    def in_doubles(self, vector: V) -> tuple[Array, Real]:
        """For estimates: contiguous numbers of a hardware type, and the unit that they are in."""
        array = self.on_host(vector)
        return as_doubles(array) if array.dtype == object else np.ascontiguousarray(array), 1

    def measured(self, vector: V) -> Doubles:
        """For the scaling; by default on the host."""
        return Doubles(*self.in_doubles(vector))

    def narrowed(self, vector: V, precision: Precision) -> Any:
        """A vector of at most unit norm, for a backend of a lower precision to load."""
        if not precision.is_native:
            return self.on_host(vector)
        with np.errstate(under="ignore"):
            return self.export(vector).astype(precision.dtype)

    def free_memory(self, beside: int) -> int:
        """The bytes that are free, counting the `beside` that a basis has already taken."""
        return machine.free_memory() + beside

    def context(self) -> contextlib.AbstractContextManager[object]:
        """Encloses every other use of the backend."""
        return contextlib.nullcontext()

    # Small data, on the host, of the type `dtype`

    def scalar(self, value: Any) -> Scalar:
        """Any kind of number, in a form that host arithmetic can use."""
        return numbers.to_native(value)

    def small(self, values: Any, name: str = "a coefficient") -> Array:
        return rounded(np.asarray(values), self.dtype, name)

    def small_zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def hypot(self, *values: Real) -> Real:
        return math.hypot(*values)
