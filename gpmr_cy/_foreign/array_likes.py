"""The tables and tensors of pandas, JAX, PyTorch and the like, as NumPy's and SciPy's own."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from .._warnings import warn_caller
from .recognition import is_device_matrix, is_instance
from .storage import is_jax_sparse, stored_by_jax


def is_array_like(value: Any) -> bool:
    """Whether it has entries to give. What refuses them may still serve as an operator."""
    if is_jax_sparse(value) or is_traced(value):
        return True
    if not hasattr(value, "__array__") or hasattr(value, "matvec") or is_device_matrix(value):
        return False
    if is_instance(value, "torch", "Tensor") or is_instance(value, "pandas", "DataFrame", "Series"):
        return bool(value.ndim > 0)
    try:
        return scipy.sparse.issparse(own := converted(value)) or np.ndim(np.asarray(own)) > 0
    except (TypeError, RuntimeError, ValueError):
        return False


def is_traced(value: Any) -> bool:
    return is_instance(value, "jax.core", "Tracer")


def converted(value: Any) -> Any:
    """Anything that NumPy understands as it is, is left so."""
    if is_jax_sparse(value):
        storage, arrays = stored_by_jax(value)
        return storage.matrix(*(np.asarray(converted(array)) for array in arrays))
    if is_traced(value):
        raise TypeError(
            "an array is being traced by JAX, but no gradient flows through this solve, and it "
            "cannot be compiled or batched. Use gpmr_cy.jax.solve"
        )
    if is_instance(value, "torch", "Tensor"):
        if value.requires_grad and sys.modules["torch"].is_grad_enabled():
            warn_caller(
                "a tensor requires a gradient, but no gradient flows through this solve, so any "
                "that depends on it will be wrong. Use gpmr_cy.torch.solve, or pass "
                "tensor.detach() if that is what you mean"
            )
        return _from_torch(value.detach().cpu(), sys.modules["torch"])
    if is_instance(value, "pandas", "DataFrame", "Series"):
        array = value.to_numpy()
        # Columns of mixed or nullable types come as objects, which would ask for quad precision.
        return np.array(array.tolist()).reshape(array.shape) if array.dtype == object else array
    return value


def _from_torch(tensor: Any, torch: Any) -> Any:
    tensor = tensor.float() if tensor.dtype == torch.bfloat16 else tensor
    if tensor.layout == torch.strided:
        return tensor.resolve_conj().resolve_neg().numpy()
    coo = tensor.to_sparse_coo().coalesce()
    return scipy.sparse.coo_array((coo.values().numpy(), tuple(coo.indices().numpy())), coo.shape)
