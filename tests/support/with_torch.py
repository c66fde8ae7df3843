"""PyTorch under the names that `with_jax` has too."""

import warnings

import numpy as np
import torch as xp
from torch.func import grad, hessian, jacfwd, jacrev, jvp, vmap

from gpmr_cy import torch as ours

xp.sparse.check_sparse_tensor_invariants.enable()
with warnings.catch_warnings(action="ignore"):  # its first use calls what PyTorch has deprecated
    jvp(xp.sin, (xp.ones(1),), (xp.ones(1),))
solve = ours.solve
__all__ = ["grad", "hessian", "jacfwd", "jacrev", "jvp", "vmap"]


def array(value):
    return xp.from_numpy(np.array(value))


def numpy(value):
    return value.numpy(force=True)


def dense(values, rows, columns, size):
    places = xp.as_tensor(rows).long(), xp.as_tensor(columns).long()
    return xp.zeros((size, size), dtype=values.dtype).index_put(places, values, accumulate=True)


def own_sparse(K, layout):
    coo = K.tocoo()
    own = xp.sparse_coo_tensor(array([coo.row, coo.col]), array(coo.data), K.shape).coalesce()
    return own.to_sparse_csr() if layout == "csr" else own
