"""Storage and arithmetic: the interface, its registry and the built-in backends."""

from .arithmetic import Arithmetic, Request
from .base import Backend
from .basis import Basis, NonFiniteError
from .cpu import CpuBackend
from .cuda import CudaBackend
from .doubles import DefectRows, Doubles, PendingDefect
from .maps import FEWEST_SHARING, SPARSE_WIDTH, Job, Map, Stages, heaviest
from .mpi import MpiBackend
from .multiprecision import MultiprecisionBackend
from .registry import available_backends, choose_backend, register_backend
from .resident import Resident

register_backend("cpu", CpuBackend)
register_backend("multiprecision", MultiprecisionBackend)
register_backend("cuda", CudaBackend)
register_backend("mpi", MpiBackend)

__all__ = [
    "FEWEST_SHARING",
    "SPARSE_WIDTH",
    "Arithmetic",
    "Backend",
    "Basis",
    "CpuBackend",
    "DefectRows",
    "Doubles",
    "Job",
    "Map",
    "NonFiniteError",
    "PendingDefect",
    "Request",
    "Resident",
    "Stages",
    "available_backends",
    "choose_backend",
    "heaviest",
    "register_backend",
]
