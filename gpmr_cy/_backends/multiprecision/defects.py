"""The two ways to keep the residual of a solve that is being refined with factors in double."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..._data.arrays import offsets
from ..._data.matrices import CsrMatrix
from ..._factors import Factors
from ..._kernels import maps, packed
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map
from .storage import PackedStorage, Storage

_TERM_BITS = 52


class Defect(Protocol):
    """Of one right-hand side. A step is doubles, and the power of two that they are scaled by."""

    def step(self) -> tuple[Array, int]:
        """The solve with it in double."""

    def take(self, step: Array, exponent: int) -> None:
        """Add that step to the solution."""

    def update(self, bits: float) -> None:
        """For the last step, to so many bits of its size."""

    def take_last(self) -> None:
        """A further step, of which no more need be found than the caller reads."""


class RecomputedDefect:
    """From the solution so far, which it builds in `x`. It serves any precision and any range."""

    def __init__(
        self,
        backend: Arithmetic[Array],
        storage: Storage,
        lu: Factors,
        product: Map[Array],
        rhs: Array,
        x: Array,
    ):
        self._backend, self._storage, self._lu, self._product = backend, storage, lu, product
        self._x, self._negated = x, backend.multiple(-1, rhs)
        self._values = backend.copy(self._negated)
        backend.fill_zero(x)

    def step(self) -> tuple[Array, int]:
        values, exponent = self._storage.to_doubles(self._values)
        return self._lu.solve(values, self._backend.threads), exponent

    def take(self, step: Array, exponent: int) -> None:
        storage = self._storage
        self._backend.add(self._x, -storage.gmpy2.exp2(exponent), storage.from_doubles(step))

    def update(self, bits: float) -> None:
        self._product.add_to(self._backend, self._x, self._negated, self._values)

    def take_last(self) -> None:
        self.take(*self.step())


class Strips(NamedTuple):
    """Minus a matrix, in real doubles: a wider entry is several, and a complex one is 2 x 2.

    The rows of a strip are padded to one length, and their entries are interleaved.
    """

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, csr: CsrMatrix, values: Array, storage: PackedStorage) -> "Strips | None":
        """None if expansions cannot hold its entries."""
        terms, width = np.zeros((packed.TERMS, len(values) * storage.parts)), storage.parts
        if not storage.loops.expand(values, terms) or width * csr.shape[0] >= 2**31:
            return None
        # The bits of a double are in two terms, and its product takes half the time as one.
        first = terms[0] + terms[1]
        terms[0], terms[1] = first, terms[1] - (first - terms[0])
        rows, columns = width * csr.rows, width * csr.indices.astype(np.int64)
        places = [(0, 0, 0, -1), (1, 1, 0, -1), (0, 1, 1, 1), (1, 0, 1, -1)][: width**2]
        pieces = [
            (rows[kept] + i, columns[kept] + j, sign * own[kept])
            for i, j, part, sign in places
            for own in terms[:, part::width]
            for kept in [np.flatnonzero(own)]
        ]
        rows, columns, doubles = map(np.concatenate, zip(*pieces, strict=True))
        return cls._interleaved(rows, columns, doubles, width * csr.shape[0])

    @classmethod
    def _interleaved(cls, rows: Array, columns: Array, values: Array, size: int) -> "Strips":
        order, lanes = np.argsort(rows, kind="stable"), packed.STRIP
        lengths = np.bincount(rows, minlength=-(-size // lanes) * lanes)
        starts = offsets(lengths.reshape(-1, lanes).max(axis=1)).astype(np.int64)
        rows = rows[order]
        slots = starts[rows // lanes] + np.arange(len(rows)) - offsets(lengths)[rows]
        own = cls(starts, *(np.zeros((starts[-1], lanes), kind) for kind in (np.int32, float)))
        own.columns[slots, rows % lanes], own.values[slots, rows % lanes] = (
            columns[order],
            values[order],
        )
        return own


class ExpandedDefect:
    """As a sum of doubles, from which the exact product of each step is taken. Wide numbers are
    touched only at the `inputs` and the `outputs`, and the first and the last solve read only the
    part of the factors that those reach. It serves one solve after another."""

    def __init__(
        self,
        storage: PackedStorage,
        lu: Factors,
        strips: Strips,
        inputs: Array | slice,
        outputs: Array | slice,
        threads: int,
    ):
        self._storage, self._strips, self._threads = storage, strips, threads
        self._inputs, self._outputs, every = inputs, outputs, slice(None)
        plans = [
            lu.plan(storage.double, *own)
            for own in ((inputs, every), (every, every), (every, outputs))
        ]
        self._first, self._whole, self._last = (plan.kernel(threads) for plan in plans)
        self._terms = np.zeros((packed.TERMS, packed.STRIP * (len(strips.starts) - 1)))
        self._step = np.zeros(size := len(plans[1].inputs), storage.double)
        self._numbers = self._terms.view(storage.double)[:, :size]
        self._given = np.zeros((packed.TERMS, len(plans[0].inputs)), storage.double)
        self._taken: list[Array] = []
        self._used = math.ceil(storage.precision.bits / _TERM_BITS)

    def start(self, rhs: Array) -> bool:
        """False if expansions cannot hold it."""
        if not self._storage.loops.expand(rhs, self._given.view(float)):
            return False
        self._terms[: self._used].fill(0)
        self._numbers[:, self._inputs], self._taken = self._given, []
        return True

    def step(self) -> tuple[Array, int]:
        if self._taken:
            maps.apply(self._whole, self._numbers[0], self._step, self._threads)
        else:
            maps.apply(self._first, self._given[0] + self._given[1], self._step, self._threads)
        return self._step, 0

    def take(self, step: Array, exponent: int) -> None:
        self._taken.append(np.array(step[self._outputs]))

    def update(self, bits: float) -> None:
        terms = min(math.ceil(bits / _TERM_BITS), self._used)
        self._storage.loops.add_product(*self._strips, self._step.view(float), self._terms, terms)

    def take_last(self) -> None:
        self._taken.append(last := np.empty_like(self._taken[0]))
        maps.apply(self._last, self._numbers[0], last, self._threads)

    def finish(self, out: Array) -> None:
        self._storage.loops.add_up(np.array(self._taken).view(float), out)
