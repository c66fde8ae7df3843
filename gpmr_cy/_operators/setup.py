"""The one owner of what is worked out before iterating.

    Setup
      couplings   A and B, their copies on backends, and the interface between the blocks
      blocks      for M and N: the kind of solve, its factors, and their plans on backends

Each part is built when it is first needed, once, and serves every solver, thread, column and
shift. An update shares the parts that it does not touch, and leaves the old set-up valid.
"""

import operator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

from .. import _foreign as foreign
from .. import _machine as machine
from .._blocks import BlockSolve, Factors, GivenBlock, block_solve
from .._data import numbers
from .._data.functions import Operand, checked_operand
from .._data.precision import Precision
from .._teams import MpiTeam, Team
from .couplings import Couplings

_CONCURRENT_ENTRIES = 5000  # smaller blocks are factorised before a second thread gets going


@dataclass(frozen=True, eq=False)
class Setup:
    couplings: Couplings
    blocks: tuple[BlockSolve, BlockSolve]
    given_shifts: tuple[Any, Any]
    """`lam` and `mu`, still of their own types."""
    comm: Any
    thread_safe: bool
    on_device: bool

    @property
    def sizes(self) -> tuple[int, int]:
        return self.couplings.A.shape

    @property
    def shifts(self) -> tuple[Any, Any]:
        """Those of zero blocks are zero."""
        lam, mu = (
            0 if b.is_zero else s for b, s in zip(self.blocks, self.given_shifts, strict=True)
        )
        return lam, mu

    @property
    def precision_of_blocks(self) -> Precision:
        parts = self.couplings.A, self.couplings.B, *self.blocks
        return reduce(operator.or_, (part.precision for part in parts))

    @property
    def precision(self) -> Precision:
        """`lam` and `mu` can make the blocks complex, but not wider."""
        is_complex = any(numbers.parts(shift)[1] is not None for shift in self.given_shifts)
        return self.precision_of_blocks | Precision(0, is_complex)

    @property
    def is_direct(self) -> bool:
        """Whether one factorised block is the whole matrix."""
        is_factorised = any(isinstance(block, Factors) for block in self.blocks)
        return is_factorised and 0 in self.sizes and self.comm is None

    def new_team(self) -> Team:
        """A team carries pending errors, so each call of the user's has its own."""
        return team_of(self.comm)

    def with_couplings(self, A: Any, B: Any) -> Self:
        """None keeps a block."""
        if A is None and B is None:
            return self
        old = self.couplings
        return replace(
            self,
            couplings=old.updated(self._like(old.A, A, "A"), self._like(old.B, B, "B")),
            on_device=self.on_device or foreign.is_on_device(A) or foreign.is_on_device(B),
        )

    def _like(self, old: Operand, value: Any, name: str) -> Operand:
        new = old if value is None else checked_operand(value, name, self.thread_safe)
        if new.shape != old.shape:
            raise ValueError(f"{name} must keep the shape {old.shape}, but has shape {new.shape}")
        return new

    def with_shifts(self, lam: Any, mu: Any) -> Self:
        """None keeps a shift."""
        lam = self.given_shifts[0] if lam is None else numbers.checked_scalar(lam, "lam")
        mu = self.given_shifts[1] if mu is None else numbers.checked_scalar(mu, "mu")
        return replace(self, given_shifts=(lam, mu))

    def with_solve(self, side: int, solve: Any) -> Self:
        """Another solve for one block; it must be safe to call from any thread."""
        old, blocks = self.blocks[side], list(self.blocks)
        given = GivenBlock.checked(old.name, self.sizes[side], old.matrix, solve, thread_safe=True)
        blocks[side] = block_solve(given)
        return replace(self, blocks=(blocks[0], blocks[1]))

    def prepare(self, threads: int | None = None) -> None:
        """Factorise what doubles can; a backend with more digits may not mind the rest."""
        work = [block.pending_work for block in self.blocks]
        tasks = [
            partial(block.prepare, self.couplings.touched(side))
            for side, block in enumerate(self.blocks)
            if work[side]
        ]
        if min(work) > _CONCURRENT_ENTRIES:
            threads = machine.usable_threads(threads)
            with machine.blas_threads(max(1, threads // 2)):
                machine.run_both(tasks[0], tasks[1], threads)
        else:
            for task in tasks:
                task()


def team_of(comm: Any) -> Team:
    return Team() if comm is None else MpiTeam(comm)
