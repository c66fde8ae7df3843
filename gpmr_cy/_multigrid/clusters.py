"""Telling the components of a vector field apart by the entries alone.

In a row, the entries of each other component add up to zero, since a translation costs no energy,
and those of its own add up to minus the diagonal. So once most unknowns have the right label, the
rest can be given theirs by a vote. There are two ways to get that far.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._factors.graphs import from_arrays
from .._factors.scaling import scaled
from .._types import Array
from .level import NULL
from .products import membership, product, rows_of

_COHERENT = 0.25  # the share of their sizes that entries must add up to, for clusters to join
_VOTES = 3  # rounds, each of which mends one more layer of wrong labels


def labellings(matrix: Any, diagonal: Array) -> Iterator[Array]:
    """Guesses at a label for each unknown, from zero."""
    unit = scaled(matrix, 1 / diagonal)
    values = np.where(unit.indices == rows_of(unit), 0, -unit.data.real)
    pulls = from_arrays((values, unit.indices, unit.indptr), unit.shape)
    for first_labels in (_by_nodes, _by_clusters):
        labels = first_labels(pulls)
        for _ in range(_VOTES):
            votes = product(pulls, membership(labels, labels.max() + 1))
            labels = strongest(votes, votes.data, labels)
        is_alone = np.bincount(labels)[labels] == 1  # as a boundary condition is
        labels[is_alone] = labels[is_alone.argmin()]
        yield np.unique(labels, return_inverse=True)[1].astype(np.int32)


def _by_nodes(pulls: Any) -> Array:
    """On an irregular mesh, the rows of a node follow each other with the same columns."""
    counts = (abs(pulls.data) > NULL) | (pulls.indices == rows_of(pulls))
    checksums = np.add.reduceat(
        counts * (pulls.indices.astype(np.int64) + 1) ** 2, pulls.indptr[:-1]
    )
    every = np.arange(len(checksums), dtype=np.int32)
    starts_node = np.append(True, checksums[1:] != checksums[:-1])
    places: Array = every - np.maximum.accumulate(every * starts_node)
    return places


def _by_clusters(pulls: Any) -> Array:
    """On a regular one, exact zeros spoil that, but each row's strongest entry is of its own kind.
    Clusters join their strongest neighbours, for as long as the entries do not cancel."""
    # One product adds up both the entries and their sizes, as the parts of complex numbers.
    values = pulls.data + 1j * abs(pulls.data)
    graph = from_arrays((values, pulls.indices, pulls.indptr), pulls.shape)
    labels = np.arange(pulls.shape[0], dtype=np.int32)
    while True:
        is_coherent = graph.data.real > _COHERENT * graph.data.imag
        best = strongest(graph, graph.data.real * (is_coherent & (graph.indices != rows_of(graph))))
        count, joined = connected_components(membership(best, len(best)), directed=False)
        if count == len(best):
            return labels
        labels, members = joined[labels], membership(joined, count)
        graph = product(members.T.tocsr(), product(graph, members))


def strongest(matrix: Any, weights: Array, otherwise: Array | None = None) -> Array:
    """For each row, the column of its largest positive weight; by default the row itself."""
    best = np.arange(matrix.shape[0], dtype=np.int32) if otherwise is None else otherwise.copy()
    rows, largest = rows_of(matrix), np.maximum.reduceat(np.append(weights, 0), matrix.indptr[:-1])
    is_best = (weights > 0) & (weights == largest[rows])
    best[rows[is_best]] = matrix.indices[is_best]
    return best
