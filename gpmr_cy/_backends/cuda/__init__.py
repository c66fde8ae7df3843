"""NVIDIA GPUs, through CuPy. Nothing here imports CuPy until a solve needs it."""

from .backend import CudaBackend

__all__ = ["CudaBackend"]
