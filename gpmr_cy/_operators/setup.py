"""The one owner of what is worked out before iterating.

    Setup
      couplings   A and B, their copies on backends, and the interface between the blocks
      solves      for M and N: the block, its solve, and their copies on backends
      plans       which other preconditioners have been built for this system, and what worked
      transposes  the set-ups of the transpose and the adjoint
      lineage     what it shares with the set-ups for other values: cuts, and a recycled space

Each part is built when it is first needed, once, and serves every solver, thread, column and
shift. An update shares the parts that it does not touch, and leaves the old set-up valid.
"""

import math
import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Self

from .. import _watch as watch
from .._blocks import (
    LU,
    Block,
    BlockSolve,
    FieldSplit,
    Given,
    Identity,
    Specification,
    Surroundings,
    default_for,
    surroundings,
)
from .._blocks.field_split import paired
from .._cache import Cache, Once, lazy
from .._data import numbers
from .._data.functions import Function, Operand, checked_operand, is_zero_block
from .._data.matrices import CsrMatrix, Matrix, joined_blocks
from .._data.precision import Precision
from .._data.vectors import Input
from .._factors import Factorised, NaturalSizes, factorize_all
from .._factors.pins import idle_unknowns
from .._teams import Team, team_of
from .._transposes import Lineage
from .couplings import Couplings

WHOLE_MATRIX = "the whole matrix"


@dataclass(frozen=True, eq=False)
class Setup:
    couplings: Couplings
    solves: tuple[BlockSolve, BlockSolve]
    is_requested: tuple[bool, bool]
    """Whether the user has asked for each solve."""
    given_shifts: tuple[Any, Any]
    """`lam` and `mu`, still of their own types."""
    comm: Any
    thread_safe: bool
    on_device: bool
    null_vectors: Sequence[Input] = ()
    has_given_null_space: bool = True
    """They were given for this very matrix, and not for one that it was made from."""
    lineage: Lineage = field(default_factory=Lineage)
    plans: Cache[Hashable, Any] = field(init=False, default_factory=Cache)
    cheaper: Once["Setup | None"] = field(init=False, default_factory=Once)
    """The same with multigrid for a block that the user has left open beside a solve of theirs."""
    transposes: Cache[bool, "Setup"] = field(init=False, default_factory=Cache)

    @lazy
    def blocks(self) -> tuple[Block, Block]:
        return self.solves[0].block, self.solves[1].block

    @lazy
    def surroundings(self) -> tuple[Surroundings, Surroundings]:
        return surroundings(self.couplings.A, self.couplings.B, self.blocks, self.given_shifts)

    @lazy
    def specification(self) -> FieldSplit:
        return FieldSplit(*(solve.specification for solve in self.solves))

    @property
    def given(self) -> list[Given]:
        pairs = zip(self.solves, self.is_requested, strict=True)
        return [Given(one.block, one.specification if asked else None) for one, asked in pairs]

    @property
    def blocks_and_couplings(self) -> list[Operand]:
        blocks = (block.matrix for block in self.blocks if block.matrix)
        return [self.couplings.A, self.couplings.B, *blocks]

    @property
    def operands(self) -> list[Operand]:
        """All the matrices and functions that the user gave."""
        return [*self.blocks_and_couplings, *self.specification.operands]

    @lazy
    def sizes(self) -> tuple[int, int]:
        return self.couplings.A.shape

    @lazy
    def shifts(self) -> tuple[Any, Any]:
        """Those of zero blocks are zero."""
        lam, mu = (
            0 if b.is_zero else s for b, s in zip(self.blocks, self.given_shifts, strict=True)
        )
        return lam, mu

    @lazy
    def precision_of_blocks(self) -> Precision:
        return reduce(operator.or_, (part.precision for part in self.operands))

    @lazy
    def precision(self) -> Precision:
        """`lam`, `mu` and null vectors can make the blocks complex, but not wider."""
        is_complex = any(numbers.parts(shift)[1] is not None for shift in self.given_shifts)
        is_complex |= any(vector.precision.is_complex for vector in self.null_vectors)
        return self.precision_of_blocks | Precision(0, is_complex)

    @lazy
    def extent(self) -> float:
        """Its entries and unknowns together; infinite unless it has all of them here."""
        sizes = (one.values.size if isinstance(one, Matrix) else math.inf for one in self.operands)
        return math.inf if self.is_distributed else sum(sizes) + sum(self.sizes)

    @property
    def is_distributed(self) -> bool:
        """Whether its sizes and entries are only this rank's, and so must decide nothing."""
        return self.comm is not None

    @lazy
    def is_undivided(self) -> bool:
        """Whether one block is the whole matrix."""
        return 0 in self.sizes and not self.is_distributed

    @lazy
    def is_direct(self) -> bool:
        return self.is_undivided and any(solve.factors for solve in self.solves)

    @lazy
    def has_pins(self) -> bool:
        """Whether the matrix is singular by its pattern, so that a stand-in was factorised."""
        return any(solve.has_pins for solve in self.solves) and not self.is_distributed

    @lazy
    def empty_lines(self) -> int:
        """The unknowns whose row or column is empty in the whole matrix, as far as entries tell."""
        return 0 if self.is_distributed else sum(map(_empty_lines, self.surroundings))

    def assembled(self) -> Any:
        """The whole matrix as a fresh `csr_array`, in double precision."""
        for block, shift in zip(self.blocks, self.shifts, strict=True):
            if block.is_implicit and not numbers.is_zero(shift):
                raise TypeError(f"{block.name} is known only by its solve, so it has no entries")
        M, N = (
            _times(_entries(block.matrix or block.entries), numbers.to_native(shift))
            for block, shift in zip(self.blocks, self.shifts, strict=True)
        )
        return joined_blocks([[M, _entries(self.couplings.A)], [_entries(self.couplings.B), N]])

    def is_same(self, other: "Setup") -> bool:
        """Whether an update from the other has left every value as it was."""
        has_its_matrices = self.couplings is other.couplings and self.blocks == other.blocks
        return has_its_matrices and self.shifts == other.shifts

    def new_team(self) -> Team:
        """A team carries pending errors, so each call of the user's has its own."""
        return team_of(self.comm)

    def describe(self, split: FieldSplit | None = None) -> str | None:
        """Its solves as they were built, or else these, for people to read. None without any."""
        parts = split.parts if split else [solve.resolved for solve in self.solves]
        used = [pair for pair in zip(parts, self.blocks, strict=True) if pair[0] != Identity()]
        if self.is_undivided:
            return next((part.describe(WHOLE_MATRIX) for part, block in used if block.size), None)
        if used and all(part == LU() for part, _ in used):
            return "exact blocks (lu)"
        return ", ".join(part.describe(*block.field_names) for part, block in used) or None

    def with_values(self, couplings: Sequence[Any], given: Sequence[Given]) -> Self:
        """`couplings` are `A` and `B` as the user gave them, where None keeps one."""
        old = self.couplings
        new = old.updated(*map(self._like, (old.A, old.B), couplings, "AB"))
        if new is old and given == self.given:
            return self
        kept = [None if solve.has_pins else solve for solve in self.solves]  # pins depend on A, B
        return replace(
            self,
            couplings=new,
            solves=solves_for(new, given, self.given_shifts, kept),
            is_requested=(given[0].solve is not None, given[1].solve is not None),
            has_given_null_space=False,
        )

    def with_requests(self, requests: Sequence[Specification | None]) -> Self:
        """As if the user had asked for these solves. None keeps one, and factors are kept."""
        given = self.given
        for side, request in enumerate(requests):
            if request and self.sizes[side]:
                request.check(self.blocks[side])
                given[side] = Given(self.blocks[side], request)
        solves = solves_for(self.couplings, given, self.given_shifts, self.solves)
        is_requested = given[0].solve is not None, given[1].solve is not None
        return replace(self, solves=solves, is_requested=is_requested)

    def transposed(self, conjugate: bool) -> "Setup":
        """It is made once, and shares the factors."""
        return self.transposes.get(conjugate, lambda: self._transposed(conjugate))

    @property
    def is_real(self) -> bool:
        """On every rank. A function that declares no type may turn out not to be."""
        is_unknown = any(isinstance(one, Function) and one.dtype is None for one in self.operands)
        return not any(self.new_team().gathered(self.precision.is_complex or is_unknown))

    def _transposed(self, conjugate: bool) -> "Setup":
        couplings = self.couplings.transposed(conjugate)
        M, N = (block.transposed(conjugate) for block in self.blocks)
        lam, mu = (numbers.conjugate(shift) if conjugate else shift for shift in self.given_shifts)
        pairs = zip(
            self.solves, surroundings(couplings.A, couplings.B, (M, N), (lam, mu)), strict=True
        )
        first, second = (solve.transposed(conjugate, around) for solve, around in pairs)
        return replace(
            self,
            couplings=couplings,
            solves=(first, second),
            given_shifts=(lam, mu),
            has_given_null_space=False,
            lineage=self.lineage.transposed(conjugate),
        )

    def _like(self, old: Operand, value: Any, name: str) -> Operand:
        if is_zero_block(value):
            return CsrMatrix.zero(name, old.shape)
        new = old if value is None else checked_operand(value, name, self.thread_safe)
        if new.shape != old.shape:
            raise ValueError(f"{name} must keep the shape {old.shape}, but has shape {new.shape}")
        return old if isinstance(old, Matrix) and old.is_same(new) else new

    def with_shifts(self, lam: Any, mu: Any) -> Self:
        """None keeps a shift."""
        lam = self.given_shifts[0] if lam is None else numbers.checked_scalar(lam, "lam")
        mu = self.given_shifts[1] if mu is None else numbers.checked_scalar(mu, "mu")
        if (lam, mu) == self.given_shifts:
            return replace(self, given_shifts=(lam, mu))
        solves = solves_for(self.couplings, self.given, (lam, mu), self.solves)
        return replace(self, solves=solves, given_shifts=(lam, mu), has_given_null_space=False)

    def measure_rows(self) -> None:
        """Ahead of a solve, while no basis competes for the memory."""
        residents = *self.couplings.products, *(block.resident for block in self.blocks)
        if tasks := [one.row_sizes for one in residents if one and not one.is_sized]:
            watch.side_by_side(tasks, sum(self.sizes) / 10)

    @property
    def pending(self) -> dict[int, Factorised]:
        """By side, the factors that have yet to be computed."""
        factors = enumerate(solve.factors for solve in self.solves)
        return {side: own for side, own in factors if own and not own.is_ready}

    def prepare(self, may_grow: bool = True) -> None:
        """Factorise what doubles can; a backend with more digits may not mind the rest."""
        if pending := self.pending:
            jobs = [(own, self.couplings.touched(side)) for side, own in pending.items()]
            factorize_all(jobs, may_grow)
        for solve in self.solves:
            solve.prepare()

    @property
    def conditions(self) -> list[float]:
        """Lower bounds on those of the equilibrated blocks, where they have factors to tell."""
        return [solve.factors.condition if solve.factors else 1 for solve in self.solves]

    def natural_sizes(self, side: int) -> NaturalSizes | None:
        """The relative sizes of a block's unknowns, if they are in different units."""
        if factors := self.pending.get(side):
            if not factors.may_mix_units:
                return None
            try:
                self.prepare()
            except MemoryError:  # the solve will meet that again, and may have a way round it
                return None
        return self.solves[side].natural_sizes()


def _empty_lines(half: Surroundings) -> int:
    block, is_zero = half.block, numbers.is_zero(half.shift)
    matrix = CsrMatrix.zero(block.name, 2 * (block.size,)) if is_zero else block.matrix
    parts = [part for part in (matrix, half.incoming, half.outgoing) if isinstance(part, Matrix)]
    return len(idle_unknowns(*parts)) if len(parts) == 3 else 0


def solves_for(
    couplings: Couplings,
    given: Sequence[Given],
    shifts: tuple[Any, Any],
    earlier: Sequence[BlockSolve | None] = (None, None),
) -> tuple[BlockSolve, BlockSolve]:
    """An `earlier` solve is kept if it is the one wanted, and depends on its block alone."""
    halves = surroundings(couplings.A, couplings.B, (given[0].block, given[1].block), shifts)
    wanted = paired([solve or default_for(block) for block, solve in given])
    first, second = (
        old
        if old and (old.block, old.specification) == (half.block, new) and not new.depends_on_system
        else new.build(half)
        for old, new, half in zip(earlier, wanted, halves, strict=True)
    )
    return first, second


def _times(matrix: Any, factor: Any) -> Any:
    return matrix if factor == 1 and not isinstance(factor, complex) else matrix * factor


def _entries(operand: Operand) -> Any:
    if isinstance(operand, Function):
        raise TypeError(f"{operand.name} is an operator, so it has no entries")
    return operand.as_scipy()
