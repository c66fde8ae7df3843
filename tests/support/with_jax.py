"""JAX under the names that `with_torch` has too."""

import jax
import jax.numpy as xp
import numpy as np
from jax import grad, hessian, jacfwd, jacrev, jvp, vmap
from jax.experimental import sparse

from gpmr_cy import jax as ours

jax.config.update("jax_enable_x64", True)
array, solve = xp.asarray, ours.solve
__all__ = ["grad", "hessian", "jacfwd", "jacrev", "jvp", "vmap"]


def numpy(value):
    return np.asarray(value)


def dense(values, rows, columns, size):
    return xp.zeros((size, size), values.dtype).at[rows, columns].add(values)


def own_sparse(K, layout):
    return {"coo": sparse.BCOO, "csr": sparse.BCSR}[layout].from_scipy_sparse(K)
