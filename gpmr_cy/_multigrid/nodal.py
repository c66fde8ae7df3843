"""Real matrices by nodes, as SciPy's compressed rows of small dense blocks.

The components at a node share their neighbours, so a block needs one index for up to nine entries.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _watch as watch
from .._data.arrays import offsets
from .._factors.graphs import from_arrays
from .._factors.tree import inverse_permutation
from .._kernels import nodal
from .._types import Array

_MOST_PADDING = 1.6  # stored numbers for each entry; beyond it, plain rows are as fast


def block_for(width: int) -> int:
    """A node of many unknowns is stored as several narrow ones."""
    return next(block for block in (3, 2, 1) if width % block == 0)


def in_blocks(
    matrix: Any,
    block: tuple[int, int],
    most_padding: float = _MOST_PADDING,
    order: Array | None = None,
) -> Any:
    """From compressed rows, whose rows and columns are taken in that `order`. None unless they are
    real, and mostly fill blocks of this shape."""
    has_types = matrix.dtype == float and matrix.indices.dtype == np.int32
    if not (has_types and set(block) <= {2, 3}) or any(np.mod(matrix.shape, block)):
        return None
    rows, places = (np.arange(size, dtype=np.int32) for size in matrix.shape)
    if order is not None:
        rows, places = (own.astype(np.int32) for own in (order, inverse_permutation(order)))
    pattern, height = (matrix.indptr, matrix.indices), block[0]
    cuts = np.linspace(0, len(rows) // height, watch.current().threads + 1, dtype=int)
    shares = [(rows[height * a : height * b], slice(a, b + 1)) for a, b in pairwise(cuts)]
    counting = [partial(nodal.count_blocks, *pattern, own, places, *block) for own, _ in shares]
    starts = offsets(np.concatenate(watch.side_by_side(counting, matrix.nnz))).astype(np.int32)
    if not 0 < int(starts[-1]) * height * block[1] <= most_padding * matrix.nnz:
        return None
    blocks, columns = np.zeros((starts[-1], *block)), np.empty(starts[-1], np.int32)
    fill = partial(nodal.fill_blocks, *pattern, matrix.data)
    tasks = [partial(fill, own, places, starts[span], columns, blocks) for own, span in shares]
    watch.side_by_side(tasks, matrix.nnz)
    return from_arrays((blocks, columns, starts), matrix.shape)


def times(matrix: Any, vector: Array) -> Array:
    """The product with a matrix by rows, or by nodes, which takes all the threads."""
    if matrix.format != "bsr":
        return np.asarray(matrix @ vector)
    arrays, out = (matrix.indptr, matrix.indices, matrix.data), np.empty(matrix.shape[0])
    nodal.multiply(*arrays, vector, None, out, watch.current().threads)
    return out
