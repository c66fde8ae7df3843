"""Choose a factorisation for a block, and check it on a true residual."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .._data.matrices import Matrix
from .._data.types import Array
from . import graphs
from .lu import LU, Panels, SingularBlockError
from .scaling import equilibrate, scaled

_PIVOT_THRESHOLD = 0.01
_ACCEPTED_BACKWARD_ERROR = 1e-13


def has_factors(block: Matrix) -> bool:
    return "factors" in block.memo


def factors_of(block: Matrix) -> LU:
    """The factors of `block`, computed on first use."""
    lu = block.memo.get("factors", lambda: factorize(block.to_scipy()))
    if lu is None:
        name = block.name
        raise SingularBlockError(
            f"{name} is singular, so it cannot be factorised. Give {name}_solve, a solve with a "
            f"nonsingular approximation of {name}, or split the system differently"
        )
    return lu


def factorize(matrix: Any) -> LU | None:
    """The first factors that pass the probe, or else the last; None if singular."""
    if not np.diff(matrix.indptr).all():
        return None
    scales = equilibrate(matrix)
    balanced = scaled(matrix, *scales)
    best = None
    for strategy in _strategies(matrix, balanced, scales):
        if (lu := strategy()) is None:
            continue
        error, lu.condition = _probe(lu, balanced, scales)
        if np.isfinite(error):
            best = lu
        if error <= _ACCEPTED_BACKWARD_ERROR:
            break
    return best


def _strategies(
    matrix: Any, balanced: Any, scales: tuple[Array, Array]
) -> Iterator[Callable[[], LU | None]]:
    """Ways to factorise, cheapest first. The last always pivots for stability alone."""
    n = matrix.shape[0]
    offsets = matrix.indices - np.repeat(np.arange(n), np.diff(matrix.indptr))
    diagonal = np.count_nonzero(offsets == 0)
    if offsets.min() >= 0 or offsets.max() <= 0:
        if diagonal == n:
            yield partial(_triangular, matrix, upper=bool(offsets.max() > 0))
    elif matrix.nnz >= n * n / 4:
        yield partial(_dense, balanced, scales)
    # SuperLU can read out of bounds on a structurally singular matrix.
    elif diagonal == n or csgraph.structural_rank(narrow_indices(matrix)) == n:
        graph = graphs.symmetric_graph(balanced)
        if diagonal >= 0.9 * n and graph.nnz <= 1.5 * (matrix.nnz - diagonal):
            order = graphs.nested_dissection(graph) if graphs.has_wide_separators(graph) else None
            yield partial(_superlu, balanced, scales, order, symmetric=True)
        yield partial(_superlu, balanced, scales, None, symmetric=False)


def narrow_indices(matrix: Any) -> Any:
    """`matrix` with 32-bit indices, the only ones that SuperLU and csgraph take."""
    indices, indptr = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, indices, indptr), matrix.shape)


def _probe(lu: LU, balanced: Any, scales: tuple[Array, Array]) -> tuple[float, float]:
    """The backward error of one solve, and the growth from right-hand side to solution."""
    rhs = np.random.default_rng(0).uniform(-1, 1, balanced.shape[0])
    with np.errstate(all="ignore"):
        x = lu.solve(rhs / scales[0]) / scales[1]
        size = abs(rhs).max()
        error = abs(rhs - balanced @ x).max() / ((abs(balanced) @ abs(x)).max() + size)
        return float(error), float(abs(x).max() / size)


def _triangular(matrix: Any, upper: bool) -> LU:
    """An upper triangle is a lower one backwards."""
    n = matrix.shape[0]
    order = np.arange(n)[::-1] if upper else np.arange(n)
    lower = (matrix[order][:, order] if upper else matrix).tocsc()
    strategy = "diagonal" if matrix.nnz == n else "triangular"
    return LU(
        Panels.from_csc(lower, np.ones(n)), Panels.identity(n, matrix.dtype), order, order, strategy
    )


def _dense(balanced: Any, scales: tuple[Array, Array]) -> LU | None:
    n = balanced.shape[0]
    getrf = scipy.linalg.get_lapack_funcs("getrf", dtype=balanced.dtype)
    packed, swaps, zero_pivot = getrf(balanced.toarray(order="F"), overwrite_a=True)
    if zero_pivot:
        return None
    order = np.arange(n)
    for i, j in enumerate(swaps):
        order[i], order[j] = order[j], order[i]
    L = scipy.sparse.csc_array(np.tril(packed, -1) + np.eye(n))
    U = scipy.sparse.csr_array(np.triu(packed))
    return _packed(L, U, np.argsort(order), np.arange(n), scales, "dense")


def _superlu(
    balanced: Any, scales: tuple[Array, Array], order: Array | None, symmetric: bool
) -> LU | None:
    position = np.arange(balanced.shape[0]) if order is None else np.argsort(order)
    if order is not None:
        balanced, ordering, strategy = balanced[order][:, order], "NATURAL", "nested dissection"
    elif symmetric:
        ordering, strategy = "MMD_AT_PLUS_A", "minimum degree"
    else:
        ordering, strategy = "COLAMD", "column minimum degree"
    try:
        lu = splu(
            narrow_indices(balanced.tocsc()),
            permc_spec=ordering,
            diag_pivot_thresh=_PIVOT_THRESHOLD if symmetric else 1.0,
            options={"SymmetricMode": symmetric},
        )
    except RuntimeError:
        return None
    return _packed(lu.L, lu.U.tocsr(), lu.perm_r[position], lu.perm_c[position], scales, strategy)


def _packed(
    L: Any, U: Any, rows: Array, columns: Array, scales: tuple[Array, Array], strategy: str
) -> LU:
    """Pack the factors of the equilibrated block, with the scales folded back in."""
    undo = np.empty((2, len(rows)))
    undo[0, rows], undo[1, columns] = 1 / scales[0], 1 / scales[1]
    lower, upper = Panels.from_csc(L, undo[0]), Panels.from_csc(U, undo[1], conjugate=True)
    return LU(lower, upper, rows, columns, strategy)
