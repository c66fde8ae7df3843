"""The scaling's measures of a vector that stays on the device."""

from typing import Any

import numpy as np

from ..._types import Array
from ..doubles import Doubles, Term
from .basis import Reducer
from .kernels import blocks_for


class DeviceDoubles(Doubles):
    """Only the shares of the blocks of threads come back."""

    is_on_host = False

    def __init__(self, values: Any, reducer: Reducer):
        super().__init__(values)
        self._reducer, self._kernels = reducer, reducer.kernels

    def largest(self) -> float:
        return self._reducer.largest(self._reducer.find_scale(self.values))

    def magnitudes(self, rows: Array | None = None) -> Array:
        kernels, chosen = self._kernels, self.values
        if rows is not None:
            chosen, count = kernels.cupy.empty(len(rows), kernels.dtype), len(rows)
            places = kernels.upload(rows, np.int32), kernels.upload(np.ones(count))
            kernels.launch("gather", blocks_for(count), self.values, *places, chosen, count)
        return Doubles(chosen.get()).magnitudes()

    def largest_ratio(self, scale: float, sizes: Array) -> float:
        kernels, blocks = self._kernels, blocks_for(len(self))
        maxima, on_device = kernels.cupy.empty(blocks, float), kernels.resident(sizes)
        kernels.launch("largest_ratio", blocks, self.values, scale, on_device, len(self), maxima)
        return float(maxima.get().max())

    def relative_squares(
        self, weight: float, d: Doubles, d_weight: float, p: Term, q: Term
    ) -> tuple[float, float, float, float]:
        kernels, blocks = self._kernels, blocks_for(len(self))
        shares = kernels.cupy.empty(4 * blocks, float)
        first, second = ((kernels.resident(v), len(v) > 1, own) for v, own in (p, q))
        vectors = self.values, weight, d.values, d_weight
        kernels.launch("relative_squares", blocks, *vectors, *first, *second, len(self), shares)
        with np.errstate(over="ignore"):
            errors, loads, sizes, unsized = shares.get().reshape(blocks, 4).sum(axis=0).tolist()
        return errors, loads, sizes, unsized
