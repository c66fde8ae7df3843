"""Matrices and vectors in the files that users bring. The format is told by content."""

from .contents import Contents
from .read import read_contents, read_matrix, read_vector
from .write import Output, write_vector

__all__ = ["Contents", "Output", "read_contents", "read_matrix", "read_vector", "write_vector"]
