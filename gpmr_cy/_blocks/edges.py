"""One cycle of auxiliary-space multigrid, for edge elements."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.coordinates import checked_coordinates
from .._data.functions import checked_operand
from .._data.matrices import Matrix
from .._multigrid import Hierarchy, Recipe, edge_hierarchy
from .._types import Real
from .block import Block, Surroundings
from .features import BlockFeatures
from .multigrid import MultigridSolve, check_diagonal, mesh_cost
from .specification import BlockSolve, Cost, Specification

_SPACES = 3  # times the work of plain multigrid on the block


@dataclass(frozen=True, eq=False)
class AMS(Specification):
    """The block solve for a curl-curl operator on edge elements of lowest order, with a mass term
    or without: one cycle of Hiptmair and Xu's auxiliary-space multigrid.

    If the other block is zero, that field is taken for the multiplier of a gauge.

    Parameters
    ----------
    gradient : sparse matrix
        A row for each unknown of the block, with -1 at the vertex where its edge starts and 1 where
        it ends. The vertices on a fixed boundary keep their columns.
    vertices : array
        The coordinates of each vertex.

    Examples
    --------
    >>> from gpmr_cy import AMS, MatrixSolver
    >>> gradient, vertices = [[-1, 1, 0], [0, -1, 1], [1, 0, -1]], [[0, 0], [1, 0], [0, 1]]
    >>> K = [[3, 2, 2], [2, 3, 2], [2, 2, 3]]
    >>> (MatrixSolver(K, solves=[AMS(gradient, vertices)]) @ [7, 7, 7]).round(6)
    array([1., 1., 1.])
    """

    gradient: Any = field(repr=False)
    vertices: Any = field(repr=False)

    keyword, words, is_for_edges = "ams", "auxiliary-space multigrid (ams)", True

    def __post_init__(self) -> None:
        given = checked_operand(self.gradient, "gradient", False)
        if not isinstance(given, Matrix):
            raise TypeError("gradient must be a matrix, not an operator")
        G = given.to_scipy()
        counts, ones = np.diff(G.indptr), np.ones(G.shape[1])
        is_edge = (counts == 2) & (G @ ones == 0) & (abs(G.real) @ ones == 2) & (abs(G) @ ones == 2)
        if len(others := np.flatnonzero(~is_edge & (counts > 0))):
            raise ValueError(
                f"gradient must have -1 and 1 in each row, but row {others[0]} does not. Keep the "
                "columns of all the vertices, also on a fixed boundary"
            )
        points = checked_coordinates(self.vertices, G.shape[1], "vertices", "columns of gradient")
        if points is None or np.isnan(points).any():
            raise ValueError("vertices must have the coordinates of every vertex")
        object.__setattr__(self, "gradient", G.real)
        object.__setattr__(self, "vertices", points)

    def cost(self, block: BlockFeatures) -> Cost:
        setup, solve, extra = mesh_cost(block.entries, block.size)
        return Cost(_SPACES * setup, _SPACES * solve, extra)

    def check(self, block: Block) -> None:
        super().check(block)
        if (rows := self.gradient.shape[0]) != block.size:
            raise ValueError(
                f"gradient must have a row for each of the {block.size} unknowns of {block.name}, "
                f"but has {rows}"
            )

    def build(self, around: Surroundings) -> BlockSolve:
        check_diagonal(around.block)
        return _EdgeSolve(self, around.block, Recipe())


class _EdgeSolve(MultigridSolve):
    specification: AMS

    def _levels(self) -> Hierarchy:
        own = self.specification
        return edge_hierarchy(self.block.traits, own.gradient, own.vertices)

    def diagnosis(self, eps: Real) -> str | None:
        return (
            f"AMS needs {self.block.name} to be curl-curl without waves, and the rows of gradient "
            "in the order and the directions of its edges"
        )

    def __str__(self) -> str:
        return "<AMS>"
