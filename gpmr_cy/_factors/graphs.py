"""The undirected graph of a matrix, and parts and quotients of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._cache import lazy
from .._data.sparse import unchecked_csr, unchecked_like
from .._kernels import adjacency
from .._types import Array

DENSE = 10
"""Times the root of the size: such a degree would make every step of an ordering that meets it
slow."""

_HUB = 20  # times the mean degree
_FEW_NEIGHBOURS = 100


def narrow_indices(matrix: Any) -> Any:
    """`matrix` with 32-bit indices, the only ones that the kernels take."""
    if matrix.indices.dtype == matrix.indptr.dtype == np.int32:
        return matrix
    if max(*matrix.shape, matrix.nnz) >= 2**31:
        raise ValueError("a matrix with 2^31 entries or more cannot be split or factorised")
    indices, indptr = (a.astype(np.int32) for a in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, indices, indptr), matrix.shape)


@dataclass(frozen=True)
class Graph:
    """Compressed rows with a symmetric pattern and no diagonal."""

    indptr: Array
    indices: Array
    strengths: Array
    """Of each edge."""
    weights: Array
    """The unknowns that each node stands for."""

    @classmethod
    def of(cls, sizes: Any, mirror: Any = None, scales: tuple[Array, Array] | None = None) -> Self:
        """`S + S^T`, for the magnitudes of a matrix as sorted compressed rows, once scaled.

        `mirror` is their transpose, if that is at hand.
        """
        sizes, ones = narrow_indices(sizes), np.empty(sizes.shape[0], np.int32)
        ones.fill(1)
        mirror = narrow_indices(sizes.tocsc() if mirror is None else mirror)
        rows, columns = scales or (ones.astype(float),) * 2
        own, other = ((each.indptr, each.indices, each.data) for each in (sizes, mirror))
        return cls(*adjacency.undirected(*own, *other, rows, columns), ones)

    @property
    def size(self) -> int:
        return len(self.weights)

    @lazy
    def degrees(self) -> Array:
        return self.indptr[1:] - self.indptr[:-1]

    @lazy
    def hubs(self) -> Array:
        """The nodes of such a degree. One far above the mean counts too, if the dense block of all
        those is small."""
        dense = DENSE * self.size**0.5
        least = min(dense, max(_HUB * len(self.indices) / self.size, _FEW_NEIGHBOURS))
        hubs: Array = (self.degrees > least).nonzero()[0]
        return hubs if len(hubs) ** 2 < len(self.indices) else hubs[self.degrees[hubs] > dense]

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.indptr, self.indices, self.strengths, self.weights

    def neighbours(self, node: int) -> Array:
        return self.indices[self.indptr[node] : self.indptr[node + 1]]

    def unweighted(self) -> "Graph":
        """With edges of strength one."""
        return Graph(self.indptr, self.indices, np.ones_like(self.strengths), self.weights)

    def part(self, nodes: Array) -> "Graph":
        renumbered = np.full(self.size, -1, np.int32)
        renumbered[nodes] = np.arange(len(nodes))
        indptr, indices, edges = adjacency.select(self.indptr, self.indices, nodes, renumbered)
        return Graph(indptr.astype(np.int32), indices, self.strengths[edges], self.weights[nodes])

    def paired(self, suitors: Array, heaviest: int, least_shares: tuple[float, ...]) -> Array:
        """The leader of each node, once each suitor has taken its strongest free neighbour.

        In each round, that edge must have the round's share of the suitor's strongest.
        """
        suitors = suitors.astype(np.int32, copy=False)
        return adjacency.pair_up(*self.arrays, suitors, heaviest, least_shares)

    def contracted(self, leader: Array) -> tuple["Graph", Array]:
        """The graph of the groups that share a leader, and the group of each node."""
        group, indptr, indices, strengths = adjacency.contract(*self.arrays[:3], leader)
        weights = np.bincount(group, self.weights).astype(np.int32)
        return Graph(indptr, indices, strengths, weights), group


def on_pattern_of(matrix: Any, values: Array) -> Any:
    """Compressed rows that share its pattern, which SciPy need not check again."""
    return unchecked_like(matrix, data=values)


def from_arrays(arrays: Sequence[Array], shape: tuple[int, int]) -> Any:
    """`values, indices, indptr`, of which the first two may be too long. Nothing is copied.

    The values may be dense blocks.
    """
    values, columns, starts = arrays
    if values.ndim == 3:
        return scipy.sparse.bsr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape)
    return unchecked_csr(values[: starts[-1]], columns[: starts[-1]], starts, shape)
