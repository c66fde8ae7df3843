"""The work of factors and of multigrid, forecast from a matrix's entries and its graph.

The unit is a step: about one access to memory, or a nanosecond. Only ratios matter. The constants
were fitted to finite-element and finite-difference blocks in two and three dimensions.
"""

from typing import NamedTuple

from .._multigrid import Traits


class Cost(NamedTuple):
    setup: float
    solve: float

    def total(self, solves: float) -> float:
        return self.setup + solves * self.solve


_SOLVES = 30

FREE = Cost(0, 0)
FACTORS_BONUS = 0.7
"""They win a close call: further solves are cheaper, and their solves never disappoint."""
EXTRA_CYCLES = 20
"""The iterations that multigrid adds to those of exact solves."""


def of_mesh_factors(entries: float, size: float, width: float, pieces: float = 1) -> Cost:
    """`width` is the number of unknowns in a cut across each of the pieces. Dissection makes such
    a cut a dense block, and all the smaller ones add a constant factor."""
    fill = min(3 * entries + 60 * size + 10 * pieces * width**2, size**2)
    return Cost(2e6 + 500 * entries + 2600 * size + 0.7 * pieces * width**3, fill)


def of_factors(block: Traits) -> Cost:
    if block.matrix.nnz <= block.size:
        return Cost(100 * block.size, 2 * block.size)
    width = float(block.widths.max())
    pieces = float(((block.widths / width) ** 3).sum())
    return of_mesh_factors(block.matrix.nnz, block.size, width, pieces)


def of_mesh_multigrid(entries: float, size: float) -> Cost:
    weight = entries + 10 * size
    return Cost(2e7 + 110 * weight, 2e5 + 4 * weight)


def of_multigrid(block: Traits) -> Cost:
    """The smoother is all that a mass matrix needs."""
    cost = of_mesh_multigrid(block.matrix.nnz, block.size)
    return Cost(cost.setup / 3, cost.solve / 2) if block.is_mass_like else cost


def favours_multigrid(block: Traits, extra: float = EXTRA_CYCLES) -> bool:
    """Over one solve of the system, in which it takes `extra` iterations more than factors."""
    if block.matrix.nnz <= block.size or not block.suits_multigrid:
        return False
    return of_multigrid(block).total(_SOLVES + extra) < FACTORS_BONUS * of_factors(block).total(
        _SOLVES
    )
