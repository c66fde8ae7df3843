"""A block that is one operator repeated for each component, as the viscosity of a flow often is."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .engines import Engine
from .features import RankBlock

_ALIKE = 1e-10  # of a row's diagonal entry
# Each component sends its own messages. The cheaper set-up repays that only with these many rows
# on a rank for each of its neighbours, of which a cube has 26.
_ROWS_A_NEIGHBOUR, _NEIGHBOURS = 5000, 26


def by_components(block: RankBlock, build: Callable[[RankBlock], Engine]) -> Engine:
    """Built for one component and applied to each, if it repeats; otherwise for the whole."""
    least = _ROWS_A_NEIGHBOUR * min(block.team.size - 1, _NEIGHBOURS) * block.team.size
    if block.matrix.size < least or (members := _members(block)) is None:
        return build(block)
    one = block.matrix.part(members[0], members[0])
    # No rank has compared the entries in the others' columns, or their order of the components.
    x = np.random.default_rng(block.team.rank).uniform(-1, 1, block.size)
    image, limits = block.matrix @ x, _ALIKE * abs(one.diagonal())
    are_alike = [(abs(one @ x[rows] - image[rows]) <= limits).all() for rows in members]
    if not all(block.team.gathered(all(are_alike))):
        return build(block)
    inner = build(RankBlock(block.name, one))

    def into(x: Array, out: Array) -> None:
        for rows in members:
            out[rows] = inner.solve(x[rows])

    def solve(x: Array) -> Array:
        into(x, out := np.empty(len(x), image.dtype))
        return out

    return Engine(solve, f"{inner.words} on one of {len(members)} components", into)


def _members(block: RankBlock) -> Array | None:
    """This rank's rows of each component, if every rank with rows finds as many components."""
    with block.team.together():
        is_plain = len(block.parts) == 1 and not block.parts[0].near_null_space
        found = block.local.traits.repetition if is_plain and not block.local.is_zero else None
    count = found.members.shape[1] if found else 1
    counts = {own for own, size in block.team.gathered((count, block.size)) if size}
    if len(counts) != 1 or counts == {1}:
        return None
    return np.array(found.members.T, order="C") if found else np.zeros((counts.pop(), 0), int)
