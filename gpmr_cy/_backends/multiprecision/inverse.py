"""Solves at full precision, by refining those in double."""

import numpy as np

from ..._factors import Factorised, Factors
from ..._kernels.defects import WORST_CONDITION, ExpandedDefect, refine
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map
from .defects import RecomputedDefect, expanded_defect
from .maps import WideSparseMap
from .storage import PackedStorage


class InverseMap(Map[Array]):
    """Where refinement cannot serve, the block is factorised in full precision."""

    def __init__(self, block: Factorised, product: WideSparseMap):
        self.product, self.shape = product, block.shape
        lu, is_narrow = block.try_factors(), product.storage.precision.bits < 53
        self.lu = lu if lu and (is_narrow or lu.condition < WORST_CONDITION) else None
        self.work = product.work
        self._quick = _InExpansions(self.lu, product, slice(None), slice(None))

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        storage = self.product.storage
        if self.lu and self._quick.solve(backend, x, out):
            return
        if not np.isfinite(storage.to_doubles(x)[0]).all():
            out[...] = x
            return
        if self.lu:
            defect = RecomputedDefect(backend, storage, self.lu, self.product, x, out)
            if refine(defect, self.lu.condition, storage.precision.bits):
                return
        self.lu = None
        out[...] = self.product.wide_lu().solve(x)


class InversePart(Map[Array]):
    """Some rows and columns of an inverse. `otherwise` is the same map, by whole solves."""

    def __init__(self, whole: InverseMap, inputs: Array, outputs: Array, otherwise: Map[Array]):
        self._whole, self._otherwise = whole, otherwise
        self.shape, self.work = otherwise.shape, otherwise.work
        self._quick = _InExpansions(whole.lu, whole.product, inputs, outputs)

    def apply(self, backend: Arithmetic[Array], x: Array, out: Array) -> None:
        if not (self._whole.lu and self._quick.solve(backend, x, out)):
            self._otherwise.apply(backend, x, out)


class _InExpansions:
    def __init__(
        self,
        lu: Factors | None,
        product: WideSparseMap,
        inputs: Array | slice,
        outputs: Array | slice,
    ):
        self._lu, self._product, self._ends = lu, product, (inputs, outputs)
        self._defect: ExpandedDefect | None = None

    def solve(self, backend: Arithmetic[Array], x: Array, out: Array) -> bool:
        """False if the precision has none, they cannot hold the numbers, or refinement fails."""
        storage, lu = self._product.storage, self._lu
        if not (lu and isinstance(storage, PackedStorage) and (strips := self._product.strips)):
            return False
        if not self._defect:
            self._defect = expanded_defect(storage, lu, strips, *self._ends, backend.threads)
        return self._defect.solve(x, out)
