"""Linear maps, and the ones that any backend can make from others."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeAlias

import numpy as np

from .. import _watch as watch
from .._types import Array
from .arithmetic import Arithmetic, V

SPARSE_WIDTH = 4
"""Vectors for a sparse product; with more, they are nearly all that it reads."""

FEWEST_SHARING = 3
"""Vectors that gain from sharing a pass, since one for many takes as long as two for one."""


class Map(ABC, Generic[V]):
    """A linear map between a backend's vectors, whose `shape` is that of its matrix.

    `work` counts its multiply-adds, and is infinite where unknown. A `serial` map cannot
    use a second thread, so it is best run beside another. `width` is the number of vectors that
    can share one pass over its entries.
    """

    shape: tuple[int, int]
    work: float = math.inf
    serial = True
    thread_safe = True
    width = 1
    works_in_place = False
    """Whether `out` may be `x` itself."""

    @abstractmethod
    def apply(self, backend: Arithmetic[V], x: V, out: V) -> None:
        """Overwrite `out`, which does not overlap `x`."""

    def apply_to_all(self, backend: Arithmetic[V], xs: list[V], outs: list[V]) -> None:
        for x, out in zip(xs, outs, strict=True):
            self.apply(backend, x, out)

    def add_to(self, backend: Arithmetic[V], x: V, base: V, out: V) -> None:
        """`out = base + self(x)`, where `out` may be `base`."""
        image = backend.empty(len(out)) if out is base else out
        self.apply(backend, x, image)
        backend.add(out, 1, image if out is base else base)


Job: TypeAlias = tuple[Map[V], V, V]
"""A map, its argument, and the vector for its result."""


class Stages(NamedTuple):
    """A solve `last(first(x))`, where `first(x)` is worth keeping. None is the identity.

    For an `x` that has only the coordinates which an interface writes, `first` is also
    `spread(entry(x))`. And `peek` is the coordinates of `last` that the interface reads.
    """

    first: Map[Any] | None
    entry: Map[Any] | None
    spread: Map[Any]
    peek: Map[Any]
    last: Map[Any] | None


def unit_columns(size: int, at_once: int, dtype: Any) -> Iterator[tuple[slice, list[Array]]]:
    """The columns of the identity, in batches with their numbers, to make a map dense."""
    for first in range(0, size, at_once):
        watch.check()
        yield (
            slice(first, first + at_once),
            list(np.eye(min(at_once, size - first), size, first, dtype)),
        )


def heaviest(maps: Iterable[Map[V] | None]) -> Map[V]:
    return max(filter(None, maps), key=lambda f: f.work)


class Chain(Map[V]):
    """`second(first(x))`."""

    def __init__(self, first: Map[V], second: Map[V], between: V):
        self.first, self.second, self.between = first, second, between
        self.shape = (second.shape[0], first.shape[1])
        self.work = first.work + second.work
        self.serial = first.serial or second.serial
        self.thread_safe = first.thread_safe and second.thread_safe
        self.width = heaviest((first, second)).width

    def apply(self, backend: Arithmetic[V], x: V, out: V) -> None:
        self.first.apply(backend, x, self.between)
        self.second.apply(backend, self.between, out)

    def apply_to_all(self, backend: Arithmetic[V], xs: list[V], outs: list[V]) -> None:
        apply_in_turn(backend, self.first, self.second, xs, outs)


def apply_in_turn(
    backend: Arithmetic[V], first: Map[V], second: Map[V], xs: list[V], outs: list[V]
) -> None:
    first.apply_to_all(backend, xs, between := [backend.empty(first.shape[0]) for _ in xs])
    second.apply_to_all(backend, between, outs)


class Bordered(Map[V]):
    """The matrix `[inner column; 0 0]`."""

    def __init__(self, inner: Map[V], column: V):
        self.inner, self.column = inner, column
        self.shape = (inner.shape[0] + 1, inner.shape[1] + 1)
        self.work, self.serial, self.thread_safe = inner.work, inner.serial, inner.thread_safe

    def apply(self, backend: Arithmetic[V], x: V, out: V) -> None:
        self.inner.apply(backend, x[:-1], out[:-1])
        backend.add(out[:-1], backend.last_entry(x), self.column)
        backend.fill_zero(out[-1:])


class OnHost(Map[V]):
    """Goes through NumPy arrays, in `write(x, out)`, at the cost of a transfer each way."""

    thread_safe = False

    def __init__(self, shape: tuple[int, int], write: Callable[[Array, Array], object]):
        self.shape, self.write = shape, write

    def apply(self, backend: Arithmetic[V], x: V, out: V) -> None:
        self.write(backend.on_host(x), result := np.empty(len(out), backend.dtype))
        backend.assign(out, backend.load(result, "a product"))
