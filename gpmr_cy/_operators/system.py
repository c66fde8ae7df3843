"""An operator bound to a backend: true residuals, and the forms that give corrections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._backends import Backend, Map, NonFiniteError
from .._data.functions import Operand
from .._data.memo import Memo
from .._types import Pair, Scalar, Vector
from . import interface
from .diagonal import BoundBlock, DiagonalBlock
from .forms import SplitForm, StandardForm


@dataclass(frozen=True)
class Iterate:
    """`(x, y)`, and the variables in which corrections add up.

    These are `x` and `y` themselves, or `M x` where only the inverse of `M` is known.
    """

    solution: Pair
    sums: Pair


class System:
    """`[lam*M A; B mu*N]` on a backend, for one solve."""

    def __init__(
        self,
        backend: Backend,
        A: Operand,
        B: Operand,
        blocks: Sequence[DiagonalBlock],
        shifts: Sequence[Scalar],
        memo: Memo,
        use_interface: bool | str,
    ):
        self.backend = backend
        self.sizes = A.shape
        self.A, self.B = backend.product(A), backend.product(B)
        self.blocks = [BoundBlock(blocks[i], shifts[i], backend) for i in range(2)]
        # Without M, the user's residual cannot be recovered from a left-preconditioned one.
        # The same solve on the right searches the same space, and minimises that residual.
        self._on_left = [b.left is not None and not b.is_implicit for b in self.blocks]
        if use_interface == "auto":
            use_interface = memo.get("worthwhile", lambda: interface.is_worthwhile(A, B))
        self._sides = memo.get("sides", lambda: interface.find_sides(A, B)) if use_interface else ()
        self._reduction: interface.Reduction | None = None

    def zero(self) -> Iterate:
        zeros = (self.backend.zeros(self.sizes[0]), self.backend.zeros(self.sizes[1]))
        return Iterate(zeros, zeros)

    def guess(self, x: Vector, y: Vector, purpose: str) -> Iterate:
        for block, half in zip(self.blocks, (x, y), strict=True):
            if block.is_implicit and self.backend.norm(half) != 0:
                name = block.block.name
                raise ValueError(f"{name} is needed for {purpose}: give it as well as {name}_solve")
        return Iterate((x, y), (x, y))

    def multiply(self, iterate: Iterate) -> Pair:
        backend, (x, y) = self.backend, iterate.solution
        top, bottom = backend.applied([self.A, self.B], [y, x])
        for block, half, out in zip(self.blocks, iterate.sums, (top, bottom), strict=True):
            if block.shift != 0:
                backend.add(out, block.shift, backend.applied([block.product], [half])[0])
        return top, bottom

    def defect(self, iterate: Iterate, rhs: Pair) -> Pair:
        """The residual, negated."""
        product = self.multiply(iterate)
        for half, given in zip(product, rhs, strict=True):
            self.backend.add(half, -1, given)
        return product

    def norm(self, pair: Sequence[Vector]) -> Scalar:
        return self.backend.hypot(*map(self.backend.norm, pair))

    def advance(self, iterate: Iterate, increment: Pair) -> Iterate:
        """`iterate + increment`, in the storage of the latter."""
        for half, old in zip(increment, iterate.sums, strict=True):
            self.backend.add(half, 1, old)
        # Solving afresh, rather than adding up solves, exposes a noisy solve to the residual.
        solves = [block.solve if block.is_implicit else None for block in self.blocks]
        x, y = self.backend.applied(solves, increment)
        return Iterate((x, y), increment)

    def probe(self, rhs: Pair, accuracy: Scalar) -> dict[int, Vector]:
        """Find out, once, whether the user's solves are too inexact for this relative accuracy.

        Returns the solves of the normalised halves of `rhs` that this took.
        """
        backend, solved = self.backend, {}
        limit = min(backend.eps**0.5, max(10 * accuracy, 1e4 * backend.eps))
        for i, block in enumerate(self.blocks):
            if not block.may_be_inexact or block.shift == 0 or block.is_inexact is not None:
                continue
            norm = backend.norm(rhs[i])
            v = backend.copy(rhs[i]) if norm else self.random(i)
            backend.divide(v, norm or backend.norm(v))
            (z,) = backend.applied([block.solve], [v])
            backend.add(v, -1, backend.applied([block.product], [z])[0])
            if not (error := backend.norm(v)) < float("inf"):
                raise NonFiniteError
            block.is_inexact = bool(error > limit)
            if norm:
                solved[i] = z
        return solved

    def random(self, side: int, seed: int = 1) -> Vector:
        """A vector that is the same every time."""
        values = np.random.default_rng(seed).uniform(-1, 1, self.sizes[side])
        return self.backend.copy(self.backend.load(values, "a probe"))

    @property
    def inexact(self) -> list[str]:
        """The names of the blocks whose solves were found inexact."""
        return [block.block.name for block in self.blocks if block.is_inexact]

    @property
    def has_free_solve(self) -> bool:
        """A block is zero but has a solve, which need not even be linear."""
        return any(block.may_be_inexact and block.shift == 0 for block in self.blocks)

    def split_form(self, rhs: Pair, probes: dict[int, Vector], flexibly: bool) -> SplitForm:
        blocks = self.blocks
        flexible = [flexibly and b.may_be_inexact for b in blocks]
        finish = [None if flexible[i] or b.is_implicit else b.solve for i, b in enumerate(blocks)]

        def lift(solution: Pair) -> Pair:
            x, y = self.backend.applied(finish, solution)
            return x, y

        products = [
            b.product if flexible[i] and b.shift != 0 else None for i, b in enumerate(blocks)
        ]
        return SplitForm(
            self.A,
            self.B,
            blocks[0].shift,
            blocks[1].shift,
            *rhs,
            lift,
            [block.solve for block in blocks],
            products,
            flexible,
            probes,
        )

    def standard_form(self, rhs: Pair) -> StandardForm:
        """The system for a correction. It takes over `rhs`, which has norm one."""
        backend = self.backend
        rights = [
            block.right if on_left else block.solve
            for block, on_left in zip(self.blocks, self._on_left, strict=True)
        ]
        finish = [None if b.is_implicit else f for b, f in zip(self.blocks, rights, strict=True)]
        if self._sides and not any(self._on_left):
            if self._reduction is None:
                self._reduction = interface.Reduction(backend, self._sides, self.blocks)
            return self._reduction.standard_form(rhs, finish)
        lefts = [b.left if on else None for b, on in zip(self.blocks, self._on_left, strict=True)]
        b, c = backend.applied(lefts, rhs)
        gain = self._normalise((b, c)) if any(lefts) else 1

        def lift(solution: Pair) -> Pair:
            x, y = backend.applied(finish, solution)
            if gain != 1:
                backend.divide(x, 1 / gain)
                backend.divide(y, 1 / gain)
            return x, y

        A = self._composed(rights[1], self.A, lefts[0])
        B = self._composed(rights[0], self.B, lefts[1])
        return StandardForm(A, B, self.blocks[0].shift, self.blocks[1].shift, b, c, lift)

    def _normalise(self, pair: Pair) -> Scalar:
        norm = self.norm(pair)
        if not 0 < norm < float("inf"):
            raise NonFiniteError
        for half in pair:
            self.backend.divide(half, norm)
        return norm

    def _composed(self, right: Map | None, block: Map, left: Map | None) -> Map:
        block = block if right is None else self.backend.chain(right, block)
        return block if left is None else self.backend.chain(block, left)

    def fall_back(self, flexibly: bool) -> bool:
        """Switch to a more careful form after a cycle fell short. False if there is none."""
        if any(self._on_left):
            self._on_left = [False, False]
            return True
        suspects = [block for block in self.blocks if flexibly and block.is_inexact is False]
        for block in suspects:
            block.is_inexact = True
        return bool(suspects)
