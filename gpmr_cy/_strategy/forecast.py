"""What each way of solving a system would cost, from its structure alone.

The counts of iterations are what such a plan usually takes to gain eight digits. They only order
the plans: the course measures the true rate, and moves on if it disappoints.
"""

from .._blocks import Complement, Factors, costs
from .._blocks.costs import Cost
from .._cache import lazy
from .._data import numbers
from .._data.matrices import CsrMatrix, Matrix
from .._multigrid import VECTORIAL, Traits
from .._operators.setup import Setup
from .._solver.course import Forecast

_STEP = 1e5  # the work of an iteration that does not depend on the size
_AN_ENTRY, _AN_UNKNOWN, _A_BASIS_ENTRY = 1.5, 20, 1.2  # and what does
_PLANNING = 1e7  # likewise for making any plan, which keeps a tiny system from changing its own
_SPLITTING = 2e7  # and besides that, for a bisection
_A_PRODUCT = 30  # for each multiply-add of a product of sparse matrices
_INTERFACE_SHARE = 0.1  # of a whole iteration, for one on the interface
_SHALLOW = 4  # levels: a block with so few is nearly diagonal, and tells nothing of the mesh
_WEAK = 0.05  # up to this strength of the coupling, its Schur complement is as good as a block
_MISMATCHED = 150  # iterations for an approximation that is not the likeliest
_HOPELESS = 1000
_UNCOUPLED, _COUPLED = 10, 60  # for exact blocks: at least; and more for a strength of one
_ON_A_CUT = 60
_CUT = 0.2  # couplings with a smaller share of the entries are those of a cut
_ITERATIONS: dict[str, float] = {"diagonal": 25, "sparse": 20, "commutator": 90}


class Forecaster:
    def __init__(self, setup: Setup):
        self.setup, self.size = setup, sum(setup.sizes)
        parts = setup.couplings.A, setup.couplings.B, *(block.matrix for block in setup.blocks)
        self.counts = list(map(_entries, parts))
        self.coupling_entries, self.entries = sum(self.counts[:2]), sum(self.counts)

    def is_solved(self, side: int) -> bool:
        """Whether the block is a matrix that takes part in the system."""
        has_entries = self.setup.blocks[side].matrix is not None and self.setup.sizes[side] > 0
        return has_entries and not numbers.is_zero(self.setup.shifts[side])

    @lazy
    def is_cut(self) -> bool:
        """Whether the halves are those of a cut through a graph, and not two fields."""
        is_even = 2 * min(self.setup.sizes) > max(self.setup.sizes)
        is_slight = is_even and self.coupling_entries < _CUT * self.entries
        # But two fields on one grid may be coupled by just an entry a row.
        is_slight &= not self.size <= self.coupling_entries < 1.1 * self.size
        has_both = self.is_solved(0) and self.is_solved(1)
        return has_both and (is_slight or self.setup.couplings.is_thin)

    def traits(self, side: int) -> Traits:
        return self.setup.blocks[side].given.traits

    @lazy
    def leading(self) -> int:
        """The side to eliminate: the nonzero one, that with a sound diagonal, or the larger."""

        def merit(side: int) -> tuple[bool, bool, int]:
            is_sound = not self.is_solved(side) or self.traits(side).has_definite_diagonal
            is_nonzero = self.setup.sizes[side] > 0 and not numbers.is_zero(self.setup.shifts[side])
            return is_nonzero, is_sound, self.setup.sizes[side]

        return max(range(2), key=merit)

    @lazy
    def complement(self) -> Complement | None:
        side = 1 - self.leading
        if 0 in self.setup.sizes or (around := self.setup.surroundings(side)).obstacle():
            return None
        return Complement(self.setup.blocks[side].given, around)

    @property
    def is_weakly_coupled(self) -> bool:
        return self.complement is None or self.complement.strength < _WEAK

    @lazy
    def whole(self) -> Traits:
        is_one_block = 0 in self.setup.sizes and self.is_solved(self.leading)
        if is_one_block and self.setup.shifts[self.leading] == 1:
            return self.traits(self.leading)
        return Traits(self.setup.assembled())

    @lazy
    def _width(self) -> float:
        """Of a cut across the whole mesh."""
        is_mesh = self.is_solved(self.leading) and not self.traits(self.leading).is_network
        depth = self.traits(self.leading).depth if is_mesh else 0
        if self.setup.couplings.is_thin or depth < _SHALLOW:
            return float(self.whole.widths.max())
        return self.size / depth

    def _with(self, solves: list[Cost], iterations: float, share: float = 1) -> Forecast:
        """`share` is that of the unknowns which an iteration touches."""
        setup, solve = map(sum, zip(*solves, strict=True))
        step = _STEP + share * (solve + _AN_ENTRY * self.entries + _AN_UNKNOWN * self.size)
        growth = share * _A_BASIS_ENTRY * self.size / 2
        return Forecast(lambda k: _PLANNING + setup + k * (step + k * growth), iterations)

    def _block(self, side: int, by_multigrid: bool) -> Cost:
        if not self.is_solved(side):
            return costs.FREE
        if by_multigrid:
            return costs.of_multigrid(self.traits(side))
        cost, block = costs.of_factors(self.traits(side)), self.setup.blocks[side]
        return Cost(0, cost.solve) if isinstance(block, Factors) and not block.pending else cost

    def blocks(self, by_multigrid: tuple[bool, bool]) -> Forecast:
        """For solves with `M` and `N` themselves."""
        solves, complement = list(map(self._block, range(2), by_multigrid)), self.complement
        if self.setup.couplings.is_thin and complement and not complement.is_zero:
            if any(by_multigrid):  # no coarse level reaches across the cut
                return self._with(solves, _MISMATCHED)
            return self._with(solves, _ON_A_CUT, _INTERFACE_SHARE)
        strength = complement.strength if complement else 0
        iterations = min(_UNCOUPLED + _COUPLED * strength**0.5, _HOPELESS)
        extra = [_extra_cycles(self.traits(side)) for side in range(2) if by_multigrid[side]]
        return self._with(solves, iterations + max(extra, default=0))

    def schur(self, by_multigrid: bool, approximation: str) -> Forecast:
        complement = self.complement
        assert complement is not None
        first, iterations = complement.first, _ITERATIONS[approximation]
        if approximation != "diagonal" and not complement.is_zero:
            iterations *= 2  # the two terms of `S` may cancel
        if approximation != complement.likeliest() or not first.has_definite_diagonal:
            iterations += _MISMATCHED
        if by_multigrid:
            iterations += _extra_cycles(first) / 2
        own = self._approximation(complement, approximation)
        return self._with([self._block(self.leading, by_multigrid), own], iterations)

    def _approximation(self, complement: Complement, kind: str) -> Cost:
        """The diagonal one has the pattern of `N`. The sparse one has about an entry for every two
        products, and its cut is as wide as that of the whole mesh."""
        side = 1 - self.leading
        if kind == "diagonal":
            cycles = self.is_solved(side) and costs.favours_multigrid(self.traits(side))
            return self._block(side, cycles)
        size = self.setup.sizes[side]
        entries = min(complement.products / 2, size**2)
        ways = (
            costs.of_mesh_factors(entries, size, self._width),
            costs.of_mesh_multigrid(entries, size),
        )
        setup, solve = min(ways, key=lambda cost: cost.total(_ITERATIONS["commutator"]))
        return Cost(
            setup + _A_PRODUCT * complement.products, solve * (3 if kind == "commutator" else 1)
        )

    def bisection(self) -> Forecast:
        cost = costs.of_mesh_factors(self.entries, self.size, self._width)
        return self._with([Cost(cost.setup + _SPLITTING, cost.solve)], _ON_A_CUT, _INTERFACE_SHARE)

    def whole_multigrid(self) -> Forecast:
        return self._with([costs.of_multigrid(self.whole)], _UNCOUPLED + _extra_cycles(self.whole))


def _extra_cycles(block: Traits) -> float:
    if block.is_mass_like:
        return 0
    if not block.suits_multigrid:
        return 2 * _MISMATCHED
    return costs.EXTRA_CYCLES * (1 if block.positive_share > VECTORIAL else 0.5)


def _entries(block: object) -> int:
    if not isinstance(block, Matrix):
        return 0
    return block.values.size if isinstance(block, CsrMatrix) else int((block.values != 0).sum())
