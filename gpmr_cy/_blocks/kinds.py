"""The kinds of diagonal block. Each owns what is worked out for it before any solve."""

from abc import ABC, abstractmethod

from .._backends import Backend, Map, Resident
from .._cache import Once
from .._data.functions import Operand
from .._data.matrices import Matrix
from .._data.precision import Precision
from .._factors import Factorised, NaturalSizes
from .._factors.definiteness import is_definite
from .._factors.pins import idle_unknowns, with_pins
from .._types import Real
from .bound import BoundSolve, Defining, Exact, Unchecked
from .given import GivenBlock

_LEAST_ACCURACY = 1e-4  # of a solve with the factors; with less, they are the likely fault


class BlockSolve(ABC):
    """`M` or `N` and the way to solve with it, for all backends, shifts and right-hand sides."""

    def __init__(self, given: GivenBlock):
        self.given = given
        self.name, self.matrix, self.is_zero = given.name, given.matrix, given.is_zero
        self.resident = None if given.matrix is None else Resident(given.matrix)
        self._definite: Once[bool] = Once()

    @abstractmethod
    def bind(self, backend: Backend) -> BoundSolve:
        """The solve, with scratch space for one right-hand side at a time."""

    @abstractmethod
    def __str__(self) -> str:
        """A few words for the operator's `repr`."""

    @property
    def precision(self) -> Precision:
        return self.given.precision

    def product(self, backend: Backend) -> Map | None:
        """The block, to apply to the variables in which iterates add up. None is the identity."""
        return None if self.resident is None else self.resident.on(backend)

    def recovery(self, backend: Backend) -> Map | None:
        """What turns those variables into the unknowns, unless the shift is zero."""
        return None

    @property
    def can_multiply(self) -> bool:
        """Whether its product with any given vector is known."""
        return True

    @property
    def pending(self) -> Factorised | None:
        """What it has yet to factorise."""
        return None

    def check(self) -> None:
        """Raise if there is no solve in double precision."""
        return None

    @property
    def may_mix_units(self) -> bool:
        """Whether `natural_sizes` could find something, once it is prepared."""
        return False

    def natural_sizes(self) -> NaturalSizes | None:
        """The relative sizes of its unknowns, if they are in different units."""
        return None

    def diagnosis(self, eps: Real) -> str | None:
        """A remedy, if this block would explain why a solve stagnated."""
        return None

    def is_indefinite(self) -> bool:
        """Whether the entries, which must be Hermitian, prove it not to be definite."""
        matrix = self.matrix
        if self.is_zero or not isinstance(matrix, Matrix) or not matrix.shape[0]:
            return False
        return not self._definite.get(lambda: is_definite(matrix.to_scipy()))


class Identity(BlockSolve):
    """An absent block, or a zero one: neither is preconditioned."""

    def bind(self, backend: Backend) -> BoundSolve:
        return Exact(self.name, None)

    def __str__(self) -> str:
        return "0" if self.is_zero else "I"


class Factors(BlockSolve):
    """The factors are of the block itself, or of a stand-in with pins, if the system is singular
    by its pattern. Either way they count as exact."""

    def __init__(self, given: GivenBlock, factorised: Factorised, has_pins: bool = False):
        super().__init__(given)
        self.factorised, self.has_pins = factorised, has_pins

    @property
    def may_mix_units(self) -> bool:
        return self.factorised.may_mix_units

    def natural_sizes(self) -> NaturalSizes | None:
        return self.factorised.natural_sizes()

    def bind(self, backend: Backend) -> BoundSolve:
        with backend.team.together():
            if self.factorised.shape[0]:
                solve: Map | None = backend.inverse(self.factorised)
            else:  # this rank has no rows of it
                solve = self.product(backend)
        return Exact(self.name, solve)

    def __str__(self) -> str:
        if not self.factorised.is_ready:
            return "<not yet factorised>"
        lu = self.factorised.try_factors()
        return f"<LU, {lu.strategy}>" if lu else "<singular in double>"

    @property
    def pending(self) -> Factorised | None:
        return None if self.factorised.is_ready or not self.factorised.shape[0] else self.factorised

    def check(self) -> None:
        if self.factorised.shape[0]:
            self.factorised.factors()

    def diagnosis(self, eps: Real) -> str | None:
        if not self.factorised.shape[0] or self.factorised.condition * eps <= _LEAST_ACCURACY:
            return None
        return (
            f"{self.name} is nearly singular: give {self.name}_solve, a solve with a "
            "nonsingular approximation of it, or split the system differently"
        )


class _OwnSolve(BlockSolve):
    def __init__(self, given: GivenBlock, right: Operand):
        super().__init__(given)
        self._left = None if given.left is None else Resident(given.left)
        self._right = Resident(right)

    def _maps(self, backend: Backend) -> tuple[Map, tuple[Map, Map] | None]:
        right = self._right.on(backend)
        if self._left is None:
            return right, None
        left = self._left.on(backend)
        return backend.chain(left, right), (left, right)

    def __str__(self) -> str:
        return "<own solve>"


class SolveAndMatrix(_OwnSolve):
    """The user's solve, which may be inexact."""

    def bind(self, backend: Backend) -> BoundSolve:
        product = self.product(backend)
        assert product is not None
        return Unchecked(self.name, *self._maps(backend), product=product)


class SolveAlone(_OwnSolve):
    """The user's solve defines the block."""

    def bind(self, backend: Backend) -> BoundSolve:
        return Defining(self.name, *self._maps(backend))

    def recovery(self, backend: Backend) -> Map:
        return self._maps(backend)[0]

    @property
    def can_multiply(self) -> bool:
        return False


def block_solve(given: GivenBlock, couplings: tuple[Operand, Operand]) -> BlockSolve:
    """`couplings` are the blocks beside it and above or below it."""
    if given.right is not None:
        return (SolveAlone if given.matrix is None else SolveAndMatrix)(given, given.right)
    if not isinstance(matrix := given.matrix, Matrix) or given.is_zero:
        return Identity(given)
    incoming, outgoing = couplings
    if isinstance(incoming, Matrix) and isinstance(outgoing, Matrix):
        idle = idle_unknowns(matrix, incoming, outgoing)
        if len(idle):
            return Factors(given, Factorised(with_pins(matrix, idle, idle)), has_pins=True)
    return Factors(given, Factorised(matrix))
