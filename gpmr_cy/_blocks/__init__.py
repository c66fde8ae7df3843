"""The diagonal blocks `M` and `N`, and the ways to solve with one. Nothing here iterates."""

from .bound import Accuracy, BoundSolve, Half
from .choosing import block_solve
from .complement import Complement, Surroundings
from .given import GivenBlock
from .kinds import BlockSolve, Factors, Regrouped
from .settings import AMG, LU, BuiltIn, Schur

__all__ = [
    "AMG",
    "LU",
    "Accuracy",
    "BlockSolve",
    "BoundSolve",
    "BuiltIn",
    "Complement",
    "Factors",
    "GivenBlock",
    "Half",
    "Regrouped",
    "Schur",
    "Surroundings",
    "block_solve",
]
