"""Iterating on another split of the same matrix, while all else stays in the user's fields."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._backends import Map
from .._cache import Cache
from .._data.matrices import CsrMatrix
from .._factors.tree import inverse_permutation
from .._types import Array, Pair, Real
from .forms import joined
from .preconditioner import Preconditioner
from .setup import Setup
from .system import System
from .weights import Weighting, Weights


@dataclass(frozen=True, eq=False)
class Regrouping:
    rows: Sequence[Array]
    """For each new half, its rows in the user's `(b, c)`."""
    places: Sequence[Array]
    """For `x` and for `y`, where their unknowns stand in the new halves, once joined."""

    @classmethod
    def of(cls, rows: Sequence[Array], columns: Sequence[Array], first_field: int) -> Self:
        """From the rows and the columns of each new half, and the length of `x`."""
        return cls(rows, np.split(inverse_permutation(np.concatenate(columns)), [first_field]))

    def transposed(self) -> Self:
        columns = np.split(inverse_permutation(np.concatenate(self.places)), [len(self.rows[0])])
        return self.of(columns, self.rows, len(self.places[0]))

    def in_half(self, side: int, joined: Array) -> Array:
        """The entries of `x` or of `y`, from a vector of the new halves."""
        entries: Array = joined[self.places[side]]
        return entries

    def preconditioner(self, system: System) -> Preconditioner:
        return _Regrouped(system, self)


@dataclass(frozen=True)
class Joining:
    """For a solve with the whole matrix, in the user's order."""

    first_field: int

    def transposed(self) -> Self:
        return self

    def in_half(self, side: int, joined: Array) -> Array:
        return np.split(joined, [self.first_field])[side]

    def preconditioner(self, system: System) -> Preconditioner:
        return _Joined(system, self.first_field)


@dataclass(frozen=True, eq=False)
class Plan:
    """A tree of preconditioners that has been built for a system."""

    setup: Setup
    """The two halves that a method iterates on, with their solves."""
    description: str | None
    regrouping: Regrouping | Joining | None = None
    """None if those halves are the user's own."""
    split: str | None = None
    """Otherwise, how they were found."""
    is_singular: bool = False
    """Whether finding them has shown the matrix to be."""
    amplifications: Cache[Hashable, list[Real]] = field(init=False, default_factory=Cache)
    """Of a direct plan, by backend: the largest error in each field for a residual of norm one."""

    @property
    def has_stand_ins(self) -> bool:
        """Whether we have pinned the factors of a singular block of those halves."""
        return self.split is not None and bool(self.setup.specification.operands)

    @classmethod
    def as_given(cls, setup: Setup) -> "Plan":
        return cls(setup, setup.describe())

    def transposed(self, conjugate: bool) -> "Plan":
        regrouping = self.regrouping and self.regrouping.transposed()
        return replace(self, setup=self.setup.transposed(conjugate), regrouping=regrouping)

    def preconditioner(self, system: System) -> Preconditioner:
        own = system.sibling(self.setup)
        return self.regrouping.preconditioner(own) if self.regrouping else Preconditioner(own)


class _Rearranged(Preconditioner):
    """Its system has other halves than the user's, so the weights of the rows move too."""

    def __init__(self, system: System, rows: Sequence[Array | slice]):
        super().__init__(system)
        self._rows = rows
        self._given: Weighting | None = None

    def weigh_by(self, weighting: Weighting | None) -> None:
        if weighting is self._given:
            return
        self._given = weighting
        if weighting:
            whole = np.concatenate(weighting.weights.rows)
            weights = Weights([whole[rows] for rows in self._rows], (None, None))
            weighting = Weighting(weights, self.backend)
        super().weigh_by(weighting)


class _Joined(_Rearranged):
    def __init__(self, system: System, first_field: int):
        super().__init__(system, (slice(None), slice(0)))
        self._first_field = first_field

    def arranged(self, residual: Pair) -> Pair:
        whole = joined(self.backend, *residual) if len(residual[1]) else residual[0]
        return whole, whole[:0]

    def restored(self, increment: Pair) -> Pair:
        return increment[0][: self._first_field], increment[0][self._first_field :]


class _Regrouped(_Rearranged):
    def __init__(self, system: System, regrouping: Regrouping):
        super().__init__(system, regrouping.rows)
        self._there, self._back = (
            [self.backend.matrix(CsrMatrix.selection(half, sum(system.sizes))) for half in halves]
            for halves in (regrouping.rows, regrouping.places)
        )

    def arranged(self, residual: Pair) -> Pair:
        return self._moved(self._there, residual)

    def restored(self, increment: Pair) -> Pair:
        return self._moved(self._back, increment)

    def _moved(self, selections: Sequence[Map], pair: Pair) -> Pair:
        x, y = self.backend.applied(selections, 2 * [joined(self.backend, *pair)])
        return x, y
