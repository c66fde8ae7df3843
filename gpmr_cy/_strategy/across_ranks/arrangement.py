"""From the user's rows on each rank to the two halves that the driver works on, and back."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Self

import numpy as np

from ..._blocks import AMG, FieldSplit, Schur, Specification
from ..._data.matrices import CsrMatrix
from ..._ranks.description import Description
from ..._ranks.features import RankBlock, RankHalves, agreed, cut
from ..._ranks.layout import Move, is_scattered
from ..._ranks.setups import alone
from ..._ranks.spread import Spread
from ..._types import Array
from ..grouping import Grouping
from ..matrix_system import grouping_for


class Arrangement:
    """`members` are this rank's rows of each field, after the `move`."""

    def __init__(
        self,
        move: Move | None,
        members: dict[int, Array],
        grouping: Grouping,
        about: Description,
        solves: Sequence[Specification | None],
    ):
        self._move, self.has_moved, self.grouping = move, move is not None, grouping
        first, second = grouping.in_halves([int(str(label)) for label in grouping.labels])
        halves = (first, second) if first else (second, ())
        self._rows = [
            np.concatenate([np.zeros(0, int), *(members[n] for n in own)]) for own in halves
        ]
        self._parts = [[about.part(n, len(members[n])) for n in own] for own in halves]
        self.solves = [_nested([solves[n] for n in own]) for own in halves]
        """For each half."""

    @classmethod
    def of(
        cls, K: Spread, about: Description, solves: Sequence[Specification | None], adapts: bool
    ) -> tuple[Self, RankHalves]:
        """With the blocks of that matrix."""
        if (
            about.labels is None
            and adapts
            and not solves[0]
            and (found := _constraints(K)) is not None
        ):
            about, solves = about.with_labels(found), [None, None]
        labels = np.zeros(K.shape[0], int) if about.labels is None else about.labels
        counts = np.sum(K.team.gathered(np.bincount(labels, minlength=len(solves))), axis=0)
        twins = [
            np.flatnonzero(labels == n)
            for n in (0, 1)
            if len(counts) == 2 and counts[0] == counts[1]
        ]
        is_tied = about.has_nodes or any(map(_is_tied_to_rows, solves))
        if (
            move := Move.to_slabs(K, twins)
            if not is_tied and is_scattered(K, labels, len(solves))
            else None
        ):
            K, labels = move.matrix(K), move.there(labels)
        members = {n: np.flatnonzero(labels == n) for n in np.flatnonzero(counts).tolist()}
        own = cls(move, members, _agreed_grouping(K, members, solves, adapts), about, solves)
        return own, own._cut(K)

    def blocks(self, K: Spread) -> RankHalves:
        """Of a matrix with the user's layout."""
        return self._cut(self._move.matrix(K) if self._move else K)

    def _cut(self, K: Spread) -> RankHalves:
        """PETSc cuts out only ascending rows without gathering their numbers."""
        (first, second), rows = self._parts, self._rows
        if any(K.team.gathered(any((np.diff(own) < 0).any() for own in rows))):
            K = Move.within(K.team, np.concatenate(rows)).matrix(K)
            rows = np.split(np.arange(K.shape[0]), [len(rows[0])])
        if not second:
            return alone(RankBlock("M", K.part(rows[0], rows[0], first[0].components), first))
        names = ["M", "N"] if len(first) == len(second) == 1 else ["", ""]
        return cut(K, rows, self._parts, names)

    def halves(self, values: Array) -> list[Array]:
        moved = self._move.there(values) if self._move else values
        return [moved[rows] for rows in self._rows]

    def joined(self, x: Array, y: Array) -> Array:
        moved = np.empty((len(x) + len(y), *x.shape[1:]), x.dtype)
        moved[self._rows[0]], moved[self._rows[1]] = x, y
        return self._move.back(moved) if self._move else moved


def _constraints(K: Spread) -> Array | None:
    """One for a row whose diagonal is zero, or has the rarer sign and is no boundary condition."""
    signs, is_free = np.sign(K.diagonal().real), np.diff(K.indptr) != 1
    usual = 1 if sum(K.team.gathered(signs[is_free].sum())) >= 0 else -1
    labels = ((signs == 0) | (is_free & (signs != usual))).astype(int)
    return labels if 0 < sum(K.team.gathered(labels.sum())) < K.size else None


def _is_tied_to_rows(solve: Specification | None) -> bool:
    """Whether it has something of the user's that is laid out as the user's rows are."""
    if isinstance(solve, AMG):
        return solve.near_null_space is not None or solve.components is not None
    is_given = isinstance(solve, Schur) and not isinstance(solve.approximation, str)
    return is_given or bool(solve and solve.operands)


def _nested(solves: Sequence[Specification | None]) -> Specification | None:
    return reduce(FieldSplit, solves[1:], solves[0]) if any(solves) else None


def _agreed_grouping(
    K: Spread, members: dict[int, Array], solves: Sequence[Specification | None], adapts: bool
) -> Grouping:
    """That which most ranks find from their parts, of those that have some of each field."""
    fields: dict[Hashable, Array | slice] = dict(members.items())

    def find() -> tuple[list[Hashable], int]:
        local = CsrMatrix.sharing("K", K.own_block(), is_canonical=True)
        found = grouping_for(local, fields, {n: solves[n] for n in members}, adapts)
        return found.labels, found.trailing

    if len(members) <= 2:
        return Grouping(fields)
    return Grouping(fields, *agreed(K.team, min(map(len, members.values())), find, ((), 1)))
