"""The fronts for PETSc's matrices: gathered for our own engine, or planned where they are."""

from .of_blocks import OfBlocks, is_plannable
from .solver import PetscSolver

__all__ = ["OfBlocks", "PetscSolver", "is_plannable"]
