"""The sizes of the rows of the four blocks: from their entries, or else from products."""

from collections.abc import Sequence

import numpy as np

from .._backends import Backend, Map, Resident
from .._data.row_sizes import RowSizes
from .._types import Array
from .setup import Setup

_IDENTITY = RowSizes.uniform(1)


def probe_values(size: int, seed: int) -> Array:
    """Random signs, on sizes from 1/2 to 1 so that terms of one size do not cancel exactly."""
    values = np.random.default_rng(seed).uniform(-0.5, 0.5, size)
    return values + np.copysign(0.5, values)


class BlockRows:
    """What is found by products lasts for one call, since an operator may change between calls."""

    def __init__(
        self, setup: Setup, backend: Backend, couplings: Sequence[Map], blocks: Sequence[Map | None]
    ):
        self._setup, self._backend = setup, backend
        self._couplings, self._blocks = couplings, blocks
        self._probed: dict[Map, RowSizes] = {}
        self._has_probed_couplings = False

    def of_block(self, side: int, unknowns: Array | None) -> RowSizes | None:
        """`|M| unknowns`, by default for ones. None if `M` is known only by its solve."""
        block, product = self._setup.blocks[side], self._blocks[side]
        if block.resident is None or product is None:
            return None if block.is_implicit else _IDENTITY
        if block.is_zero:
            return RowSizes.uniform(0)
        return block.resident.row_sizes(unknowns) or self._by_products(product)

    def of_coupling(self, side: int, unknowns: Array | None) -> RowSizes | None:
        """`|A| unknowns`. None for an operator, until `probe_couplings` is called."""
        known = self._setup.couplings.products[side].row_sizes(unknowns)
        return known or self._probed.get(self._couplings[side])

    @property
    def has_unknown_couplings(self) -> bool:
        if self._has_probed_couplings:
            return False
        return any(self._backend.team.gathered(any(map(_is_opaque, self._residents))))

    @property
    def _residents(self) -> Sequence[Resident]:
        return self._setup.couplings.products

    def probe_couplings(self) -> bool:
        """False if there was nothing to learn."""
        if not self.has_unknown_couplings:
            return False
        for resident, product in zip(self._residents, self._couplings, strict=True):
            if _is_opaque(resident):
                self._by_products(product)
        self._has_probed_couplings = True
        return True

    def _by_products(self, f: Map) -> RowSizes:
        if f not in self._probed:
            backend = self._backend
            probes = (backend.load(probe_values(f.shape[1], seed), "a probe") for seed in (1, 2))
            products = [backend.in_doubles(*backend.applied([f], [v])) for v in probes]
            self._probed[f] = RowSizes.of_probes(products)
        return self._probed[f]


def _is_opaque(resident: Resident) -> bool:
    return resident.row_sizes() is None
