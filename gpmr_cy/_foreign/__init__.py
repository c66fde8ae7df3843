"""The arrays, numbers and objects of other libraries, used without importing them."""

from .recognition import (
    is_device_array,
    is_device_factor,
    is_device_matrix,
    is_instance,
    is_on_device,
    is_petsc,
    library_of,
    like,
    on_host,
)

__all__ = [
    "is_device_array",
    "is_device_factor",
    "is_device_matrix",
    "is_instance",
    "is_on_device",
    "is_petsc",
    "library_of",
    "like",
    "on_host",
]
