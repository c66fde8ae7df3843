"""The signs of the eigenvalues of a Hermitian matrix.

By Sylvester's law they are those of `D` in `L D L^H`. A pivot counts as zero if the rounding errors
of the elimination could have made it, which does not depend on the units of the unknowns.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _watch as watch
from .._kernels.frontal import DelayError
from .._types import Array
from . import memory, multifrontal
from .analysis import Analysis
from .balanced import Balanced
from .lu import Factors, Symmetry

_THRESHOLD = 0.1
_ERRORS = 4 * np.finfo(float).eps  # of a pivot, relative to all the terms that it depends on
_SUSPECT = 1e5 * _ERRORS  # leaves room for unlucky probes, and for growth in the factors
_PROBES = 3
_SAFE_PIVOT = 1e-5  # as a rounding error, it would need a null vector of norm 100,000


class Inertia(NamedTuple):
    """The numbers of eigenvalues with each sign."""

    positive: int
    negative: int
    zero: int


def is_hermitian(matrix: Any) -> bool:
    """To within the rounding of an assembly."""
    return not matrix.nnz or Balanced(matrix).symmetry is Symmetry.HERMITIAN


def inertia(matrix: Any, lu: Factors | None = None) -> Inertia:
    """Of Hermitian, canonical compressed rows. Their factors `lu` are used unless those are of a
    nearby matrix, or have lost digits."""
    if not (lu and lu.is_stable and lu.triangles.symmetry is Symmetry.HERMITIAN):
        if matrix.nnz == np.count_nonzero(diagonal := matrix.diagonal()):
            return _counted(diagonal.real)
        lu = _factors(Balanced(matrix))
    values, vectors = _eigenpairs(lu)
    if abs(values).max() * _SAFE_PIVOT > 1:
        values[_rounding_errors(lu, values, vectors)] = 0
    return _counted(values)


def _counted(values: Array) -> Inertia:
    return Inertia(*(int(np.count_nonzero(np.sign(values) == sign)) for sign in (1, -1, 0)))


def _factors(block: Balanced) -> Factors:
    """However many pivots have to be delayed, and whether or not it is singular."""
    with memory.named("K"), watch.phase("factorising"):
        analysis = Analysis.of(block, pairs_all=True)
        assert analysis is not None
        try:
            triangles = multifrontal.factorize(
                block, analysis, _THRESHOLD, is_bounded=False, allows_zeros=True
            )
        except DelayError:
            raise MemoryError from None
    if triangles is None:
        raise np.linalg.LinAlgError("the factors of K overflow, so its inertia is unknown")
    return Factors(triangles, *block.pivot_scales, analysis.strategy)


def _eigenpairs(lu: Factors) -> tuple[Array, Any]:
    """Of the inverse of `D`; the vectors are the columns of a sparse matrix."""
    own = lu.triangles
    assert own.middle is not None
    values, size = own.middle[0].real.copy(), len(lu.row_scale)
    pairs: Array = np.flatnonzero(own.middle[1])[:, np.newaxis] + np.arange(2)
    blocks = np.zeros((len(pairs), 2, 2), lu.dtype)  # only the lower triangles are read
    blocks[:, [0, 1], [0, 1]], blocks[:, 1, 0] = values[pairs], own.middle[1, pairs[:, 0]]
    values[pairs], rotations = np.linalg.eigh(blocks)
    bands = np.zeros((3, size), lu.dtype)
    bands[1] = 1
    bands[1, pairs] = rotations[:, [0, 1], [0, 1]]
    bands[0, pairs[:, 0]], bands[2, pairs[:, 1]] = rotations[:, 1, 0], rotations[:, 0, 1]
    return values, scipy.sparse.dia_array((bands, (-1, 0, 1)), (size, size))


def _rounding_errors(lu: Factors, inverses: Array, vectors: Any) -> list[int]:
    """The pivots that are no more than that.

    With `q` its eigenvector of `D`, a pivot is `v^H K v` for `v = inv(L^H) q`. The factors are
    exact for a matrix within about `eps |L| |D| |L^H|` of `K`, which bounds the error of the pivot.
    Random forward solves estimate the norms of all those `v` at once, so few have to be computed.
    """
    ones = np.ones(len(inverses))
    forward, backward = Factors(lu.triangles, ones, ones, lu.strategy).halves
    probes = np.random.default_rng(0).standard_normal((_PROBES, len(inverses)))
    with np.errstate(all="ignore"):
        images = abs(vectors.conj().T @ np.transpose([forward.solve(g) for g in probes]))
        gains = np.square(images).mean(axis=1) / abs(inverses)  # |v|^2 over the pivot
    if not len(suspects := np.flatnonzero(gains * _SUSPECT > 1)):
        return []
    lower, vectors = lu.triangles.lower, scipy.sparse.csc_array(vectors)
    L = abs(lower.to_sparse(lower.reach(np.arange(lower.size)))[0])
    pivots = np.divide(1, inverses, np.zeros(len(inverses)), where=inverses != 0)
    D = abs(vectors.multiply(pivots) @ vectors.conj().T)

    def is_lost(k: int) -> bool:
        v = np.empty(lower.size)
        v[lu.triangles.column_position] = abs(backward.solve(vectors[:, [k]].toarray().ravel()))
        terms = v + L.T @ v
        return not abs(pivots[k]) > _ERRORS * (terms @ (D @ terms))

    return list(filter(is_lost, watch.paced(suspects.tolist(), 1)))
