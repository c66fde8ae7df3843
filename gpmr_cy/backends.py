"""The names that a backend of your own needs. `examples/numpy_backend.py` is a whole one."""

from ._backends import (
    Backend,
    Basis,
    CpuBackend,
    Map,
    NonFiniteError,
    Request,
    available_backends,
    register_backend,
)
from ._data.functions import Function
from ._data.matrices import Matrix
from ._data.precision import Precision

__all__ = [
    "Backend",
    "Basis",
    "CpuBackend",
    "Function",
    "Map",
    "Matrix",
    "NonFiniteError",
    "Precision",
    "Request",
    "available_backends",
    "register_backend",
]
