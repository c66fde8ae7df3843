"""From the entries: which fields constrain the others, and in which order they are taken."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._data import cutting
from .._data.row_sizes import spread_over
from .._multigrid import entries_at
from .._types import Array
from .thresholds import WEAK_COUPLING

_SAMPLES = 200  # rows of a field
_MIXED = 4  # times the diagonal; convection between neighbours stays below it


def in_two_halves(
    K: Any, members: Mapping[Hashable, cutting.Unknowns]
) -> tuple[list[Hashable], list[Hashable]]:
    """The labels of the leading fields, and those of their constraints.

    From the largest down, a field is a constraint if it has zeros on its diagonal, or forms a
    saddle point with a leading one. Neither depends on units, on signs or on the user's order.
    """
    labels, fields = list(members), [cutting.indices_of(own) for own in members.values()]
    diagonal = K.diagonal()
    saddles, reads = _couplings(K, diagonal, fields)
    first, second = list[int](), list[int]()
    for f in sorted(range(len(fields)), key=lambda f: -len(fields[f])):
        is_leading = diagonal[fields[f]].all() and not (saddles[f, first] >= WEAK_COUPLING).any()
        (first if is_leading else second).append(f)
    # The last field is solved for first, so one that only drives another comes after it.
    one_way = reads & ~reads.T
    lateness = one_way.sum(axis=0) - one_way.sum(axis=1)
    order = [*sorted(first, key=lateness.__getitem__), *sorted(second, key=lateness.__getitem__)]
    cut = len(first) if second else len(order) - 1
    return [labels[f] for f in order[:cut]], [labels[f] for f in order[cut:]]


def on_one_mesh(K: Any) -> Array | None:
    """A mask of the first of two fields with the same unknowns, in two runs or in turns, if they
    form a saddle point at most nodes. A phase field does, though its diagonal is plain."""
    every, diagonal = np.arange(size := K.shape[0]), K.diagonal()
    for first in (every < size // 2, every % 2 == 0) if size % 2 == 0 and diagonal.all() else ():
        own, other = (spread_over(every[mask], _SAMPLES) for mask in (first, ~first))
        if np.median(_saddle_terms(K, diagonal, entries_at(K, own, other), own, other)) > _MIXED:
            return np.asarray(first)
    return None


def _saddle_terms(K: Any, diagonal: Array, values: Array, rows: Array, columns: Array) -> Array:
    """For these entries: by what share eliminating the column would increase the row's diagonal."""
    with np.errstate(all="ignore"):
        terms = values / diagonal[rows] * entries_at(K, columns, rows) / diagonal[columns]
    return np.nan_to_num(-terms.real, nan=0, posinf=0, neginf=0)


def _couplings(K: Any, diagonal: Array, fields: list[Array]) -> tuple[Array, Array]:
    """For the rows of each field and the columns of each: by what share eliminating the latter
    would increase a heavy row's diagonal, and whether there are entries at all."""
    count, field_of = len(fields), np.empty(len(diagonal), np.intp)
    for f, own in enumerate(fields):
        field_of[own] = f
    saddles, reads = np.zeros((count, count)), np.zeros((count, count), bool)
    for f, own in enumerate(fields):
        entries = K[sample := spread_over(own, _SAMPLES)].tocoo()
        if not entries.nnz:
            continue
        rows, columns, sums = sample[entries.row], entries.col, np.zeros((len(sample), count))
        terms = _saddle_terms(K, diagonal, entries.data, rows, columns)
        np.add.at(sums, (entries.row, field_of[columns]), terms)
        saddles[f], reads[f, field_of[columns]] = np.quantile(sums, 0.9, axis=0), True
    return saddles, reads
