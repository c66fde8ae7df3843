"""What every kind of preconditioner provides: a specification, and the solve that it builds."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .. import _watch as watch
from .._backends import Backend, CpuBackend, Map, Request
from .._cache import Once
from .._data.functions import Function, Operand
from .._data.precision import Precision
from .._factors import Factorised, NaturalSizes
from .._transposes import Transposes
from .._types import Array, Real
from .._wording import listed, solve_for
from .block import Block, Surroundings
from .bound import Accuracy, BoundSolve
from .features import BlockFeatures


class Cost(NamedTuple):
    """In steps of about one access to memory, or a nanosecond. Only ratios matter."""

    setup: float
    solve: float
    extra_iterations: float = 0
    """What it adds to the iterations of exact solves, on the way to eight digits."""

    def total(self, solves: float) -> float:
        return self.setup + solves * self.solve


class Specification(ABC):
    """A preconditioner for one square matrix, before anything is computed.

    It is frozen and hashable, and may have other specifications as its parts.
    """

    keyword: ClassVar[str]
    """What the user calls it."""
    is_exact: ClassVar[bool] = False
    is_complement: ClassVar[bool] = False
    """Whether it stands for the block's Schur complement."""
    depends_on_system: ClassVar[bool] = False
    """Whether it is built from more than its own block."""
    is_for_edges: ClassVar[bool] = False
    """Whether its block is of edge elements, whose multiplier is a gauge."""

    @abstractmethod
    def build(self, around: Surroundings) -> "BlockSolve":
        """The solve with `around.block`. Long work belongs in its `prepare`, and what can serve
        the same block with other values is kept in `block.lineage`."""

    def cost(self, block: BlockFeatures) -> Cost | None:
        """None if the features of the block do not tell."""
        return None

    def applies_to(self, block: BlockFeatures) -> bool:
        """Whether the planner may choose it for such a block."""
        return self.cost(block) is not None

    def check(self, block: Block) -> None:
        """Raise if the user has asked for it where it cannot be built."""
        name, setting = block.name, solve_for(block.name, self.keyword)
        if isinstance(block.matrix, Function):
            raise TypeError(f"{setting} needs the entries of {name}, not an operator")
        if not self.is_complement and (block.matrix is None or block.is_zero):
            raise ValueError(
                f"{setting} needs {name}, which is {'zero' if block.is_zero else 'absent'}; "
                f"for a zero block there is {solve_for(name, 'schur')}"
            )

    def describe(self, *fields: str) -> str:
        """For people to read, as the solve for these fields. Nothing may compare the text."""
        return f"{self.words} for {listed(fields)}" if fields else self.words

    @property
    def words(self) -> str:
        return self.keyword

    @property
    def operands(self) -> Sequence[Operand]:
        """The user's own solves in it."""
        return ()

    def transposed(self, conjugate: bool) -> "Specification":
        return self


class BlockSolve(ABC):
    """What a specification builds. It serves all backends, threads and right-hand sides."""

    factors: Factorised | None = None
    """Its own, if it has any. They tell the block's condition, and are computed side by side with
    those of the other block."""
    has_pins = False
    """Whether it solves with a regular stand-in, for a system that is singular by its pattern."""
    shows_units = True
    """Whether it is close enough to the block's inverse to tell the units of the unknowns."""

    def __init__(self, specification: Specification, block: Block):
        self.specification, self.block = specification, block
        self._sizes: Once[NaturalSizes | None] = Once()
        self._transposes: Transposes[BlockSolve] = Transposes()

    @abstractmethod
    def inverse(self, backend: Backend) -> Map | None:
        """The solve, with scratch space for one right-hand side at a time. None is the identity."""

    def prepare(self) -> None:
        """Do the long work now, ahead of the first `inverse`."""
        return None

    def bind(self, backend: Backend) -> BoundSolve:
        name, solve = self.block.name, self.inverse(backend)
        if self.specification.is_exact:
            return BoundSolve(name, Accuracy.EXACT, solve)
        product = self.step_product(backend)
        is_ours, is_complement = not self.specification.operands, self.specification.is_complement
        return BoundSolve(name, Accuracy.INEXACT, solve, product, None, is_ours, is_complement)

    def product(self, backend: Backend) -> Map | None:
        """The block, to apply to the variables in which iterates add up. None is the identity."""
        return resident.on(backend) if (resident := self.block.resident) else None

    def step_product(self, backend: Backend) -> Map:
        """The block, for each step with an inexact solve. It may use what that solve has built."""
        return self.product(backend) or backend.matrix(self.block.entries)

    def transposed(self, conjugate: bool, around: Surroundings) -> "BlockSolve":
        """The solve with the transposed block, whose surroundings are given. It is made once."""
        build = partial(self._transposed, conjugate, around)
        return self._transposes.get(self, conjugate, build, lambda built: built._transposes)

    def _transposed(self, conjugate: bool, around: Surroundings) -> "BlockSolve":
        """A kind that can share its work with the transpose replaces this."""
        return self.specification.transposed(conjugate).build(around)

    @property
    def resolved(self) -> Specification:
        """Its specification, with the choices that building has made."""
        return self.specification

    def response(self) -> Array | None:
        """The solve of a random vector of the size of the rows, on the host."""
        if not self.shows_units:
            return None
        diagonal = self.block.traits.diagonal
        request = Request(Precision.of_dtype(diagonal.dtype), watch.current().threads)
        host: Backend[Any] = CpuBackend(request)
        rhs = host.random(len(diagonal)) * abs(diagonal) ** 0.5
        with np.errstate(all="ignore"):
            solution: Array = host.applied([self.inverse(host)], [rhs])[0]
        return solution

    def natural_sizes(self) -> NaturalSizes | None:
        """The relative sizes of the block's unknowns, if they are in different units."""
        find = partial(self.block.natural_sizes, self.response)
        return self._sizes.get(find) if self.shows_units else None

    def diagnosis(self, eps: Real) -> str | None:
        """A remedy, if this solve would explain why an iteration stagnated."""
        return None

    def __str__(self) -> str:
        """For the operator's `repr`."""
        return f"<{self.resolved.words}>"

    def prepared(self) -> Self:
        """For a part of another solve, whose factors are not computed with those of a block."""
        if self.factors:
            self.factors.factors()
        self.prepare()
        return self
