"""A whole backend in plain NumPy, from public names alone.

Swap NumPy for another array library, and every solver and option runs on it. Bases, block solves
and the user's functions have defaults that follow from the nine methods here; the last two of
those defaults go through the host.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpmr_cy import GPMRSolver, gallery
from gpmr_cy.backends import Backend, Map, Matrix, Request, register_backend

Array = NDArray[Any]


class Product(Map[Array]):
    """A map writes into the vector that it is given. Solves share it, so it keeps no scratch."""

    def __init__(self, shape: tuple[int, int], multiply: Callable[[Array], Array]):
        self.shape, self.multiply = shape, multiply

    def apply(self, backend: object, x: Array, out: Array) -> None:
        out[:] = self.multiply(x)


class NumpyBackend(Backend[Array]):
    """A vector needs only a length, and slices that are views. `self.dtype` is its type."""

    def __init__(self, request: Request):
        if not request.precision.is_native:
            raise ValueError("this backend runs in single and double precision only")
        super().__init__(request)

    def load(self, array: Array, name: str) -> Array:
        """`small` rounds to the working type, and names data that are beyond its range."""
        return self.small(array, name)

    def export(self, vector: Array) -> Array:
        return vector

    def zeros(self, size: int) -> Array:
        return np.zeros(size, self.dtype)

    def assign(self, out: Array, x: Array) -> None:
        out[:] = x

    def add_combinations(self, outputs: list[Array], weights: Array, vectors: list[Array]) -> None:
        with np.errstate(all="ignore"):  # NaN and infinity are for the solver to report
            for out, row in zip(outputs, weights, strict=True):
                for weight, vector in zip(row, vectors, strict=True):
                    out += weight * vector

    def dots(self, pairs: Sequence[tuple[Array, Array]]) -> list[complex]:
        return [np.vdot(x, y).item() for x, y in pairs]

    def divide(self, x: Array, divisor: float) -> None:
        """By parts, since a complex division squares the divisor, which may overflow."""
        parts = x.view(x.real.dtype)
        with np.errstate(all="ignore"):
            parts[:] = parts / np.float64(divisor)

    def norm(self, x: Array) -> float:
        """Scaled, since the squares of the entries may overflow or underflow."""
        sizes = abs(x).astype(float)
        if not 0 < (largest := float(sizes.max(initial=0))) < np.inf:
            return largest
        return largest * float(np.linalg.norm(sizes / largest))

    def matrix(self, matrix: Matrix) -> Product:
        entries = matrix.to_scipy()
        entries.data = self.small(entries.data, matrix.name)
        return Product(matrix.shape, entries.dot)


if __name__ == "__main__":
    register_backend("numpy", NumpyBackend)
    problem = gallery.partitioned(60)
    for name in ("cpu", "numpy"):
        result = GPMRSolver(problem.operator, backend=name).solve(problem.b, problem.c)
        print(result, f"largest error {abs(result.x - problem.x).max():.1e}")
