"""The diagonal blocks `M` and `N`, and the ways to solve with one. Nothing here iterates."""

from .bound import BoundSolve, Half, Need
from .given import GivenBlock
from .kinds import BlockSolve, Factors, block_solve

__all__ = ["BlockSolve", "BoundSolve", "Factors", "GivenBlock", "Half", "Need", "block_solve"]
