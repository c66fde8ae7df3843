"""Recognising the arrays of CuPy and the objects of PETSc, without importing either."""

import sys
from typing import Any

import numpy as np

from . import arrays
from .precision import Precision


def _is_instance(value: Any, module: str, *classes: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def is_device_array(value: Any) -> bool:
    return _is_instance(value, "cupy", "ndarray")


def is_device_matrix(value: Any) -> bool:
    sparse = sys.modules.get("cupyx.scipy.sparse")
    return is_device_array(value) or (sparse is not None and sparse.issparse(value))


def is_on_device(value: Any) -> bool:
    linalg = "cupyx.scipy.sparse.linalg"
    return is_device_matrix(value) or _is_instance(value, linalg, "LinearOperator", "SuperLU")


def is_petsc(value: Any, *classes: str) -> bool:
    return _is_instance(value, "petsc4py.PETSc", *classes)


def checked_vector(value: Any, size: int, name: str) -> tuple[Any, Precision]:
    """As for host data. A device array stays on its device; a PETSc vector gives its own rows."""
    if is_petsc(value, "Vec"):
        value = value.getArray(readonly=True).copy()
    if not is_device_array(value):
        return arrays.checked_vector(value, size, name)
    arrays.check_vector_shape(value.shape, size, name)
    if not bool(sys.modules["cupy"].isfinite(value).all()):
        raise ValueError(f"{name} contains NaN or infinity")
    return value.reshape(size), Precision.of_dtype(value.dtype)


def on_host(array: Any) -> Any:
    return array.get() if is_device_matrix(array) else array


def like(array: Any, model: Any) -> Any:
    """`array` as a PETSc vector if `model` is one that can hold it."""
    if not is_petsc(model, "Vec") or not np.can_cast(array.dtype, model.array_r.dtype):
        return array
    vector = model.duplicate()
    vector.setArray(array)
    return vector
