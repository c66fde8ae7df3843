"""Real matrices by nodes, as SciPy's compressed rows of small dense blocks.

The components at a node share their neighbours, so a block needs one index for up to nine entries.
"""

from typing import Any

import numpy as np

from .._factors.graphs import from_arrays
from .._kernels import nodal

_MOST_PADDING = 1.6  # stored numbers for each entry; beyond it, plain rows are as fast


def block_for(width: int) -> int:
    """A node of many unknowns is stored as several narrow ones."""
    return next(block for block in (3, 2, 1) if width % block == 0)


def in_blocks(matrix: Any, block: tuple[int, int], most_padding: float = _MOST_PADDING) -> Any:
    """From compressed rows. None unless they are real, and mostly fill blocks of this shape."""
    has_types = matrix.dtype == float and matrix.indices.dtype == np.int32
    if not (has_types and set(block) <= {2, 3}) or any(np.mod(matrix.shape, block)):
        return None
    pattern, columns = (matrix.indptr, matrix.indices), matrix.shape[1]
    starts = nodal.count_blocks(*pattern, *block, columns)
    if not 0 < int(starts[-1]) * block[0] * block[1] <= most_padding * matrix.nnz:
        return None
    blocks = np.zeros((starts[-1], *block))
    found = nodal.fill_blocks(*pattern, matrix.data, columns, starts, blocks)
    return from_arrays((blocks, found, starts), matrix.shape)
