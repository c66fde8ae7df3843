"""Plans that permute the matrix into halves of their own, with any solves for those halves."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._blocks import LU, Block, FieldSplit, Given
from .._cache import lazy
from .._data.matrices import Matrix
from .._kernels import compressed
from .._multigrid import Traits
from .._operators.block_operator import setup_of, with_setup
from .._solver.events import Reason
from .._solver.plans import UnavailableError
from .._transposes import Lineage
from .._types import Array
from .candidates import Bisections, Found, singular_blocks
from .partition import Cut, Partition

_FEWER = 0.4  # central differences of a strong flow are symmetric with every other row negated


@dataclass(frozen=True)
class Bisection:
    """A cut through the graph. The first that is found has the number zero."""

    number: int = 0
    parts: FieldSplit = field(default_factory=FieldSplit)
    """A half without a solve keeps the factors that have shown it to be regular."""

    def describe(self, steps: str | None = None) -> str:
        """With the steps that found it, once it is built."""
        if steps is None:
            return f"graph bisection {self.number + 1}" if self.number else "graph bisection"
        solves = ((part or LU()).describe() for part in (self.parts.first, self.parts.second))
        return f"graph bisection ({steps}) by {' and '.join(dict.fromkeys(solves))}"


@dataclass(frozen=True)
class ConstraintSplit:
    """The unknowns against their constraints, as the diagonal shows them."""

    parts: FieldSplit

    def describe(self, steps: str | None = None) -> str:
        return f"fields from the diagonal {self.parts.describe('M', 'N')}"

    @staticmethod
    def of(whole: Block) -> Partition:
        """With the coordinates of that matrix."""
        if (first := first_field(whole.traits)) is None:
            raise UnavailableError
        split = Partition(whole.entries, first, "fields")
        if whole.points is not None:
            pairs = zip((setup := setup_of(split.operator)).blocks, (first, ~first), strict=True)
            given = [Given(replace(block, points=whole.points[own]), None) for block, own in pairs]
            split.operator = with_setup(split.operator, setup.with_values((None, None), given))
        return split


PermutedSplit = Bisection | ConstraintSplit


def first_field(traits: Traits) -> Array | None:
    """A mask of all but the constraints; None if there are none.

    Their diagonal entries are zero, or have the rarer sign once the rows have the signs of a
    symmetric matrix. A boundary condition is no constraint, whatever its sign.
    """
    signs, matrix = np.sign(traits.diagonal.real), traits.matrix
    if matrix.dtype == float and traits.has_skew_pairs():
        rows = compressed.symmetrising_signs(matrix.indptr, matrix.indices, matrix.data, signs)
        is_minority = np.count_nonzero(signs * rows < 0) < _FEWER * len(signs)
        signs = signs * rows if is_minority and not traits.has_skew_pairs(rows) else signs
    if signs.min(initial=0) < 0 < signs.max():
        signs[(signs != 0) & ((np.diff(matrix.indptr) == 1) | traits.is_lone_column)] = np.nan
    first: Array = np.isnan(signs) | (signs == (1 if np.nansum(signs) >= 0 else -1))
    return first if first.any() and not first.all() else None


class Splitter:
    """Finds the splits of one matrix, each only when it is asked for. Its callers take turns."""

    def __init__(self, matrix: Matrix, lineage: Lineage, may_pin: bool):
        self.matrix, self._may_pin = matrix, may_pin
        self.was_too_large = False
        """Whether the factors of a bisection did not fit, so that no others will."""
        self._found: list[Found] = []
        self._rest: Iterator[Found] | None = None
        self._cuts: dict[int, Cut] = lineage.get("cuts", dict)

    @lazy
    def bisections(self) -> Bisections:
        return Bisections(self.matrix, self._may_pin)

    @property
    def has_pins(self) -> bool:
        """Whether a search has found the matrix to be singular by its pattern."""
        return self._rest is not None and self.bisections.regular is not self.matrix

    def split(self, how: Bisection) -> Partition:
        if self.was_too_large and how.number:
            raise UnavailableError
        split = cut.of(self.matrix) if (cut := self._cuts.get(how.number)) else None
        if split is None or any(singular_blocks(split)):
            self._cuts[how.number] = Cut(split := self._bisection(how.number))
        return split

    def _bisection(self, number: int) -> Partition:
        rest, self._rest = self._rest, None  # an error ends a generator, so it is then begun anew
        rest = rest or itertools.islice(self.bisections, len(self._found), None)
        try:
            self._found += itertools.islice(rest, max(number + 1 - len(self._found), 0))
        except MemoryError:
            self.was_too_large = True
            del self.bisections  # its graph, since the next plan is short of memory as it is
            raise
        self._rest = rest
        if number >= len(self._found):
            raise UnavailableError() if number else UnavailableError(Reason.NO_SPLIT)
        return self._found[number].split
