"""What a backend offers to the layers above it."""

import contextlib
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .. import _machine as machine
from .._data import numbers
from .._data.arrays import rounded
from .._data.functions import Function, Operand
from .._data.matrices import CsrMatrix, Matrix
from .._data.precision import Precision
from .._teams import Team
from .._types import Array, Pair, Scalar, Vector


class NonFiniteError(ArithmeticError):
    """A vector that was to join a basis holds NaN or infinity."""


@dataclass(frozen=True)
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


class Map(ABC):
    """A linear map between a backend's vectors.

    `work` counts its multiply-adds, and is infinite where unknown. A `serial` map cannot
    use a second thread, so it is best run beside another.
    """

    shape: tuple[int, int]
    work: float = math.inf
    serial = True
    thread_safe = True

    @abstractmethod
    def apply(self, backend: Any, x: Vector, out: Vector) -> None:
        """Overwrite `out`, which does not overlap `x`."""


Job: TypeAlias = tuple[Map, Vector, Vector]
"""A map, its argument, and the vector for its result."""


class Basis(ABC):
    """A growing set of orthonormal vectors, followed by room for a candidate."""

    backend: "Backend"
    length: int
    size = 0
    limit = sys.maxsize
    """No storage is allocated in advance beyond this many vectors."""

    @abstractmethod
    def __getitem__(self, index: int) -> Vector:
        """The storage of a vector; `basis[basis.size]` is the candidate's."""

    def combine(self, weights: Array) -> list[Vector]:
        """A fresh combination of the leading vectors for each row of `weights`."""
        count = min(self.size, weights.shape[1])
        leading = [self[j] for j in range(count)]
        return self.backend.combined(weights[:, :count], leading, self.length)

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The storage allocated so far."""

    def truncate(self, size: int) -> None:
        """Forget the later vectors, but keep their storage."""
        self.size = size

    def move_last_to(self, index: int) -> None:
        """Let the last vector take the place of an earlier one."""
        size = self.size - 1
        self.backend.assign(self[index], self[size])
        self.truncate(0)
        self.size = size

    def recombine(self, weights: Array) -> None:
        """Replace the vectors by orthonormal combinations of them, one to a row of `weights`.

        It goes through the rows in pieces, so as to need little more storage.
        """
        backend, old = self.backend, [self[j] for j in range(weights.shape[1])]
        piece = max(1024, -(-self.length // 16))
        for top in range(0, self.length if len(weights) else 0, piece):
            parts = [vector[top : top + piece] for vector in old]
            new = backend.combined(weights, parts, len(parts[0]))
            for part, value in zip(parts, new, strict=False):
                backend.assign(part, value)
        self.truncate(0)
        self.size = len(weights)

    def prefers_blocks(self, product_work: float) -> bool:
        """Whether passes over this basis cost enough to risk spare products of this work."""
        return False

    def reserve(self, count: int) -> None:
        """Allocate room for `count` vectors."""
        self[count - 1]


class Backend(ABC):
    """Storage and arithmetic for one solve, in a few coarse operations.

    To add a backend, subclass this and call `register_backend`. Large vectors are in the
    backend's own storage; small arrays are on the host, with the type `dtype`.
    """

    name: str
    distributes = False
    """Whether it can solve across the processes of a team."""

    def __init__(self, request: Request):
        self.request = request
        self.precision = request.precision
        self.threads = request.threads
        self.team = request.team
        self.dtype = request.precision.dtype
        self.itemsize = self.dtype.itemsize
        self.eps: Scalar = 2.0 ** (1 - request.precision.bits)

    # Choosing a backend

    @classmethod
    def missing(cls) -> str | None:
        """Why the backend cannot run on this machine, if it cannot."""
        return None

    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whether `backend="auto"` should choose this backend."""
        return False

    def context(self) -> contextlib.AbstractContextManager[object]:
        """Encloses every other use of the backend."""
        return contextlib.nullcontext()

    # Small data, on the host

    def scalar(self, value: Any) -> Scalar:
        """Any kind of number, in a form that host arithmetic can use."""
        return numbers.to_native(value)

    def small(self, values: Any, name: str = "a coefficient") -> Array:
        return rounded(np.asarray(values), self.dtype, name)

    def small_zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def hypot(self, *values: Scalar) -> Scalar:
        return math.hypot(*values)

    # Vectors

    @abstractmethod
    def load(self, array: Any, name: str) -> Vector:
        """Checked input as a vector. It may share memory, so it must not be written to."""

    @abstractmethod
    def export(self, vector: Vector) -> Any:
        """The array that the user gets. It may share memory with `vector`."""

    def narrowed(self, vector: Vector, precision: Precision) -> Any:
        """A vector of at most unit norm, for a backend of a lower precision to load."""
        with np.errstate(under="ignore"):
            return self.export(vector).astype(precision.dtype)

    def last_entry(self, vector: Vector) -> Scalar:
        return self.export(vector[-1:])[0].item()

    @abstractmethod
    def zeros(self, size: int) -> Vector: ...

    @abstractmethod
    def assign(self, out: Vector, x: Vector) -> None: ...

    @abstractmethod
    def fill_zero(self, x: Vector) -> None: ...

    @abstractmethod
    def add_combinations(
        self, outputs: list[Vector], weights: Array, vectors: list[Vector]
    ) -> None:
        """`outputs[l] += sum(weights[l, j] * vectors[j])`."""

    def add(self, y: Vector, alpha: Scalar, x: Vector) -> None:
        """`y += alpha * x`."""
        self.add_combinations([y], self.small([[alpha]]), [x])

    def combined(self, weights: Array, vectors: list[Vector], length: int) -> list[Vector]:
        """A fresh combination of `vectors` for each row of `weights`."""
        outputs = [self.zeros(length) for _ in weights]
        self.add_combinations(outputs, weights, vectors)
        return outputs

    @abstractmethod
    def dots(self, pairs: Sequence[Pair]) -> list[Scalar]:
        """`x^H y` for each pair, unscaled."""

    @abstractmethod
    def divide(self, x: Vector, divisor: Scalar) -> None:
        """`x /= divisor`, for a real divisor."""

    @abstractmethod
    def norm(self, x: Vector) -> Scalar:
        """The Euclidean norm, without overflow or underflow on the way."""

    def copy(self, x: Vector) -> Vector:
        result = self.zeros(len(x))
        self.assign(result, x)
        return result

    def free_memory(self, beside: int) -> int:
        """The bytes that are free, counting the `beside` that a basis has already taken."""
        return machine.free_memory() + beside

    # Bases

    @abstractmethod
    def basis(self, length: int) -> Basis: ...

    @abstractmethod
    def extend(self, bases: Sequence[Any]) -> list[Array]:
        """Orthonormalise the candidate of each basis, and return its coordinates.

        A candidate that lies in the span of its basis is not added, and its coordinates are
        one fewer. Raises `NonFiniteError` if a candidate is not finite.
        """

    def screen(self, bases: Sequence[Any], index: int, window: int) -> list[Array] | None:
        """Roughly orthonormalise a vector of each basis against the `window` before it.

        Returns its coordinates in those and in its new self, or None if one needs scaling.
        Like `extend_by_block`, it is only used on bases that prefer blocks.
        """
        raise NotImplementedError

    def extend_by_block(self, bases: Sequence[Any], count: int) -> list[Array] | None:
        """Add `count` candidates of about unit norm to each basis, and return their
        coordinates as columns; or None if some are too nearly dependent."""
        raise NotImplementedError

    # Maps

    @abstractmethod
    def matrix(self, matrix: Matrix) -> Map:
        """The product with `matrix`. The map is cached and shared, so it keeps no scratch."""

    @abstractmethod
    def inverse(self, block: Matrix) -> Map: ...

    @abstractmethod
    def function(self, function: Function) -> Map: ...

    def product(self, operand: Operand) -> Map:
        if isinstance(operand, Function):
            return self.function(operand)
        return operand.memo.get(self.key, lambda: self.matrix(operand))

    @property
    def key(self) -> tuple[Any, ...]:
        """Backends with equal keys can share maps."""
        return type(self), self.precision

    def chain(self, first: Map, second: Map) -> Map:
        """`second(first(x))`."""
        return _Chain(first, second, self.zeros(first.shape[0]))

    def bordered(self, inner: Map, column: Vector) -> Map:
        """The matrix `[inner column; 0 0]`."""
        return _Bordered(inner, column)

    def restricted(self, full: Map, inputs: CsrMatrix, outputs: CsrMatrix) -> Map:
        """`outputs @ full @ inputs.T`, for two selections of coordinates."""
        scatter = inputs.memo.get("transposed", inputs.transposed)
        return self.chain(self.chain(self.product(scatter), full), self.product(outputs))

    def apply(self, jobs: Sequence[Job]) -> None:
        """Run independent jobs, in any order or at once."""
        for f, x, out in jobs:
            f.apply(self, x, out)

    def applied(self, maps: Sequence[Map | None], vectors: Sequence[Vector]) -> list[Vector]:
        """Each map applied to its vector. None is the identity, and makes no copy."""
        pairs = list(zip(maps, vectors, strict=True))
        results = [x if f is None else self.zeros(f.shape[0]) for f, x in pairs]
        self.apply([(f, x, out) for (f, x), out in zip(pairs, results, strict=True) if f])
        return results


class _Chain(Map):
    def __init__(self, first: Map, second: Map, between: Vector):
        self.first, self.second, self.between = first, second, between
        self.shape = (second.shape[0], first.shape[1])
        self.work = first.work + second.work
        self.serial = first.serial or second.serial
        self.thread_safe = first.thread_safe and second.thread_safe

    def apply(self, backend: Backend, x: Vector, out: Vector) -> None:
        self.first.apply(backend, x, self.between)
        self.second.apply(backend, self.between, out)


class _Bordered(Map):
    def __init__(self, inner: Map, column: Vector):
        self.inner, self.column = inner, column
        self.shape = (inner.shape[0] + 1, inner.shape[1] + 1)
        self.work, self.serial, self.thread_safe = inner.work, inner.serial, inner.thread_safe

    def apply(self, backend: Backend, x: Vector, out: Vector) -> None:
        self.inner.apply(backend, x[:-1], out[:-1])
        backend.add(out[:-1], backend.last_entry(x), self.column)
        backend.fill_zero(out[-1:])
