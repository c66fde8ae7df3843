"""Matrices and vectors in the files that users bring. The format is told by content."""

from .contents import Contents
from .hints import SCALAR_TYPES, Hints
from .read import read_contents, read_matrix, read_vector
from .write import Output, write_vector

__all__ = [
    "SCALAR_TYPES",
    "Contents",
    "Hints",
    "Output",
    "read_contents",
    "read_matrix",
    "read_vector",
    "write_vector",
]
