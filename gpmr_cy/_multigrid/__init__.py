"""Algebraic multigrid for a diagonal block: its levels, in double precision, on the host."""

from .auxiliary import edge_hierarchy
from .hierarchy import COARSENINGS, Hierarchy, Outline, Recipe
from .nodal import in_blocks
from .products import entries_at, product
from .splittings import Splitting, gauss_seidel, jacobi
from .traits import VECTORIAL, Traits

__all__ = [
    "COARSENINGS",
    "VECTORIAL",
    "Hierarchy",
    "Outline",
    "Recipe",
    "Splitting",
    "Traits",
    "edge_hierarchy",
    "entries_at",
    "gauss_seidel",
    "in_blocks",
    "jacobi",
    "product",
]
