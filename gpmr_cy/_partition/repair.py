"""Two remedies for a singular block, both guided by its null vectors."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from .. import _machine as machine
from .. import _watch as watch
from .._factors import WORST_CONDITION, Factors
from .._factors.factorize import factorize
from .._factors.matching import match
from .._factors.scaling import equilibrate, scaled
from .._types import Array

_PERTURBATION = 1e-10
_SUPPORT = 1e-4  # of a null vector, relative to its largest entry
_MOST_MOVED = 0.1  # of all the unknowns
_AT_ONCE = 24  # null vectors sought in one round
_ROUNDS = 6
_PROBES = 6


def _null_vectors(balanced: Any, most: float = np.inf) -> Array | None:
    """Orthonormal columns, by inverse iteration with a nearby matrix; at least the nearest one.

    None if there are clearly more than `most`. For the perturbation `E`, `inv(K + E) E` projects
    on the null space, so its trace counts them, and random signs estimate that.
    """
    machine.require_blas()
    size, rng = balanced.shape[0], np.random.default_rng(0)
    noise = scipy.sparse.dia_array(([_PERTURBATION * rng.uniform(1, 2, size)], [0]), (size, size))
    if (lu := factorize(scipy.sparse.csr_array(balanced + noise), may_grow=False)) is None:
        return None
    signs = (np.random.default_rng(seed).choice([-1.0, 1], size) for seed in range(_PROBES))
    if size > most and all((q @ lu.solve(noise @ q)).real > 2 * most for q in signs):
        return None
    Q = rng.uniform(-1, 1, (size, min(size, _AT_ONCE)))
    for _ in range(2):
        if not np.isfinite(Q := np.array([lu.solve(q) for q in watch.paced(Q.T, 1)]).T).all():
            return None
        Q = scipy.linalg.qr(Q, mode="economic", overwrite_a=True, check_finite=False)[0]
        watch.check()
    _, sizes, directions = np.linalg.svd(np.linalg.qr(balanced @ Q, mode="r"))
    watch.check()
    count = max(1, int(np.count_nonzero(sizes < 10 * _PERTURBATION)))
    null: Array = Q @ directions[-count:].conj().T
    return null


def repaired(matrix: Any, first: Array, singular: list[bool]) -> Array | None:
    """A split with other unknowns in each singular block. None if the fault is in the pattern, or
    in the whole matrix.

    The unknowns of its null vectors go to the other block, where their missing equations are. If
    they are too many, as when the block happens to resonate, a few of those equations come instead.
    """
    moved = first.copy()
    for is_singular, half in zip(singular, (first, ~first), strict=True):
        if not is_singular:
            continue
        block = matrix[half][:, half]
        if match(block) is None:
            return None
        rows, columns = equilibrate(abs(block))
        if (null := _null_vectors(scaled(block, rows, columns))) is None:
            return None
        weights = np.linalg.norm(null, axis=1)
        movers = np.flatnonzero(half)[weights > _SUPPORT * weights.max()]
        if len(movers) > _MOST_MOVED * len(first):
            coupling = matrix[~half][:, half]
            movers = np.flatnonzero(~half)[
                _witnesses(coupling, null * columns[:, np.newaxis], columns)
            ]
        moved[movers] ^= True
    is_new = (moved != first).any() and len(first) / 10 < moved.sum() < 0.9 * len(first)
    return moved if is_new else None


def _witnesses(coupling: Any, null: Array, units: Array) -> Array:
    """A row of the coupling for each null vector of the block that is none of the coupling."""
    seen = np.flatnonzero(sizes := abs(coupling) @ units)
    images = (coupling @ null)[seen] / sizes[seen, np.newaxis]
    if not len(seen):
        return seen
    triangle, order = scipy.linalg.qr(images.T, mode="r", pivoting=True)
    least = _SUPPORT * abs(null / units[:, np.newaxis]).max()
    rows: Array = seen[order[: np.count_nonzero(abs(triangle.diagonal()) > least)]]
    return rows


def pinned_factors(block: Any) -> Factors | None:
    """The factors of the block with one entry added for each null vector.

    That pins an unknown, as one fixes the constant in a Neumann problem, so they solve every
    consistent system with the block exactly.
    """
    rows, columns = equilibrate(abs(block))
    for _ in range(_ROUNDS):
        balanced = scaled(block, rows, columns)
        right = _null_vectors(balanced, most=_ROUNDS * _AT_ONCE)
        if right is None or (left := _null_vectors(balanced.T.tocsr())) is None:
            return None
        count = min(left.shape[1], right.shape[1])
        i, j = (scipy.linalg.qr(X.T, mode="r", pivoting=True)[1][:count] for X in (left, right))
        pins = scipy.sparse.csr_array((1 / rows[i] / columns[j], (i, j)), block.shape)
        lu = factorize(block := scipy.sparse.csr_array(block + pins), may_grow=False)
        if lu and lu.condition <= WORST_CONDITION:
            return lu
    return None
