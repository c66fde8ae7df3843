"""Storage and arithmetic: the interface, its registry and the built-in backends."""

from .base import Backend, Basis, Job, Map, NonFiniteError, Request
from .cpu import CpuBackend
from .cuda import CudaBackend
from .mpi import MpiBackend
from .multiprecision import MultiprecisionBackend
from .registry import available_backends, choose_backend, register_backend

register_backend("cpu", CpuBackend)
register_backend("multiprecision", MultiprecisionBackend)
register_backend("cuda", CudaBackend)
register_backend("mpi", MpiBackend)

__all__ = [
    "Backend",
    "Basis",
    "Job",
    "Map",
    "NonFiniteError",
    "Request",
    "available_backends",
    "choose_backend",
    "register_backend",
]
