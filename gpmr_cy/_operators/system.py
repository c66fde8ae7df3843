"""A set-up bound to a backend: products, true residuals, and the maps that a cycle needs."""

import copy
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

from .._backends import Backend, DefectRows, PendingDefect
from .._blocks import BlockSolve, BoundSolve, Identity
from .._cache import Cache, lazy
from .._factors import NaturalSizes
from .._types import Pair, Real, Scalar, Vector
from .couplings import Side
from .interface import Reduction
from .rows import BlockRows
from .setup import Setup

Units: TypeAlias = Callable[[int], NaturalSizes | None]
"""Gives the relative sizes of the unknowns of one half, if they are in different units."""


class Iterate(NamedTuple):
    """`(x, y)`, and the variables in which corrections add up.

    These are `x` and `y` themselves, or `M x` where only the inverse of `M` is known.
    """

    solution: Pair
    sums: Pair
    is_zero: bool = False


class Values(NamedTuple):
    """Equal for systems with the same matrix and solves. It keeps none of them alive."""

    couplings: object
    blocks: tuple[object, ...]
    shifts: tuple[Scalar, Scalar]


class Componentwise(NamedTuple):
    """Norms over the rows of one half, with `s = |K| |z| + |d|`."""

    residual: float
    errors: float
    """Of `r / s`."""
    loads: float
    """Of `d / s`."""
    sizes: float
    """Of `s`."""


class System:
    """`[lam*M A; B mu*N]` on a backend, for all the columns of one call.

    Its maps have scratch space, so threads do not share it. `units` replaces what the set-up's own
    solves would tell, where a plan does without them.
    """

    def __init__(
        self,
        setup: Setup,
        backend: Backend,
        interface: bool | str = False,
        units: Units | None = None,
    ):
        if setup.is_distributed and interface is True:
            raise ValueError("interface=True is not available across MPI ranks")
        self.backend, self.sizes, self._interface = backend, setup.sizes, interface
        self.units, self._has_row_sizes = units, False
        is_thin = interface == "auto" and not setup.is_distributed and setup.couplings.is_thin
        self._has_interface = is_thin or (interface != "auto" and bool(interface))
        if interface is True:
            setup.couplings.sides()  # it refuses operators
        with backend.team.together():
            self.A, self.B = (product.on(backend) for product in setup.couplings.products)
            self.products = [solve.product(backend) for solve in setup.solves]
        self.rows = BlockRows(setup, backend, (self.A, self.B), self.products)
        self._solves: Cache[BlockSolve, BoundSolve] = Cache()
        self._reductions: Cache[tuple[BlockSolve, BlockSolve], Reduction] = Cache()
        self._take_shifts(setup)

    @property
    def sides(self) -> tuple[Side, Side] | None:
        """Those of the interface, if the iteration is to run there."""
        return self.setup.couplings.sides() if self._has_interface else None

    @lazy
    def lengths(self) -> list[int]:
        """Of the halves, over all processes."""
        return list(map(sum, zip(*self.backend.team.gathered(self.sizes), strict=True)))

    def measure_rows(self) -> None:
        """Ahead of its first solve."""
        if not self._has_row_sizes:
            self.setup.measure_rows()
            self._has_row_sizes = True

    def _take_shifts(self, setup: Setup) -> None:
        self.setup, backend = setup, self.backend
        self.findings: dict[object, Any] = {}
        """What the layers above have worked out for it, and holds for any right-hand side."""
        self._defect_rows: list[DefectRows | None] | None = None
        with backend.team.together():
            self.shifts = self._shift(setup.shifts[0], "lam"), self._shift(setup.shifts[1], "mu")
            self.recoveries = [
                solve.inverse(backend) if solve.block.is_implicit and shift != 0 else None
                for solve, shift in zip(setup.solves, self.shifts, strict=True)
            ]
            """For a block that is known only by its solve, what turns `M x` into `x`."""

    def _shift(self, value: Any, name: str) -> Scalar:
        shift = self.backend.scalar(value)
        if shift not in (0, 1):
            self.backend.small([shift], name)  # refuses what the precision cannot hold
        return shift

    def shifted(self, setup: Setup) -> Self:
        """The system of a set-up with the same blocks and couplings, on the same maps."""
        other = copy.copy(self)
        other._take_shifts(setup)
        return other

    @property
    def values(self) -> Values:
        blocks = tuple(map(weakref.ref, self.setup.solves))
        return Values(weakref.ref(self.setup.couplings), blocks, self.shifts)

    def sibling(self, setup: Setup) -> "System":
        """That of a set-up with other solves or another split, on the same terms."""
        if setup is self.setup:
            return self
        if setup.couplings is not self.setup.couplings or setup.blocks != self.setup.blocks:
            return System(setup, self.backend, self._interface)
        other = self.shifted(setup)
        other.units = None
        return other

    def solve(self, side: int) -> BoundSolve:
        """A product needs no factors, so they are not asked for until now."""
        built = self.setup.solves[side]
        solve = self._solves.get(built, lambda: built.bind(self.backend))
        return solve.at_zero_shift() if self.shifts[side] == 0 else solve

    def natural_sizes(self, side: int) -> NaturalSizes | None:
        return (self.units or self.setup.natural_sizes)(side)

    def bare_sides(self) -> list[int]:
        """The sides whose block is zero and has no solve."""
        parts = self.setup.specification.parts
        return [side for side in range(2) if self.shifts[side] == 0 and parts[side] == Identity()]

    @property
    def is_bare(self) -> bool:
        """Whether one of those has unknowns, on any process."""
        return any(self.backend.team.gathered(any(self.sizes[side] for side in self.bare_sides())))

    def reduction(self) -> Reduction | None:
        """The interface, if the iteration is to run there."""
        if (sides := self.sides) is None:
            return None
        solves = [self.solve(side) for side in range(2)]
        return self._reductions.get(
            self.setup.solves, lambda: Reduction(self.backend, sides, solves)
        )

    def zero(self) -> Iterate:
        zeros = self.backend.zeros(self.sizes[0]), self.backend.zeros(self.sizes[1])
        return Iterate(zeros, zeros, is_zero=True)

    @lazy
    def origin(self) -> Iterate:
        """A zero that all the columns share, and so must not be written to."""
        return self.zero()

    def guess(self, x: Vector, y: Vector, purpose: str) -> Iterate:
        for block, recovery, half in zip(self.setup.blocks, self.recoveries, (x, y), strict=True):
            if recovery and self.backend.norm(half) != 0:
                name = block.name
                raise ValueError(f"{name} is needed for {purpose}: give it as well as {name}_solve")
        pairs = zip((x, y), self.recoveries, strict=True)
        Mx, Ny = (self.backend.zeros(len(half)) if recovery else half for half, recovery in pairs)
        return Iterate((x, y), (Mx, Ny))

    def multiply(self, iterate: Iterate) -> Pair:
        return self.multiply_all([iterate])[0]

    def multiply_all(self, iterates: Sequence[Iterate]) -> list[Pair]:
        backend = self.backend
        totals = backend.applied_to_all([self.A, self.B], [z.solution[::-1] for z in iterates])
        for side, shift in enumerate(self.shifts):
            if shift != 0:
                halves = [[iterate.sums[side]] for iterate in iterates]
                products = backend.applied_to_all([self.products[side]], halves)
                for total, (product,) in zip(totals, products, strict=True):
                    backend.add(total[side], shift, product)
        return [(top, bottom) for top, bottom in totals]

    def defect(self, iterate: Iterate, rhs: Pair) -> Pair:
        """The residual, negated."""
        return self.defects([iterate], [rhs])[0]

    def defects(self, iterates: Sequence[Iterate], rhs: Sequence[Pair]) -> list[Pair]:
        backend = self.backend
        if self._has_interface and self.shifts == (1, 1) and all(self.products):  # in fewer passes
            sums = [iterate.sums for iterate in iterates]
            products = [(x, y) for x, y in backend.applied_to_all(self.products, sums)]
            for iterate, (x, y) in zip(iterates, products, strict=True):
                self.A.add_to(backend, iterate.solution[1], x, x)
                self.B.add_to(backend, iterate.solution[0], y, y)
        else:
            products = self.multiply_all(iterates)
        for product, pair in zip(products, rhs, strict=True):
            for half, given in zip(product, pair, strict=True):
                backend.add(half, -1, given)
        return products

    def pending_defect(self, iterate: Iterate, rhs: Pair) -> Sequence[PendingDefect] | None:
        """The halves of `defect`, if the backend can compute each as it is judged."""
        if (rows := self._defect_rows) is None:
            rows = self._defect_rows = [
                self.backend.defect_rows(coupling, shift, block)
                for coupling, shift, block in zip(
                    (self.A, self.B), self.shifts, self.products, strict=True
                )
            ]
        (top, bottom), (x, y), (Mx, Ny) = rows, iterate.solution, iterate.sums
        return (top(y, Mx, rhs[0]), bottom(x, Ny, rhs[1])) if top and bottom else None

    def componentwise(
        self, iterates: Sequence[Iterate], rhs: Sequence[Pair]
    ) -> Sequence[Sequence[Componentwise] | None]:
        """The halves of each residual, if the backend can judge them in one pass."""
        halves = []
        for side, coupling in enumerate((self.A, self.B)):
            terms = [(coupling, [z.solution[1 - side] for z in iterates])]
            if self.shifts[side] != 0 and self.sizes[side]:
                if self.shifts[side] != 1 or (block := self.products[side]) is None:
                    return [None] * len(rhs)
                terms.append((block, [z.solution[side] for z in iterates]))
            if (norms := self.backend.componentwise(terms, [pair[side] for pair in rhs])) is None:
                return [None] * len(rhs)
            halves.append([Componentwise(*own) for own in norms])
        return list(zip(*halves, strict=True))

    def norm(self, pair: Sequence[Vector]) -> Real:
        return self.backend.hypot(self.backend.norm(pair[0]), self.backend.norm(pair[1]))

    def advance(self, iterate: Iterate, increment: Pair) -> Iterate:
        """`iterate + increment`, in the storage of the latter."""
        for half, old in () if iterate.is_zero else zip(increment, iterate.sums, strict=True):
            self.backend.add(half, 1, old)
        # Solving afresh, rather than adding up solves, exposes a noisy solve to the residual.
        x, y = (
            self.backend.applied(self.recoveries, increment) if any(self.recoveries) else increment
        )
        return Iterate((x, y), increment)
