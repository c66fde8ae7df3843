"""Small systems for the differentiable solves."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gpmr_cy import gallery


def random(shape, dtype=float, seed=0):
    parts = np.random.default_rng(seed).uniform(-1, 1, (2, *shape))
    return (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)


class Sample(NamedTuple):
    K: Any
    rows: Any
    columns: Any
    values: Any
    d: Any

    @property
    def size(self):
        return len(self.d)

    def given(self, values):
        return values, (self.rows, self.columns)


def sample(side=3, dtype=float):
    """Neither its values nor its pattern are symmetric."""
    size = side**2
    K = sp.csr_array(gallery.convection_diffusion(side) + sp.csr_array(np.eye(size, k=2) / 4))
    K = K.astype(dtype)
    K.data *= 1 + random([K.nnz], dtype) / 20
    entries = K.tocoo()
    return Sample(K, entries.row, entries.col, K.data.copy(), random([size], dtype, 1))
