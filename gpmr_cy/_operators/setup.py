"""The one owner of what is worked out before iterating.

    Setup
      couplings   A and B, their copies on backends, and the interface between the blocks
      blocks      for M and N: the kind of solve, its factors, and their plans on backends
      advisers    which other solves have been tried for this very system, and what worked
      transposes  the set-ups of the transpose and the adjoint
      lineage     what it shares with the set-ups for other values: cuts, and a recycled space

Each part is built when it is first needed, once, and serves every solver, thread, column and
shift. An update shares the parts that it does not touch, and leaves the old set-up valid.
"""

import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from .. import _watch as watch
from .._blocks import LU, BlockSolve, BuiltIn, Factors, GivenBlock, Schur, Surroundings, block_solve
from .._cache import Cache
from .._data import numbers
from .._data.functions import Function, Operand, checked_operand, is_zero_block
from .._data.matrices import CsrMatrix, Matrix, joined_blocks
from .._data.precision import Precision
from .._data.vectors import Input
from .._factors import NaturalSizes, factorize_all
from .._teams import MpiTeam, Team
from .._transposes import Lineage
from .couplings import Couplings


@dataclass(frozen=True, eq=False)
class Setup:
    couplings: Couplings
    blocks: tuple[BlockSolve, BlockSolve]
    given_shifts: tuple[Any, Any]
    """`lam` and `mu`, still of their own types."""
    comm: Any
    thread_safe: bool
    on_device: bool
    null_vectors: Sequence[Input] = ()
    has_given_null_space: bool = True
    """They were given for this very matrix, and not for one that it was made from."""
    lineage: Lineage = field(default_factory=Lineage)
    advisers: Cache[Hashable, Any] = field(init=False, default_factory=Cache)
    transposes: Cache[bool, "Setup"] = field(init=False, default_factory=Cache)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.couplings.A.shape

    @cached_property
    def shifts(self) -> tuple[Any, Any]:
        """Those of zero blocks are zero."""
        lam, mu = (
            0 if b.is_zero else s for b, s in zip(self.blocks, self.given_shifts, strict=True)
        )
        return lam, mu

    @cached_property
    def precision_of_blocks(self) -> Precision:
        parts = self.couplings.A, self.couplings.B, *self.blocks
        return reduce(operator.or_, (part.precision for part in parts))

    @cached_property
    def precision(self) -> Precision:
        """`lam`, `mu` and null vectors can make the blocks complex, but not wider."""
        is_complex = any(numbers.parts(shift)[1] is not None for shift in self.given_shifts)
        is_complex |= any(vector.precision.is_complex for vector in self.null_vectors)
        return self.precision_of_blocks | Precision(0, is_complex)

    @property
    def is_direct(self) -> bool:
        """Whether one factorised block is the whole matrix."""
        is_factorised = any(isinstance(block, Factors) for block in self.blocks)
        return is_factorised and 0 in self.sizes and self.comm is None

    @property
    def has_pins(self) -> bool:
        """Whether the matrix is singular by its pattern, so that a stand-in was factorised."""
        is_pinned = any(isinstance(block, Factors) and block.has_pins for block in self.blocks)
        return is_pinned and self.comm is None  # a rank must not act on what only it knows

    def assembled(self) -> Any:
        """The whole matrix as a fresh `csr_array`, in double precision."""
        diagonal = []
        for block, shift, size in zip(self.blocks, self.shifts, self.sizes, strict=True):
            if not block.can_multiply and not numbers.is_zero(shift):
                raise TypeError(f"{block.name} is known only by its solve, so it has no entries")
            entries = _entries(block.matrix or CsrMatrix.selection(np.arange(size), size))
            diagonal.append(entries * numbers.to_native(shift))
        A, B = map(_entries, (self.couplings.A, self.couplings.B))
        return joined_blocks([[diagonal[0], A], [B, diagonal[1]]])

    def new_team(self) -> Team:
        """A team carries pending errors, so each call of the user's has its own."""
        return team_of(self.comm)

    def with_values(self, couplings: Sequence[Any], given: Sequence[GivenBlock]) -> Self:
        """`couplings` are `A` and `B` as the user gave them, where None keeps one."""
        old = self.couplings
        new = old.updated(*map(self._like, (old.A, old.B), couplings, "AB"))
        are_same = [own is block.given for own, block in zip(given, self.blocks, strict=True)]
        if new is old and all(are_same):
            return self
        changed = replace(self, couplings=new, has_given_null_space=False)
        for side, block in enumerate(self.blocks):
            has_pins = isinstance(block, Factors) and block.has_pins  # they depend on the couplings
            if has_pins or not are_same[side] or isinstance(given[side].named, Schur):
                around = _surroundings(new, given, self.given_shifts, side)
                changed = changed.with_block(side, block_solve(given[side], around))
        return changed

    def transposed(self, conjugate: bool) -> "Setup":
        """It is made once, and shares the factors."""
        return self.transposes.get(conjugate, lambda: self._transposed(conjugate))

    @property
    def is_real(self) -> bool:
        """On every rank. A function that declares no type may turn out not to be."""
        given = [block.given for block in self.blocks]
        parts = self.couplings.A, self.couplings.B, *(p for g in given for p in g.parts)
        is_unknown = any(isinstance(part, Function) and part.dtype is None for part in parts)
        return not any(self.new_team().gathered(self.precision.is_complex or is_unknown))

    def _transposed(self, conjugate: bool) -> "Setup":
        couplings = self.couplings.transposed(conjugate)
        given = [block.given.transposed(conjugate) for block in self.blocks]
        lam, mu = (numbers.conjugate(shift) if conjugate else shift for shift in self.given_shifts)
        M, N = (
            block.transposed(conjugate, _surroundings(couplings, given, (lam, mu), side))
            for side, block in enumerate(self.blocks)
        )
        return replace(
            self,
            couplings=couplings,
            blocks=(M, N),
            given_shifts=(lam, mu),
            has_given_null_space=False,
            lineage=self.lineage.transposed(conjugate),
        )

    def _with_new_complement(self) -> Self:
        """It depends on the whole system."""
        for side, block in enumerate(self.blocks):
            if isinstance(block.given.named, Schur):
                return self.with_block(side, self._solve_for(side, block.given))
        return self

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
        is_same = bool((lam, mu) == self.given_shifts)
        has_null_space = self.has_given_null_space and is_same
        changed = replace(self, given_shifts=(lam, mu), has_given_null_space=has_null_space)
        return changed if is_same else changed._with_new_complement()

    def with_built_in(self, side: int, named: BuiltIn) -> Self:
        """Factors that it has are kept, if they are what is asked for."""
        given = (old := self.blocks[side]).given.solved_by(named)
        if isinstance(named, LU) and isinstance(old, Factors):
            return self.with_block(side, Factors(given, old.factorised, old.has_pins))
        return self.with_block(side, self._solve_for(side, given))

    def with_solve(self, side: int, solve: Any) -> Self:
        """Another solve for one block; it must be safe to call from any thread."""
        old = self.blocks[side]
        given = GivenBlock.checked(old.name, self.sizes[side], old.matrix, solve, thread_safe=True)
        return self.with_block(side, self._solve_for(side, given))

    def standing_in_for(self, true: Self) -> Self:
        """`true`, with the solves of this set-up, whose diagonal blocks have pins."""
        for side, block in enumerate(self.blocks):
            given = replace(true.blocks[side].given, right=block.given.right)
            if isinstance(block, Factors):
                true = true.with_block(side, Factors(given, block.factorised, has_pins=True))
            else:
                true = true.with_block(side, true._solve_for(side, given))
        return true

    def _solve_for(self, side: int, given: GivenBlock) -> BlockSolve:
        return block_solve(given, self.surroundings(side))

    def surroundings(self, side: int) -> Surroundings:
        given = [block.given for block in self.blocks]
        return _surroundings(self.couplings, given, self.given_shifts, side)

    def with_block(self, side: int, block: BlockSolve) -> Self:
        return replace(self, blocks=(self.blocks[0], block) if side else (block, self.blocks[1]))

    def prepare(self) -> None:
        """Factorise what doubles can; a backend with more digits may not mind the rest."""
        residents = *self.couplings.products, *(block.resident for block in self.blocks)
        # Now, while no basis competes for the memory.
        if sizing := [
            resident.row_sizes for resident in residents if resident and not resident.is_sized
        ]:
            watch.side_by_side(sizing, sum(self.sizes) / 10)
        if jobs := [
            (block.pending, self.couplings.touched(side))
            for side, block in enumerate(self.blocks)
            if block.pending
        ]:
            factorize_all(jobs)
        for block in self.blocks:
            block.prepare()

    @property
    def words(self) -> str | None:
        """Its block solves, for `Result.strategy`."""
        used = [block for block in self.blocks if block.words]
        if self.is_direct:
            return "lu for the whole matrix"
        if used and all(isinstance(block, Factors) for block in used):
            return "exact blocks (lu)"
        if used and 0 in self.sizes and self.comm is None:
            return f"{used[0].words} for the whole matrix"
        return ", ".join(f"{block.words} for {block.name}" for block in used) or None

    def natural_sizes(self, side: int) -> NaturalSizes | None:
        """The relative sizes of a block's unknowns, if they are in different units."""
        if not self.blocks[side].may_mix_units:
            return None
        if self.blocks[side].pending:
            try:
                self.prepare()
            except MemoryError:  # the solve will meet that again, and may have a way round it
                return None
        return self.blocks[side].natural_sizes()


def _surroundings(
    couplings: Couplings, given: Sequence[GivenBlock], shifts: tuple[Any, Any], side: int
) -> Surroundings:
    A, B = (couplings.A, couplings.B)[:: -1 if side else 1]
    return Surroundings(A, B, given[1 - side], shifts[side], shifts[1 - side])


def _entries(operand: Operand) -> Any:
    if isinstance(operand, Function):
        raise TypeError(f"{operand.name} is an operator, so it has no entries")
    return operand.as_scipy()


def team_of(comm: Any) -> Team:
    return Team() if comm is None else MpiTeam(comm)
