"""The types that the layers hand to each other."""

from typing import Any, Protocol, Self, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array on the host."""

Real: TypeAlias = float
"""A real number of the working precision. Beyond doubles it is gmpy2's `mpfr`, which has the
same arithmetic but a wider range, so it must not pass through `float` or `math`."""

Scalar: TypeAlias = complex
"""A real or complex number of a backend's own type."""


class Vector(Protocol):
    """A backend's one-dimensional storage. Only the backend can read or write it."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Self:
        """A view, which shares the memory."""


Pair: TypeAlias = tuple[Vector, Vector]
"""The two halves of a vector of the block system."""

PLACES = {"M": (0, 0), "A": (0, 1), "B": (1, 0), "N": (1, 1)}
"""The row and the column of each block."""
