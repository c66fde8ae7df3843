"""Iterating on another split of the same matrix, while all else stays in the user's fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._backends import Map
from .._data.matrices import CsrMatrix
from .._factors.tree import inverse_permutation
from .._types import Array, Pair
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

    @classmethod
    def into_one(cls, sizes: tuple[int, int]) -> Self:
        """For a solve with the whole matrix, in the user's order."""
        halves = np.arange(sum(sizes)), np.arange(0)
        return cls.of(halves, halves, sizes[0])

    def transposed(self) -> Self:
        columns = np.split(inverse_permutation(np.concatenate(self.places)), [len(self.rows[0])])
        return self.of(columns, self.rows, len(self.places[0]))


@dataclass(frozen=True, eq=False)
class Plan:
    """A tree of preconditioners that has been built for a system."""

    setup: Setup
    """The two halves that a method iterates on, with their solves."""
    description: str | None
    regrouping: Regrouping | None = None
    """None if those halves are the user's own."""
    split: str | None = None
    """Otherwise, how they were found."""
    is_singular: bool = False
    """Whether finding them has shown the matrix to be."""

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
        return _Regrouped(own, self.regrouping) if self.regrouping else Preconditioner(own)


class _Regrouped(Preconditioner):
    def __init__(self, system: System, regrouping: Regrouping):
        super().__init__(system)
        self._rows, size = regrouping.rows, sum(system.sizes)
        self._there, self._back = (
            [self.backend.matrix(CsrMatrix.selection(half, size)) for half in halves]
            for halves in (regrouping.rows, regrouping.places)
        )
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

    def arranged(self, residual: Pair) -> Pair:
        return self._moved(self._there, residual)

    def restored(self, increment: Pair) -> Pair:
        return self._moved(self._back, increment)

    def _moved(self, selections: Sequence[Map], pair: Pair) -> Pair:
        x, y = self.backend.applied(selections, 2 * [joined(self.backend, *pair)])
        return x, y
