"""One cycle of algebraic multigrid."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._backends import Backend, Map
from .._cache import Once
from .._data.arrays import as_doubles
from .._data.limits import check_count
from .._data.vectors import checked_null_space
from .._multigrid import COARSENINGS, VECTORIAL, Hierarchy, Outline, Recipe
from .._types import Real
from .block import Block, Surroundings
from .features import BlockFeatures
from .lu import LU, PREFERENCE
from .registry import check_choice, register
from .specification import BlockSolve, Cost, Specification

_BYTES_AN_ENTRY = 50  # of the block: the least that the levels and their making take
_FEWEST_UNKNOWNS = 1000  # a smaller block is factorised in milliseconds
_EXTRA_ITERATIONS = 20  # for a vector field like elasticity, and half as many for a scalar one
_UNSUITED = 300  # the extra iterations for a block that is not like diffusion
_USUAL_SOLVES = 30  # with exact solves, for one right-hand side


def mesh_cost(entries: float, size: float) -> Cost:
    """The constants were fitted to finite elements and differences in 2-D and 3-D."""
    weight = entries + 10 * size
    return Cost(2e7 + 110 * weight, 2e5 + 4 * weight, _EXTRA_ITERATIONS)


def beats_factors(
    block: BlockFeatures, extra_iterations: float = _EXTRA_ITERATIONS, factors: Cost | None = None
) -> bool:
    """Whether multigrid takes less work, over one solve of the system. By default the factors cost
    what those of a mesh would."""
    if block.entries <= block.size or not block.is_like_diffusion:
        return False
    cycles = AMG().cost(block).total(_USUAL_SOLVES + extra_iterations)
    return cycles < PREFERENCE * (factors or LU().cost(block)).total(_USUAL_SOLVES)


def check_diagonal(block: Block) -> None:
    if len(zeros := np.flatnonzero(block.traits.diagonal == 0)):
        raise ValueError(
            f"multigrid needs a diagonal without zeros, but row {zeros[0]} of {block.name} has "
            "one. Use 'lu', or move the constraints to the other block"
        )


@register
@dataclass(frozen=True, kw_only=True, eq=False)
class AMG(Specification):
    """The block solve ``"amg"``, with settings: one cycle of algebraic multigrid.

    Parameters
    ----------
    near_null_space : array, or list of vectors, optional
        What the block nearly sends to zero, such as the rigid-body modes of an elastic body;
        several are columns. By default, a constant for each component.
    components : int, optional
        The unknowns of a node, which must be numbered one after another. By default they are
        found from the entries.
    coarsening : {"auto", "aggregation", "classical"}
        Smoothed aggregation, or Ruge and Stuben's. By default the latter only for convection, and
        for scalar elements of higher order. Only aggregation can use `near_null_space`.
    sweeps : int
        Of the smoother, before the coarse correction and again after it.
    precision : {"auto", "double"}
        By default the CPU runs the cycle in single precision, where that is safe.

    Examples
    --------
    >>> from gpmr_cy import AMG, BlockOperator, GPMRSolver, gallery
    >>> flow = gallery.stokes(8)
    >>> A, B, M = flow.operator.A, flow.operator.B, flow.operator.M
    >>> op = BlockOperator(A, B, M, 0, M_solve=AMG(sweeps=2), N_solve="schur")
    >>> GPMRSolver(op).solve(flow.b, flow.c).converged
    True
    """

    near_null_space: Any = field(default=None, repr=False)
    components: int | None = None
    coarsening: str = "auto"
    sweeps: int = 1
    precision: str = "auto"

    keyword, words = "amg", "multigrid (amg)"
    _cycles = 1

    def __post_init__(self) -> None:
        check_count(self.components, "components", 1)
        check_count("None" if self.sweeps is None else self.sweeps, "sweeps", 1)
        check_choice(self.coarsening, "coarsening", COARSENINGS)
        check_choice(self.precision, "precision", ("auto", "double"))
        if self.near_null_space is not None and self.coarsening == "classical":
            raise ValueError("the classical coarsening cannot use near_null_space")

    @property
    def _key(self) -> Hashable:
        """Settings with vectors equal only themselves, since the user may change the array."""
        vectors = None if self.near_null_space is None else id(self)
        return vectors, self.components, self.coarsening, self.sweeps, self.precision, self._cycles

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AMG) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def applies_to(self, block: BlockFeatures) -> bool:
        is_large = block.size >= _FEWEST_UNKNOWNS and block.entries > block.size
        return is_large and not block.halves and block.has_definite_diagonal

    def cost(self, block: BlockFeatures) -> Cost:
        setup, solve, extra = mesh_cost(block.entries, block.size)
        if block.is_mass_like:  # the smoother is all that it needs
            return Cost(setup / 3, solve / 2)
        if not block.is_like_diffusion:
            return Cost(setup, solve, _UNSUITED)
        return Cost(setup, solve, extra if block.positive_share > VECTORIAL else extra / 2)

    def build(self, around: Surroundings) -> BlockSolve:
        block = around.block
        recipe = self._recipe(block)
        check_diagonal(block)
        return MultigridSolve(self, block, recipe)

    def _recipe(self, block: Block) -> Recipe:
        """The vectors are copied."""
        name, size = block.name, block.size
        if size % (self.components or 1):
            raise ValueError(
                f"{name} has {size} unknowns, which is no multiple of components={self.components}"
            )
        given = checked_null_space(self.near_null_space, size, "near_null_space")
        vectors = np.column_stack([as_doubles(vector.array) for vector in given]) if given else None
        if vectors is not None and size and not vectors.any(axis=0).all():
            raise ValueError("near_null_space has a vector of zeros")
        if (
            vectors is not None
            and vectors.dtype.kind == "c"
            and not block.entries.precision.is_complex
        ):
            raise TypeError(f"near_null_space must be real, since {name} is")
        is_double = self.precision == "double"
        return Recipe(
            self.coarsening, vectors, self.components, self.sweeps, is_double, self._cycles
        )


class TwoCycles(AMG):
    """For a matrix whose cycles cost little beside the rest of a step."""

    _cycles = 2


class MultigridSolve(BlockSolve):
    def __init__(self, specification: Specification, block: Block, recipe: Recipe):
        super().__init__(specification, block)
        self._recipe = recipe
        self._hierarchy: Once[Hierarchy] = Once()

    @property
    def hierarchy(self) -> Hierarchy:
        return self._hierarchy.get(self._coarsen)

    def _coarsen(self) -> Hierarchy:
        block = self.block
        if not machine.has_room(needed := _BYTES_AN_ENTRY * block.traits.matrix.nnz):
            raise MemoryError(
                f"multigrid for {block.name} needs about {needed >> 20} MiB of memory, but "
                f"{machine.free_memory() >> 20} MiB are free. Allow the process more memory"
            )
        with watch.phase("coarsening"), np.errstate(all="ignore"):
            return self._levels()

    def _levels(self) -> Hierarchy:
        latest = self.block.lineage.get("amg", dict[Specification, Outline])
        built = Hierarchy(self.block.traits, self._recipe, latest.get(self.specification))
        latest.clear()
        latest[self.specification] = built.outline
        return built

    def prepare(self) -> None:
        _ = self.hierarchy

    def inverse(self, backend: Backend) -> Map:
        with np.errstate(all="ignore"):
            return backend.multigrid(self.hierarchy)

    def step_product(self, backend: Backend) -> Map:
        is_exact = self.block.entries.precision.bits in (24, 53)
        compact = backend.compact_product(self.hierarchy) if is_exact else None
        return compact or super().step_product(backend)

    def _transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        """A block that is its own transpose in every entry keeps its levels."""
        other = type(self)(self.specification, around.block, self._recipe)
        if not self.block.entries.precision.is_complex and self.block.traits.equals_its_transpose:
            other._hierarchy = self._hierarchy
        return other

    def diagnosis(self, eps: Real) -> str | None:
        if self.block.traits.suits_multigrid:
            return None
        return f"Multigrid does not suit {self.block.name}, which is not like diffusion: use 'lu'"

    def __str__(self) -> str:
        levels = f", {len(self.hierarchy.levels)} levels" if self._hierarchy.is_built else ""
        return f"<AMG{levels}>"
