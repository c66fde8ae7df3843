"""The two kinds of residual that `src/defects.pyx` refines a solve on."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.arrays import offsets
from ..._data.matrices import CsrMatrix
from ..._factors import Factors
from ..._kernels import packed
from ..._kernels.defects import Defect, ExpandedDefect
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map
from .storage import PackedStorage, Storage


class RecomputedDefect(Defect):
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

    def correct(self) -> float:
        storage, lu = self._storage, self._lu
        values, exponent = storage.to_doubles(self._values)
        step = lu.solve(values, self._backend.threads)
        if not (size := abs(step / lu.column_scale).max()) < math.inf:
            return math.inf
        self._backend.add(self._x, -storage.gmpy2.exp2(exponent), storage.from_doubles(step))
        return math.log2(size) + exponent if size else -math.inf

    def update(self) -> None:
        self._product.add_to(self._backend, self._x, self._negated, self._values)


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


def expanded_defect(
    storage: PackedStorage,
    lu: Factors,
    strips: Strips,
    inputs: Array | slice,
    outputs: Array | slice,
    threads: int,
) -> ExpandedDefect:
    """For `inv(M)[outputs, inputs]`. It serves one solve after another."""
    every = slice(None)
    ends = (inputs, every), (every, every), (every, outputs)
    kernels = [lu.plan(storage.double, *own).kernel(threads) for own in ends]
    weights = np.repeat(1 / lu.column_scale, storage.parts)
    reals = np.arange(len(weights), dtype=np.int64).reshape(-1, storage.parts)
    given, read = reals[inputs].ravel(), reals[outputs].ravel()
    bits, is_complex = storage.precision.bits, storage.precision.is_complex
    return ExpandedDefect(
        bits, is_complex, kernels, strips, given, read, weights, lu.condition, threads
    )
