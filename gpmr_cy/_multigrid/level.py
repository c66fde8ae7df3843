"""One level of multigrid, with its rows in stripes that can be swept at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from .. import _watch as watch
from .._cache import lazy
from .._data.row_sizes import spread_over
from .._factors.graphs import narrow_indices
from .._factors.tree import inverse_permutation
from .._kernels import nodal, smoothing
from .._types import Array
from .nodal import block_for, in_blocks
from .products import arrays_of, part_of

NULL = 1e-12  # relative to its terms: no more than the rounding errors of `P^H A P`

# The number of stripes depends on the matrix alone, so that results do not depend on the threads;
# and it grows slowly, since each cut makes the smoother weaker.
_ENTRIES_FOR_STRIPES = {2: 4e4, 4: 1e6, 8: 8e6, 16: 6e7}


@dataclass(frozen=True)
class Level:
    stored: Any
    """The matrix, by nodes if that is compact, and otherwise by rows."""
    by_rows: Callable[[], Any]
    stored_diagonal: Array
    diagonal: Array
    """With a stand-in where an unknown is a null vector, as that of a floating body can be."""
    stripes: Array
    sums: Array
    """Of each row's magnitudes over its diagonal: in its stripe, left and right; and outside."""
    prolongation: Any = None
    restriction: Any = None

    @classmethod
    def of(
        cls, matrix: Any, width: int = 1, terms: Array | None = None, order: Array | None = None
    ) -> Self:
        """`matrix` is stored by nodes, or may have nodes of this `width` in that `order`.
        `terms` are the sizes that its diagonal entries would have if nothing had cancelled."""
        by_rows: Callable[[], Any] = partial(_by_rows, matrix, order)
        size = matrix.shape[0]
        if matrix.format != "bsr":
            blocks = in_blocks(matrix, 2 * (block_for(width),), order=order)
            matrix = by_rows() if blocks is None else blocks
            by_rows = matrix.tocsr if blocks is None else by_rows  # to let go of the other order
        stripes, sums, stored = (
            stripes_of(matrix),
            np.empty((3, size)),
            np.empty(size, matrix.dtype),
        )
        add_up = partial(kernels_for(matrix).sums_by_part, *arrays_of(matrix))
        pairs = (stripes[s : s + 2] for s in range(len(stripes) - 1))
        watch.side_by_side([partial(add_up, pair, sums, stored) for pair in pairs])
        diagonal = stored
        if terms is not None:
            diagonal = np.where(abs(stored) > NULL * terms, stored, np.where(terms, terms, 1))
        sums /= abs(diagonal)
        return cls(matrix, by_rows, stored, diagonal, stripes, sums)

    @property
    def blocks(self) -> Any:
        """The matrix by nodes, or None."""
        return self.stored if self.stored.format == "bsr" else None

    @lazy
    def matrix(self) -> Any:
        """By rows. Beside the blocks that is a copy, which a solid does without."""
        return self.stored if self.blocks is None else self.by_rows()


def _by_rows(matrix: Any, order: Array | None) -> Any:
    is_in_order = order is None or bool((np.diff(order) == 1).all())
    return narrow_indices(matrix.tocsr()) if is_in_order else part_of(matrix, np.asarray(order))


def kernels_for(matrix: Any) -> Any:
    return nodal if matrix.format == "bsr" else smoothing


def stripes_of(matrix: Any) -> Array:
    """The first row of each, and then the number of rows. They have about as many entries."""
    count = max([1, *(n for n, least in _ENTRIES_FOR_STRIPES.items() if matrix.nnz >= least)])
    firsts = np.searchsorted(matrix.indptr, np.arange(count) * (len(matrix.indices) // count))
    return np.append(height_of(matrix) * firsts, matrix.shape[0]).astype(np.int32)


def height_of(matrix: Any) -> int:
    """The rows that share an entry of its `indptr`."""
    return int(matrix.blocksize[0]) if matrix.format == "bsr" else 1


def crossing_share(matrix: Any, order: Array) -> float:
    """About the share of the entries that would join two stripes, in this order."""
    stripes, rows = stripes_of(matrix), spread_over(np.arange(matrix.shape[0]), 1000)
    entries, place = matrix[rows].tocoo(), inverse_permutation(order)
    ends = np.searchsorted(stripes, [place[rows[entries.row]], place[entries.col]], "right")
    return float(np.mean(ends[0] != ends[1]))
