"""Matrices and vectors in the files that users bring. The format is told by content."""

from .contents import Contents
from .hints import CHOICES, Hints
from .read import Source, matrix_in, read_contents, read_matrix, read_vector
from .write import STANDARD_STREAM, Output, write_vector

__all__ = [
    "CHOICES",
    "STANDARD_STREAM",
    "Contents",
    "Hints",
    "Output",
    "Source",
    "matrix_in",
    "read_contents",
    "read_matrix",
    "read_vector",
    "write_vector",
]
