"""The kinds of diagonal block. Each owns what is worked out for it before any solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from .._backends import Backend, Map, Resident
from .._cache import Once
from .._data.matrices import Matrix
from .._data.precision import Precision
from .._factors import Factorised, NaturalSizes
from .._factors.definiteness import is_definite
from .._factors.natural_sizes import may_mix_units, natural_sizes
from .._factors.pseudo_inverse import PseudoInverse
from .._transposes import Transposes
from .._types import Array, Real
from .bound import Accuracy, BoundSolve
from .complement import Surroundings
from .given import GivenBlock

_LEAST_ACCURACY = 1e-4  # of a solve with the factors; with less, they are the likely fault


class BlockSolve(ABC):
    """`M` or `N` and the way to solve with it, for all backends, shifts and right-hand sides."""

    has_solve = True

    def __init__(self, given: GivenBlock):
        self.given = given
        self.name, self.matrix, self.is_zero = given.name, given.matrix, given.is_zero
        self.resident = given.resident
        self._definite: Once[bool] = Once()
        self._transposes: Transposes[BlockSolve] = Transposes()

    @abstractmethod
    def bind(self, backend: Backend) -> BoundSolve:
        """The solve, with scratch space for one right-hand side at a time."""

    @abstractmethod
    def __str__(self) -> str:
        """A few words for the operator's `repr`."""

    def transposed(self, conjugate: bool, around: Surroundings) -> "BlockSolve":
        """It shares what it can. `around` is the rest of the transposed system."""
        build = partial(self._transposed, conjugate)
        return self._transposes.get(self, conjugate, build, lambda built: built._transposes)

    def _transposed(self, conjugate: bool) -> "BlockSolve":
        return type(self)(self.given.transposed(conjugate))

    @property
    def words(self) -> str | None:
        """What solves with it, for `Result.strategy`; None if nothing does."""
        return None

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

    @property
    def condition(self) -> float:
        """A lower bound on that of the equilibrated block, if it has factors to tell."""
        return 1

    def prepare(self) -> None:
        """Work out whatever else it needs, once `pending` has been dealt with."""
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

    def response(self) -> Array | None:
        """The solve of a random vector of the size of the rows, from which those sizes come."""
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

    has_solve = False

    def bind(self, backend: Backend) -> BoundSolve:
        return BoundSolve(self.name, Accuracy.EXACT, None)

    def __str__(self) -> str:
        return "0" if self.is_zero else "I"


class Factors(BlockSolve):
    """The factors are of the block itself, or of a stand-in with pins, if the system is singular
    by its pattern. Either way they count as exact."""

    def __init__(self, given: GivenBlock, factorised: Factorised, has_pins: bool = False):
        super().__init__(given)
        self.factorised, self.has_pins = factorised, has_pins

    def _transposed(self, conjugate: bool) -> BlockSolve:
        given = self.given.transposed(conjugate)
        same = given.matrix if isinstance(given.matrix, Matrix) and not self.has_pins else None
        return Factors(given, self.factorised.transposed(conjugate, same), self.has_pins)

    @property
    def words(self) -> str | None:
        return "lu" if self.factorised.shape[0] else None

    def response(self) -> Array | None:
        lu = self.factorised.try_factors() if self.factorised.shape[0] else None
        return lu.response if lu else None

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
        return BoundSolve(self.name, Accuracy.EXACT, solve)

    def __str__(self) -> str:
        if not self.factorised.is_ready:
            return "<not yet factorised>"
        lu = self.factorised.try_factors()
        return f"<LU, {lu.strategy}>" if lu else "<singular in double>"

    @property
    def pending(self) -> Factorised | None:
        return None if self.factorised.is_ready or not self.factorised.shape[0] else self.factorised

    @property
    def condition(self) -> float:
        return self.factorised.condition if self.factorised.shape[0] else 1

    def check(self) -> None:
        if self.factorised.shape[0]:
            self.factorised.factors()

    def diagnosis(self, eps: Real) -> str | None:
        if self.condition * eps <= _LEAST_ACCURACY:
            return None
        return (
            f"{self.name} is nearly singular: give {self.name}_solve, a solve with a "
            "nonsingular approximation of it, or split the system differently"
        )


class _OwnSolve(BlockSolve):
    def __init__(self, given: GivenBlock):
        super().__init__(given)
        assert given.right is not None
        self._left = None if given.left is None else Resident(given.left)
        self._right = Resident(given.right)

    def _maps(self, backend: Backend) -> tuple[Map, tuple[Map, Map] | None]:
        right = self._right.on(backend)
        if self._left is None:
            return right, None
        left = self._left.on(backend)
        return backend.chain(left, right), (left, right)

    def __str__(self) -> str:
        return "<own solve>"

    @property
    def words(self) -> str:
        is_ours = isinstance(getattr(self.given.right, "source", None), PseudoInverse)
        return "pseudo-inverse" if is_ours else "own solve"


class SolveAndMatrix(_OwnSolve):
    """The user's solve, which may be inexact."""

    def bind(self, backend: Backend) -> BoundSolve:
        product = self.product(backend)
        assert product is not None
        solve, pair = self._maps(backend)
        return BoundSolve(self.name, Accuracy.UNCHECKED, solve, product, pair, is_built_in=False)


class SolveAlone(_OwnSolve):
    """The user's solve defines the block."""

    def bind(self, backend: Backend) -> BoundSolve:
        solve, pair = self._maps(backend)
        return BoundSolve(self.name, Accuracy.DEFINING, solve, None, pair, is_built_in=False)

    def recovery(self, backend: Backend) -> Map:
        return self._maps(backend)[0]

    @property
    def can_multiply(self) -> bool:
        return False


class ByResponse(BlockSolve):
    """A block with entries and without factors, whose units show in its `response`."""

    def __init__(self, given: GivenBlock):
        super().__init__(given)
        self._sizes: Once[NaturalSizes | None] = Once()

    def natural_sizes(self) -> NaturalSizes | None:
        return self._sizes.get(self._find_sizes)

    def _find_sizes(self) -> NaturalSizes | None:
        if self.given.traits.has_one_unit:
            return None
        terms = abs(self.given.traits.matrix)
        try:
            response = self.response() if may_mix_units(terms.data, terms.indptr) else None
        except MemoryError:  # the solve will go on by a plan that does without this one
            return None
        return None if response is None else natural_sizes(terms, response)

    @property
    def may_mix_units(self) -> bool:
        return True


class Regrouped(ByResponse):
    """Its unknowns are solved for in the blocks of another split."""

    def __init__(self, given: GivenBlock, response: Callable[[], Array | None] | None = None):
        super().__init__(given)
        self._response = response

    def response(self) -> Array | None:
        return self._response() if self._response else None

    def natural_sizes(self) -> NaturalSizes | None:
        sizes = super().natural_sizes()
        self._response = None  # it holds on to the whole search for a split
        return sizes

    def bind(self, backend: Backend) -> BoundSolve:
        return BoundSolve(self.name, Accuracy.EXACT, None)

    def __str__(self) -> str:
        return "<regrouped>"
