"""Solves at full precision, by refining those in double."""

import math

import numpy as np

from ..._factors import Factorised, Factors
from ..._types import Array
from ..arithmetic import Arithmetic
from ..maps import Map
from .defects import Defect, ExpandedDefect, RecomputedDefect
from .maps import WideSparseMap
from .storage import PackedStorage

_WORST_CONDITION = 1e12  # beyond it, refinement gains too few digits a step
_BEYOND = 4  # bits of the solution beyond its last one, to which it is refined
_GUARD = 12  # bits for the rounding errors of a residual, before the condition magnifies them


def refine(defect: Defect, lu: Factors, bits: int) -> bool:
    """False if the corrections stop shrinking before they are down to rounding error."""
    sizes: list[float] = []  # as powers of two
    lost = math.log2(max(lu.condition, 1))
    while True:
        step, exponent = defect.step()
        if not (size := abs(step / lu.column_scale).max()) < math.inf:
            return False
        defect.take(step, exponent)
        if size == 0 or bits < 53:
            return True
        sizes.append(math.log2(size) + exponent)
        gained, rate = sizes[0] - sizes[-1], sizes[-2:][0] - sizes[-1]
        if gained + rate >= bits + _BEYOND:
            return True
        if len(sizes) > 1 and rate < 2:
            return gained >= bits - math.log2(_WORST_CONDITION) - _BEYOND
        defect.update(bits + _GUARD + lost - gained)
        # The size of the last step goes unseen, so a lucky rate does not count.
        if gained + 2 * min(rate, 53 - lost) >= bits + _BEYOND:
            defect.take_last()
            return True


class InverseMap(Map[Array]):
    """Where refinement cannot serve, the block is factorised in full precision."""

    def __init__(self, block: Factorised, product: WideSparseMap):
        self.product, self.shape = product, block.shape
        lu, is_narrow = block.try_factors(), product.storage.precision.bits < 53
        self.lu = lu if lu and (is_narrow or lu.condition < _WORST_CONDITION) else None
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
            if refine(defect, self.lu, storage.precision.bits):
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
        if not (defect := self._defect):
            defect = self._defect = ExpandedDefect(
                storage, lu, strips, *self._ends, backend.threads
            )
        if not (defect.start(x) and refine(defect, lu, storage.precision.bits)):
            return False
        defect.finish(out)
        return True
