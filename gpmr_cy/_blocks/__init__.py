"""The tree of preconditioners: one file for each kind. Nothing here iterates."""

from .block import Block, Field, Surroundings, alone, surroundings
from .bound import Accuracy, BoundSolve, Half
from .edges import AMS
from .features import BlockFeatures
from .field_split import FieldSplit, default_for
from .given import Given
from .identity import Identity
from .lu import LU
from .multigrid import AMG
from .own import Own
from .pseudo_inverse import PseudoInverse
from .registry import register
from .schur import Schur
from .specification import BlockSolve, Cost, Specification
from .whole_factors import EarlierFactors, WholeFactors

__all__ = [
    "AMG",
    "AMS",
    "LU",
    "Accuracy",
    "Block",
    "BlockFeatures",
    "BlockSolve",
    "BoundSolve",
    "Cost",
    "EarlierFactors",
    "Field",
    "FieldSplit",
    "Given",
    "Half",
    "Identity",
    "Own",
    "PseudoInverse",
    "Schur",
    "Specification",
    "Surroundings",
    "WholeFactors",
    "alone",
    "default_for",
    "register",
    "surroundings",
]
