"""Algebraic multigrid for a diagonal block: its levels, in double precision, on the host."""

from .hierarchy import COARSENINGS, Hierarchy, Recipe
from .products import dot, product, rows_scaled
from .splittings import Splitting, gauss_seidel, jacobi
from .traits import Traits

__all__ = [
    "COARSENINGS",
    "Hierarchy",
    "Recipe",
    "Splitting",
    "Traits",
    "dot",
    "gauss_seidel",
    "jacobi",
    "product",
    "rows_scaled",
]
