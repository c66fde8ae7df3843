"""Moving rows between ranks, where those of one rank are no compact piece of the mesh.

That is so if the fields come one after another, and the rows are simply dealt out in order.
Smoothers then see little of a row, and no rank can tell the kind of system from its part.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._data.arrays import offsets
from .._teams import Team
from .._types import Array
from .spread import Spread

_SCATTERED = 0.15  # the share of the entries in other ranks' columns; compact pieces have less
_MOST_PIECES = 8  # of the graph that are searched; smaller ones stay at the end


def is_scattered(K: Spread, labels: Array, fields: int) -> bool:
    """Or whether a rank has far less than its share of a field that could have one on each."""
    team = K.team
    if team.is_alone:
        return False
    counts = np.array(team.gathered(np.bincount(labels, minlength=fields)))
    is_uneven = (counts < counts.mean(axis=0) // 4).any()
    own = K.mat.getDiagonalBlock().getInfo()["nz_used"]
    return bool(is_uneven or sum(team.gathered(own)) < (1 - _SCATTERED) * K.nnz)


def _exchanged(team: Team, parts: Sequence[Any]) -> list[Any]:
    """Part `i` goes to rank `i`."""
    return list(parts) if team.is_alone else list(team.comm.alltoall(parts))


def _by_owner(K: Spread, indices: Array) -> list[Array]:
    """Of ascending rows."""
    return np.split(indices, np.searchsorted(indices, K.mat.getOwnershipRanges()[1:-1]))


def levels(K: Spread) -> Array:
    """Of a breadth-first search from one end of the graph, for this rank's rows."""
    team, rows, first = K.team, K.rows(), K.first_row
    lengths = np.diff(rows.indptr)

    def search(seeds: Array, found: Array, level: int) -> int:
        """Marks what those reach, and returns the next level."""
        while any(team.gathered(len(seeds) > 0)):
            found[seeds], level = level, level + 1
            reached = _exchanged(team, _by_owner(K, np.unique(rows[seeds].indices)))
            seeds = np.unique(np.concatenate(reached)) - first
            seeds = seeds[found[seeds] < 0]
        return level

    def one_of(candidates: Array) -> Array:
        """On the first rank that has any."""
        has_any = team.gathered(len(candidates) > 0)
        return candidates[: int(any(has_any) and has_any.index(True) == team.rank)]

    found, level = np.full(K.shape[0], -1), 0
    for _ in range(_MOST_PIECES):
        last = search(
            one_of(np.flatnonzero((found < 0) & (lengths > 1))), trial := found.copy(), level
        )
        is_far = (trial >= level) & (lengths > 1)
        farthest = max(team.gathered(int(trial.max(initial=-1, where=is_far))))
        if last == level:
            break
        level = search(one_of(np.flatnonzero(is_far & (trial == farthest))), found, level)
    return np.where(found < 0, level, found)


class Move:
    """Rank `i` gets this one's rows `sent[i]`, after those from earlier ranks."""

    def __init__(self, team: Team, sent: Sequence[Array]):
        self._team, self._sent = team, sent
        self._received = offsets(np.array(_exchanged(team, list(map(len, sent)))))

    @classmethod
    def to_slabs(cls, K: Spread, twins: Sequence[Array] = ()) -> Self:
        """Even ones, of those levels. The rows that come to a rank keep their order. `twins` are
        the rows of two fields of one size, which may be on one mesh, and so stay in pairs."""
        team, own = K.team, levels(K)
        depth = max(team.gathered(int(own.max(initial=0)))) + 1
        counts = np.array(team.gathered(np.bincount(own, minlength=depth)))
        before = offsets(counts.sum(axis=0))[:-1] + counts[: team.rank].sum(axis=0)
        order, place = np.argsort(own, kind="stable"), np.empty(len(own), np.int64)
        place[order] = np.arange(len(own)) + (before - offsets(counts[team.rank])[:-1])[own[order]]
        ranks = place * len(counts) // K.size
        if twins:
            first, second = (cls._dealt_out(team, len(rows)) for rows in twins)
            ranks[twins[1]] = second.back(first.there(ranks[twins[0]]))
        return cls._to(team, ranks)

    @classmethod
    def _dealt_out(cls, team: Team, count: int) -> Self:
        """In even runs."""
        starts = offsets(np.array(team.gathered(count)))
        return cls._to(
            team, (starts[team.rank] + np.arange(count)) * (len(starts) - 1) // starts[-1]
        )

    @classmethod
    def _to(cls, team: Team, ranks: Array) -> Self:
        return cls(team, [np.flatnonzero(ranks == i) for i in range(team.size)])

    @classmethod
    def within(cls, team: Team, order: Array) -> Self:
        """Each rank keeps its rows, in that order."""
        return cls(team, [order if i == team.rank else order[:0] for i in range(team.size)])

    def there(self, values: Array) -> Array:
        return np.concatenate(_exchanged(self._team, [values[rows] for rows in self._sent]))

    def back(self, values: Array) -> Array:
        moved = np.concatenate(_exchanged(self._team, np.split(values, self._received[1:-1])))
        result = np.empty_like(moved)
        result[np.concatenate(self._sent)] = moved
        return result

    def matrix(self, K: Spread) -> Spread:
        """With its rows and its columns moved."""
        team, count, first, rows = self._team, int(self._received[-1]), K.first_row, K.rows()
        numbers = self.back(sum(team.gathered(count)[: team.rank]) + np.arange(count))
        is_own = (first <= rows.indices) & (rows.indices < first + K.shape[0])
        others, which = np.unique(rows.indices[~is_own], return_inverse=True)
        asked = _exchanged(team, _by_owner(K, others))
        theirs = np.concatenate(_exchanged(team, [numbers[own - first] for own in asked]))
        rows.indices[is_own], rows.indices[~is_own] = (
            numbers[rows.indices[is_own] - first],
            theirs[which],
        )
        rows.has_sorted_indices = False
        parts = _exchanged(team, [rows[own] for own in self._sent])
        del rows, is_own
        return K.like(scipy.sparse.csr_array(scipy.sparse.vstack(parts, "csr")), count)
