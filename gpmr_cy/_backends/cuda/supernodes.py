"""A triangular factor, rearranged on the host so that few of its rows wait for each other.

Row by row, a supernode of `w` columns is a chain of `w` steps. With `T = D + R`, where `D` has the
diagonal blocks of the supernodes, `T y = x` is also

    t + R y = x,        y - inv(D) t = 0.

That is a triangle with a unit diagonal, in which each supernode takes two steps: all of its `t`,
and then all of its `y`. Its transpose solves with that of `T`, from `y` to `t`.
"""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse

from ..._data.arrays import offsets
from ..._factors import Panels
from ..._kernels import symbolic
from ..._types import Array
from .kernels import WARPS, blocks_for

_WIDEST = 256  # columns: the inverse of a wider block loses more digits, and takes longer to make
_NARROW_LEVEL = 4 * WARPS  # rows up to which one block takes a level, to save a launch


@dataclass(frozen=True)
class Schedule:
    """Level `i` has `rows[levels[i]:levels[i + 1]]`, which wait only for earlier levels."""

    matrix: Any
    """The entries off the diagonal, in compressed rows."""
    rows: Array
    levels: Array
    entry: Array
    """For each unknown of the factor, where its right-hand side goes."""
    exit: Array
    """And where its solution ends up."""

    @classmethod
    def of(cls, panels: Panels, rows: Array, transpose: bool, conjugate: bool) -> Self:
        """For the reach of `rows`."""
        active = panels.reach(rows)
        strict, inverse, used = panels.to_sparse(active)
        T, t, y = _doubled(strict.tocoo(), inverse, used, _supernode_widths(panels, active))
        T = (T.T if transpose else T).tocsr()
        T.data = T.data.conj() if conjugate else T.data
        depth = symbolic.levels(T.indptr.astype(np.int64), T.indices.astype(np.int32), transpose)
        busy = np.flatnonzero(depth)
        order, widths = busy[np.argsort(depth[busy], kind="stable")], np.bincount(depth)[1:]
        return cls(T, order, offsets(widths), *((y, t) if transpose else (t, y)))

    @property
    def depth(self) -> int:
        """The longest chain of steps that wait for each other."""
        return len(self.levels) - 1

    @property
    def launches(self) -> list[tuple[int, int, int]]:
        """For each: its blocks, its first level, and the level after its last."""
        widths, launches = np.diff(self.levels).tolist(), []
        for is_narrow, group in itertools.groupby(
            range(len(widths)), lambda i: widths[i] <= _NARROW_LEVEL
        ):
            run = list(group)
            if is_narrow:
                launches.append((1, run[0], run[-1] + 1))
            else:
                launches += [(blocks_for(widths[i], WARPS), i, i + 1) for i in run]
        return launches


def _supernode_widths(panels: Panels, active: Array) -> Array:
    """A panel joins the one before if that has all of its rows. Any grouping would be right."""
    if not len(active):
        return np.empty(0, np.int64)
    widths, heights = np.diff(panels.first_column)[active], np.diff(panels.first_row)[active]
    joins = (np.diff(active) == 1) & (heights[:-1] == widths[1:] + heights[1:])
    first, starts = np.append(True, ~joins), offsets(widths)[:-1]
    piece = (starts - np.maximum.accumulate(starts * first)) // _WIDEST
    first[1:] |= np.diff(piece) > 0
    return np.add.reduceat(widths.astype(np.int64), np.flatnonzero(first))


def _doubled(strict: Any, inverse: Array, used: Array, widths: Array) -> tuple[Any, Array, Array]:
    """The strict triangle of the equations above, and the places of `t` and of `y` in it. They are
    the same for an unknown that is in no supernode."""
    size, first = len(inverse), used[offsets(widths)[:-1]]
    node, width, added = np.full(size, -1), np.zeros(size, np.int64), np.zeros(size + 1, np.int64)
    node[used], width[used] = np.repeat(np.arange(len(widths)), widths), np.repeat(widths, widths)
    added[first + widths] = widths  # a supernode pushes all that follows it back by its `y`
    t = (np.arange(size) + np.cumsum(added)[:-1]).astype(np.int32)
    y = (t + width).astype(np.int32)
    is_inside = node[strict.row] == node[strict.col]
    inside = strict.row[is_inside], strict.col[is_inside], strict.data[is_inside]
    parts = [(t[strict.row[~is_inside]], y[strict.col[~is_inside]], strict.data[~is_inside])]
    # Blocks of about one width are inverted together.
    padded = 2 ** np.ceil(np.log2(widths)).astype(int)
    for order in np.unique(padded):
        chosen = np.flatnonzero(padded == order)
        mine = padded[node[inside[1]]] == order
        rows, columns, values = (part[mine] for part in inside)
        blocks = np.zeros((len(chosen), order, order), inverse.dtype)
        start = first[node[columns]]
        blocks[np.searchsorted(chosen, node[columns]), rows - start, columns - start] = values
        within = np.arange(order)
        is_real = within < widths[chosen, np.newaxis]
        pivots = inverse[np.minimum(first[chosen, np.newaxis] + within, size - 1)] * is_real
        which, i, j = np.nonzero(inverses := _inverses(blocks, pivots))
        start = first[chosen[which]]
        parts.append((y[start + i], t[start + j], -inverses[which, i, j]))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    total = size + len(used)
    return scipy.sparse.coo_array((values, (rows, columns)), (total, total)), t, y


def _inverses(strict: Array, inverse_diagonals: Array) -> Array:
    """Of a stack of lower triangles, by substitution."""
    inverses = np.zeros_like(strict)
    with np.errstate(all="ignore"):
        for i in range(strict.shape[1]):
            inverses[:, i, :i] = -(strict[:, i : i + 1, :i] @ inverses[:, :i, :i])[:, 0]
            inverses[:, i, i] = 1
            inverses[:, i] *= inverse_diagonals[:, i : i + 1]
    return inverses
