"""A solve that stands for the Schur complement of its block."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Number
from typing import Any

from .._data.functions import Function, Operand, checked_operand
from .._data.matrices import Matrix
from .._foreign import is_petsc
from . import lu, multigrid
from .block import Block, Surroundings
from .features import BlockFeatures
from .registry import built_in, check_choice, keywords, register
from .schur_solve import SchurSolve
from .specification import BlockSolve, Cost, Specification

APPROXIMATIONS: dict[str, float] = {
    "diagonal": 25,
    "sparse": 20,
    "commutator": 90,
    "additive": 30,
    "square": 20,
    "augmented": 25,
    "gauge": 25,
}
"""With the iterations that each takes on the problems that it suits."""
GENERAL = "diagonal", "sparse", "commutator"
"""Those that can be built for any blocks."""
PRODUCTS = "sparse", "commutator", "additive", "gauge"
"""Those that solve with a product of the couplings."""
AUGMENTING = "augmented", "gauge"
"""Those that add a term to the other block."""

_MISMATCHED = 150  # further iterations on the others
_A_PRODUCT = 30  # steps for each multiply-add of a product of sparse matrices


class OnRanks:
    """A given approximation whose rows are spread over ranks."""

    def __init__(self, matrix: Any):
        self.matrix = matrix


@register
@dataclass(frozen=True)
class Schur(Specification):
    """The block solve ``"schur"``, with settings: an approximation of the Schur complement.

    As `N_solve` it stands for ``mu*N - B inv(lam*M) A``, and as `M_solve` for its mirror image.
    Below, `D` is the diagonal of `M`, and ``S = N - B inv(D) A``.

    Parameters
    ----------
    approximation : str or matrix
        ``"diagonal"`` keeps `N`, and only the diagonal of the other term of `S`; it suits Stokes
        flow and poroelasticity. ``"sparse"`` is `S` itself, for an `M` like a mass matrix.
        ``"commutator"`` has the inverse ``inv(S) (N - B inv(D) M inv(D) A) inv(S)``, for an `M`
        with convection. ``"additive"`` adds the inverses of the first two, for viscous flow with a
        mass term, as in a time step or a porous bed. ``"square"`` is
        ``(N - B / a) inv(M) (M + a A)``, for two fields on one mesh, as in phase fields and
        control. ``"augmented"`` is for an `M` that only its constraints make regular, as with ties
        and contact, and ``"gauge"`` for a curl-curl operator; both add a term to the matrix for
        which the other solve is built. By default, ``"auto"``, it is chosen from the entries.
        A matrix is your own approximation, such as a pressure mass matrix, of any scale and sign.
    solve : {"auto", "lu", "amg"}, their settings, or a solve of your own
        How to solve with that matrix. By default, whichever is estimated to take less work.
    """

    approximation: Any = "auto"
    _: KW_ONLY
    solve: Any = "auto"

    keyword, is_complement, depends_on_system = "schur", True, True

    def __post_init__(self) -> None:
        if isinstance(self.approximation, str | Number | None):
            check_choice(self.approximation, "approximation", ["auto", *APPROXIMATIONS])
        elif is_petsc(self.approximation, "Mat"):
            object.__setattr__(self, "approximation", OnRanks(self.approximation))
        elif not isinstance(self.approximation, OnRanks):
            matrix = checked_operand(self.approximation, "the Schur approximation", False)
            if isinstance(matrix, Function):
                raise TypeError(
                    "the Schur approximation must be a matrix; give the inverse of an operator "
                    "as the solve itself"
                )
            object.__setattr__(self, "approximation", matrix)
        is_complement = isinstance(self.solve, Specification) and self.solve.is_complement
        if is_complement or isinstance(self.solve, str | Number | None):
            others = (keyword for keyword in keywords() if keyword != self.keyword)
            check_choice(self.solve, "solve", ["auto", *others])

    def check(self, block: Block) -> None:
        if isinstance(self.approximation, OnRanks):
            raise TypeError("a PETSc matrix as the Schur approximation needs one as the system too")
        if not isinstance(given := self.approximation, Matrix):
            return super().check(block)
        if given.shape != (shape := (block.size, block.size)):
            raise ValueError(
                f"the Schur approximation must have shape {shape} to match {block.name}, "
                f"but has shape {given.shape}"
            )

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
        part, given = self.part, self.approximation
        solve = part.transposed(conjugate) if part and part.operands else self.solve
        given = given.transposed(conjugate) if isinstance(given, Matrix) else given
        return replace(self, approximation=given, solve=solve)

    @property
    def words(self) -> str:
        if not isinstance(self.approximation, str):
            return "given schur"
        return "schur" if self.approximation == "auto" else f"{self.approximation} schur"

    def describe(self, *fields: str) -> str:
        words = super().describe(*fields)
        return f"{words} by {self.part.describe()}" if self.part else words

    def cost_of_approximation(self, size: int, products: float, width: float) -> Cost:
        """For one that is made of a product. `S` has about an entry for every two of the
        `products` that make it, and a cut through it is as wide as one through the whole mesh."""
        entries = min(products / 2, size**2)
        ways = lu.mesh_cost(entries, size, width), multigrid.mesh_cost(entries, size)
        setup, solve, _ = min(ways, key=lambda cost: cost.total(APPROXIMATIONS["commutator"]))
        solves = 3 if self.approximation == "commutator" else 1
        return Cost(setup + _A_PRODUCT * products, solves * solve)

    def iterations(self, other: BlockFeatures, likeliest: str, is_zero: bool) -> float:
        """With exact solves for the `other` block. `is_zero` is about its own block."""
        if not isinstance(self.approximation, str):
            return APPROXIMATIONS["diagonal"]
        iterations = APPROXIMATIONS[self.approximation]
        if self.approximation in ("sparse", "commutator") and not is_zero:
            iterations *= 2  # the two terms of `S` may cancel
        is_suited = self.approximation == likeliest and other.has_definite_diagonal
        return iterations if is_suited else iterations + _MISMATCHED

    def build(self, around: Surroundings) -> BlockSolve:
        return SchurSolve(self, around)
