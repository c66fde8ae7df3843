"""The parts of `gpmr_cy.petsc`: what a KSP holds, in the terms of the solver."""

from .automatic import AutomaticSystem, fields_of
from .context import Context
from .fields import KspSystem

__all__ = ["AutomaticSystem", "Context", "KspSystem", "fields_of"]
