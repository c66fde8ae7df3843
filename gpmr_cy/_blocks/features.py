"""The numbers that an estimate of work may know about a square matrix."""

from .._cache import lazy
from .._multigrid import VECTORIAL, Traits
from .block import Block

_SHALLOWEST_MESH = 0.25  # times the cube root of the unknowns; cubic tetrahedra have about a third
_FEW_CELLS = 8
_SLIGHT_MASS = 0.1  # a row sum, relative to the diagonal


class BlockFeatures:
    """Each is measured when it is first read, since some take a search of the whole graph.

    They are plain numbers, so anything with the same attributes can stand in for a block.
    """

    def __init__(self, block: Block):
        self._block, self.size, self.is_zero = block, block.size, block.is_zero

    @property
    def _traits(self) -> Traits:
        return self._block.traits.core

    @lazy
    def entries(self) -> int:
        return int(self._block.traits.matrix.nnz)

    @lazy
    def has_definite_diagonal(self) -> bool:
        """Each of several fields may have its own sign."""
        if self.halves:
            return all(half.has_definite_diagonal for half in self.halves)
        return self._traits.has_definite_diagonal

    @lazy
    def is_mass_like(self) -> bool:
        """Whether the diagonal alone is a fair approximation."""
        return self._traits.is_mass_like

    @lazy
    def is_like_diffusion(self) -> bool:
        """Whether multigrid can be expected to converge well."""
        return self._traits.suits_multigrid

    @lazy
    def is_convective(self) -> bool:
        """Whether the flow in a cell outweighs diffusion."""
        return self.has_definite_diagonal and not self._traits.is_diffusive

    @lazy
    def is_symmetric(self) -> bool:
        """In a typical row."""
        return self._traits.is_symmetric

    @lazy
    def is_plain_diffusion(self) -> bool:
        """Whether it is symmetric and sends constants to zero, which multigrid is made for."""
        if self.halves:
            return all(half.is_plain_diffusion for half in self.halves)
        traits = self._traits
        return traits.suits_multigrid and traits.is_symmetric and traits.row_sum_size < _SLIGHT_MASS

    @lazy
    def is_sure_of_multigrid(self) -> bool:
        """Without points, the entries of curl-curl on a grid look like those of a solid."""
        if self.halves:
            return all(half.is_sure_of_multigrid for half in self.halves)
        is_nodal = self.positive_share <= VECTORIAL or self._traits.is_at_points
        return self.is_plain_diffusion and is_nodal

    @lazy
    def is_like_curl(self) -> bool:
        return self._traits.is_like_curl

    @lazy
    def positive_share(self) -> float:
        """The off-diagonal entries with the sign of the diagonal, relative to it, in a mean row."""
        return self._traits.positive_share

    @lazy
    def peclet_number(self) -> float:
        """Of the whole domain, if the matrix is one of convection and diffusion."""
        return self._traits.drift * self._block.traits.depth

    @lazy
    def depth(self) -> int:
        """The cells across its mesh; zero for a network, which is no mesh."""
        return 0 if self._block.traits.is_network else self._block.traits.depth

    @lazy
    def is_mesh(self) -> bool:
        """Whether its graph is as deep as that of a mesh of high order in 3-D, or deeper. A few
        unknowns with many neighbours leave a graph shallow, and then its width tells nothing."""
        return bool(self.depth >= max(_SHALLOWEST_MESH * self.size ** (1 / 3), _FEW_CELLS))

    @lazy
    def width(self) -> float:
        """The unknowns in a cut across the largest connected piece of its graph."""
        return float(self._block.traits.widths.max())

    @lazy
    def pieces(self) -> float:
        """How many pieces of that width would take as much work to factorise as all of them."""
        return float(((self._block.traits.widths / self.width) ** 3).sum())

    @lazy
    def halves(self) -> "tuple[BlockFeatures, ...]":
        """Of a block with several fields: all but the last field, and that one."""
        halves = self._block.halves if self._block.has_halves else ()
        return tuple(BlockFeatures(half.block) for half in halves)
