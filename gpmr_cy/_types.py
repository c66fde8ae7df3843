"""Aliases for the things whose type depends on the backend."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array on the host."""

Vector: TypeAlias = Any
"""A backend's one-dimensional storage. It has a length, and slices of it are views."""

Scalar: TypeAlias = Any
"""A real or complex number of the working precision."""

Pair: TypeAlias = tuple[Vector, Vector]
"""The two halves of a vector of the block system."""
