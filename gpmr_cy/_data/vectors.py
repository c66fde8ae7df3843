"""Vectors as a solve takes them: from the host, a device or PETSc."""

import sys
from typing import Any

from .. import _foreign as foreign
from .arrays import check_vector_shape, checked_vector
from .precision import Precision


def checked_input(value: Any, size: int, name: str) -> tuple[Any, Precision]:
    """As `checked_vector`. A device array stays there; a PETSc vector gives its own rows."""
    if foreign.is_petsc(value, "Vec"):
        value = value.getArray(readonly=True).copy()
    if not foreign.is_device_array(value):
        return checked_vector(value, size, name)
    check_vector_shape(value.shape, size, name)
    if not bool(sys.modules["cupy"].isfinite(value).all()):
        raise ValueError(f"{name} contains NaN or infinity")
    return value.reshape(size), Precision.of_dtype(value.dtype)
