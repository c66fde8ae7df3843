"""Telling the arrays of CuPy and the objects of PETSc from others, and handing them back."""

import sys
from typing import Any

import numpy as np

_LINALG = "cupyx.scipy.sparse.linalg"


def is_instance(value: Any, module: str, *classes: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def is_device_array(value: Any) -> bool:
    return is_instance(value, "cupy", "ndarray")


def is_device_matrix(value: Any) -> bool:
    sparse = sys.modules.get("cupyx.scipy.sparse")
    return is_device_array(value) or (sparse is not None and sparse.issparse(value))


def is_device_factor(value: Any) -> bool:
    return is_instance(value, _LINALG, "SuperLU")


def is_on_device(value: Any) -> bool:
    """Also for a method of such an object, as `factorized` returns."""
    if "cupy" not in sys.modules:
        return False
    owner = getattr(value, "__self__", value)
    return is_device_matrix(owner) or is_instance(owner, _LINALG, "LinearOperator", "SuperLU")


def is_petsc(value: Any, *classes: str) -> bool:
    return is_instance(value, "petsc4py.PETSc", *classes)


def library_of(array: Any) -> Any:
    """NumPy, or CuPy for an array on a device."""
    return sys.modules["cupy"] if is_device_array(array) else np


def on_host(array: Any) -> Any:
    return array.get() if is_device_matrix(array) else array


def like(array: Any, model: Any) -> Any:
    """`array` as a PETSc vector if `model` is one that can hold it."""
    if not is_petsc(model, "Vec") or not np.can_cast(array.dtype, model.array_r.dtype):
        return array
    vector = model.duplicate()
    vector.setArray(array)
    return vector
