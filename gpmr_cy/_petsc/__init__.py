"""The parts of `gpmr_cy.petsc.GPMR`: what a KSP holds, in the terms of the solver."""

from . import library
from .convergence import Judge
from .fields import KspSystem

__all__ = ["Judge", "KspSystem", "library"]
