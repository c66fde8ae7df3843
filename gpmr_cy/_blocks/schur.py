"""A solve that stands for the Schur complement of its block."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import reduce
from numbers import Number
from typing import Any

import numpy as np

from .. import _watch as watch
from .._backends import Backend, Map, Resident
from .._cache import Once
from .._data.functions import Operand
from .._data.matrices import CsrMatrix
from .._factors import WORST_CONDITION, SingularBlockError
from .._transposes import Lineage
from . import lu, multigrid
from .block import Block, Surroundings, alone
from .complement import Complement, diagonal_matrix
from .features import BlockFeatures
from .registry import built_in, check_choice, keywords, register
from .specification import BlockSolve, Cost, Specification

APPROXIMATIONS: dict[str, float] = {"diagonal": 25, "sparse": 20, "commutator": 90}
"""With the iterations that each takes on the problems that it suits."""

_MISMATCHED = 150  # further iterations on the others
_A_PRODUCT = 30  # steps for each multiply-add of a product of sparse matrices
# An enclosed flow makes `S` singular. This share of its diagonal gives it factors; it is below the
# other eigenvalues, yet rounding errors along the null vector stay far smaller than the solution.
_NUDGE = 1e-10
# What multigrid adds to exact solves with `S`, in cycles; an iteration costs as much as several.
_GOOD_CYCLES, _POOR_CYCLES = 40, 400
_FOURTH_ORDER = 0.15  # the positive share from which `S` is a squared operator, and multigrid poor
_CLASSICAL = multigrid.AMG(coarsening="classical")  # for the rough coefficients of `inv(D)`


@register
@dataclass(frozen=True)
class Schur(Specification):
    """The block solve ``"schur"``, with settings: an approximation of the Schur complement.

    As `N_solve` it stands for ``mu*N - B inv(lam*M) A``, and as `M_solve` for its mirror image.
    Below, `D` is the diagonal of `M`, and ``S = N - B inv(D) A``.

    Parameters
    ----------
    approximation : {"auto", "diagonal", "sparse", "commutator"}
        ``"diagonal"`` keeps `N`, and only the diagonal of the other term of `S`; it suits Stokes
        flow and poroelasticity. ``"sparse"`` is `S` itself, for an `M` like a mass matrix.
        ``"commutator"`` has the inverse ``inv(S) (N - B inv(D) M inv(D) A) inv(S)``, for an `M`
        with convection. By default it is chosen from the entries of `M`.
    solve : {"auto", "lu", "amg"}, their settings, or a solve of your own
        How to solve with that matrix. By default, whichever is estimated to take less work.
    """

    approximation: str = "auto"
    _: KW_ONLY
    solve: Any = "auto"

    keyword, is_complement = "schur", True

    def __post_init__(self) -> None:
        check_choice(self.approximation, "approximation", ["auto", *APPROXIMATIONS])
        is_complement = isinstance(self.solve, Specification) and self.solve.is_complement
        if is_complement or isinstance(self.solve, str | Number | None):
            others = (keyword for keyword in keywords() if keyword != self.keyword)
            check_choice(self.solve, "solve", ["auto", *others])

    @property
    def has_unchecked_solve(self) -> bool:
        """Whether its solve is the user's own, and still in the form in which it was given."""
        return not isinstance(self.solve, str | Specification)

    @property
    def part(self) -> Specification | None:
        """The solve with the approximation, unless that is yet to be chosen."""
        if self.has_unchecked_solve:
            raise TypeError("a solve of your own in Schur needs BlockOperator or MatrixSolver")
        return None if self.solve == "auto" else built_in(self.solve, "solve")

    @property
    def operands(self) -> Sequence[Operand]:
        return self.part.operands if self.part else ()

    def transposed(self, conjugate: bool) -> "Schur":
        part = self.part
        return replace(self, solve=part.transposed(conjugate)) if part and part.operands else self

    @property
    def words(self) -> str:
        return "schur" if self.approximation == "auto" else f"{self.approximation} schur"

    def describe(self, *fields: str) -> str:
        words = super().describe(*fields)
        return f"{words} by {self.part.describe()}" if self.part else words

    def cost_of_approximation(self, size: int, products: float, width: float) -> Cost:
        """For the sparse one and the commutator. `S` has about an entry for every two of the
        `products` that make it, and a cut through it is as wide as one through the whole mesh."""
        entries = min(products / 2, size**2)
        ways = lu.mesh_cost(entries, size, width), multigrid.mesh_cost(entries, size)
        setup, solve, _ = min(ways, key=lambda cost: cost.total(APPROXIMATIONS["commutator"]))
        solves = 3 if self.approximation == "commutator" else 1
        return Cost(setup + _A_PRODUCT * products, solves * solve)

    def iterations(self, other: BlockFeatures, likeliest: str, is_zero: bool) -> float:
        """With exact solves for the `other` block. `is_zero` is about its own block."""
        iterations = APPROXIMATIONS[self.approximation]
        if self.approximation != "diagonal" and not is_zero:
            iterations *= 2  # the two terms of `S` may cancel
        is_suited = self.approximation == likeliest and other.has_definite_diagonal
        return iterations if is_suited else iterations + _MISMATCHED

    def build(self, around: Surroundings) -> BlockSolve:
        return SchurSolve(self, around)


class SchurSolve(BlockSolve):
    shows_units = False
    specification: Schur

    def __init__(
        self,
        specification: Schur,
        around: Surroundings,
        original: "tuple[SchurSolve, bool] | None" = None,
    ):
        """A transpose takes the parts of its `original`, which it conjugates or not."""
        super().__init__(specification, around.block)
        self._complement, self._original = Complement(around), original
        self._parts: Once[tuple[BlockSolve, list[Resident]]] = Once()

    @property
    def _approximation(self) -> str:
        chosen = self._original[0]._approximation if self._original else None
        chosen = chosen or self.specification.approximation
        return self._complement.likeliest if chosen == "auto" else chosen

    @property
    def resolved(self) -> Specification:
        solve = self.parts[0].resolved if self._parts.is_built else self.specification.solve
        return Schur(self._approximation, solve=solve)

    @property
    def parts(self) -> tuple[BlockSolve, list[Resident]]:
        """The solve with the approximation, and the products between its two uses, if any."""
        return self._parts.get(self._build)

    def prepare(self) -> None:
        _ = self.parts

    def transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        return SchurSolve(self.specification.transposed(conjugate), around, (self, conjugate))

    def _build(self) -> tuple[BlockSolve, list[Resident]]:
        if self._original:
            (inner, products), conjugate = self._original[0].parts, self._original[1]
            inner = inner.transposed(conjugate, alone(inner.block.transposed(conjugate)))
            inner.prepare()
            return inner, [Resident(X.operand.transposed(conjugate)) for X in products[::-1]]
        complement, kind = self._complement, self._approximation
        with watch.phase("approximating the Schur complement"), np.errstate(all="ignore"):
            S = complement.diagonal() if kind == "diagonal" else complement.sparse()
            inner = self._solve_with(S)
            between = complement.commutator() if kind == "commutator" else []
        return inner, [Resident(CsrMatrix.sharing("the commutator", X)) for X in between]

    def _solve_with(self, S: Any) -> BlockSolve:
        name = f"the Schur approximation for {self.block.name}"
        lineage = self.block.lineage.get(self._approximation, Lineage)
        matrix = CsrMatrix.sharing(name, S, is_canonical=True)
        block = Block(name, self.block.size, matrix, fields=self.block.fields, lineage=lineage)
        part = self.specification.part or _cheapest(block)
        solve = part.build(alone(block))
        if solve.factors and (solve.has_pins or solve.factors.condition > WORST_CONDITION):
            diagonal = np.where(S.diagonal() != 0, S.diagonal(), abs(S) @ np.ones(block.size))
            nudged = CsrMatrix.sharing(name, S + diagonal_matrix(_NUDGE * diagonal))
            solve = part.build(alone(replace(block, matrix=nudged)))
        if solve.factors and solve.factors.try_factors() is None:
            raise SingularBlockError(f"{name} is singular; try another approximation")
        return solve.prepared()

    def inverse(self, backend: Backend) -> Map | None:
        inner, between = self.parts
        solve = inner.inverse(backend)
        if not (solve and between):
            return solve
        return reduce(backend.chain, [solve, *(part.on(backend) for part in between), solve])

    def __str__(self) -> str:
        return f"<Schur, {self._approximation}>"


def _cheapest(block: Block) -> Specification:
    S = BlockFeatures(block)
    is_second_order = S.is_mass_like or S.positive_share < _FOURTH_ORDER
    extra = _GOOD_CYCLES if is_second_order else _POOR_CYCLES
    by_multigrid = multigrid.beats_factors(S, extra)
    if by_multigrid and not S.is_mesh:
        by_multigrid = multigrid.beats_factors(S, extra, lu.analysed_cost(block))
    return _CLASSICAL if by_multigrid else lu.LU()
