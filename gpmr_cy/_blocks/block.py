"""A diagonal block and its place in a system, apart from any way to solve with it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._backends import Resident
from .._cache import Once
from .._data import cutting
from .._data.arrays import all_zero
from .._data.functions import Operand
from .._data.matrices import CsrMatrix, Matrix
from .._factors import NaturalSizes
from .._factors.definiteness import is_definite
from .._factors.natural_sizes import may_mix_units, natural_sizes
from .._multigrid import Traits
from .._transposes import Lineage, Transposes
from .._types import Array
from .._wording import listed

MOST_NESTED = 50
"""Fields of one block. A nested solve copies the leading ones once for each that follows."""


class Field(NamedTuple):
    name: str
    size: int


@dataclass(frozen=True, eq=False)
class Block:
    """What is worked out from its entries is kept, and serves every solve that is built for it."""

    name: str
    size: int
    matrix: Operand | None
    """None is the identity, unless the block `is_implicit`."""
    is_zero: bool = False
    is_implicit: bool = False
    """Whether it is known only by the user's solve with it."""
    fields: tuple[Field, ...] = ()
    """The consecutive fields that it consists of, in a system of three or more."""
    lineage: Lineage = field(default_factory=Lineage)
    """The symbolic work of each kind of solve, shared with the same block for other values."""
    points: Array | None = None
    """The coordinates of its unknowns."""
    _transposes: "Transposes[Block]" = field(init=False, default_factory=Transposes)
    resident: Resident | None = field(init=False)
    _traits: Once[Traits] = field(init=False, default_factory=Once)
    _is_definite: Once[bool] = field(init=False, default_factory=Once)
    _halves: "Once[tuple[Surroundings, Surroundings]]" = field(init=False, default_factory=Once)

    def __post_init__(self) -> None:
        object.__setattr__(self, "resident", self.matrix and Resident(self.matrix))

    @property
    def has_halves(self) -> bool:
        return 1 < len(self.fields) <= MOST_NESTED

    @property
    def field_names(self) -> list[str]:
        return [one.name for one in self.fields] or [self.name]

    @property
    def entries(self) -> Matrix:
        """Of a block that is a matrix or the identity."""
        matrix = self.matrix or CsrMatrix.selection(np.arange(self.size), self.size)
        assert isinstance(matrix, Matrix)
        return matrix

    @property
    def traits(self) -> Traits:
        sizes = [one.size for one in self.fields]
        return self._traits.get(lambda: Traits(self.entries.as_scipy(), self.points, sizes))

    def transposed(self, conjugate: bool) -> "Block":
        def build() -> Block:
            matrix = self.matrix and self.matrix.transposed(conjugate)
            return replace(self, matrix=matrix, lineage=self.lineage.transposed(conjugate))

        return self._transposes.get(self, conjugate, build, lambda built: built._transposes)

    def is_indefinite(self) -> bool:
        """Whether the entries, which must be Hermitian, prove it not to be definite."""
        if self.is_zero or not isinstance(self.matrix, Matrix) or not self.size:
            return False
        return not self._is_definite.get(lambda: is_definite(self.entries.to_scipy()))

    def natural_sizes(self, response: Callable[[], Array | None]) -> NaturalSizes | None:
        """The relative sizes of its unknowns, if they are in different units. `response` solves
        with the block for a random vector, and is called only if the entries leave a doubt."""
        matrix = self.traits.matrix
        if self.traits.has_one_unit or not may_mix_units(matrix.data, matrix.indptr):
            return None
        try:
            solution = response()
        except MemoryError:  # the solve will go on by a plan that takes less
            return None
        return None if solution is None else natural_sizes(matrix, solution)

    @property
    def halves(self) -> "tuple[Surroundings, Surroundings]":
        """A block of several fields as a system of its own: the leading fields, and the last."""
        return self._halves.get(self._cut)

    @property
    def leaves(self) -> "list[Block]":
        """The block of each of its fields."""
        return [*self.halves[0].block.leaves, self.halves[1].block] if self.has_halves else [self]

    def _cut(self) -> "tuple[Surroundings, Surroundings]":
        *leading, last = self.fields
        m, halves = self.size - last.size, []
        parts = cutting.cut(self.entries, spans := (slice(0, m), slice(m, self.size)))
        for key, own, span in zip("MN", (leading, [last]), spans, strict=True):
            matrix, name = parts[key], listed([part.name for part in own])
            assert isinstance(matrix, Matrix)
            structure = matrix.shape[0], matrix, all_zero(matrix.values), False, tuple(own)
            points = None if self.points is None else self.points[span]
            halves.append(Block(name, *structure, self.lineage.get(key, Lineage), points))
        return surroundings(parts["A"], parts["B"], (halves[0], halves[1]), (1, 1))


class Surroundings(NamedTuple):
    """A system of two halves, as one diagonal block sees it. The names below are for `N`."""

    block: Block
    incoming: Operand
    """`B`."""
    outgoing: Operand
    """`A`."""
    other: Block
    shift: Any
    other_shift: Any

    @property
    def mirrored(self) -> "Surroundings":
        """As the other block sees it."""
        shifts = self.other_shift, self.shift
        return Surroundings(self.other, self.outgoing, self.incoming, self.block, *shifts)


def surroundings(
    A: Operand, B: Operand, blocks: tuple[Block, Block], shifts: tuple[Any, Any]
) -> tuple[Surroundings, Surroundings]:
    (M, N), (lam, mu) = blocks, shifts
    first = Surroundings(M, A, B, N, lam, mu)
    return first, first.mirrored


def alone(block: Block) -> Surroundings:
    """A matrix that is coupled to nothing."""
    A, B = CsrMatrix.zero("A", (block.size, 0)), CsrMatrix.zero("B", (0, block.size))
    return Surroundings(block, A, B, Block("N", 0, None), 1, 1)
