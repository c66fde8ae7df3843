"""Choose a factorisation for a block, and check it on a true residual."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import splu

from .._types import Array
from . import graphs, multifrontal
from .lu import LU, Panels
from .matching import match
from .multifrontal import Elimination
from .natural_sizes import natural_sizes
from .scaling import equilibrate, scaled

_PIVOT_THRESHOLD = 0.01
_ACCEPTED_BACKWARD_ERROR = 1e-13
# With the multiply-adds an edge that a factorisation must need before each is worth trying.
_ORDERINGS = (
    ("minimum degree", graphs.minimum_degree, 0),
    ("level dissection", graphs.level_dissection, 1000),
    ("nested dissection", graphs.nested_dissection, 30_000),
)
_WORK_PER_ENTRY_SAVED = 2000  # multiply-adds that take as long as reading L and U for 100 steps

Factors: TypeAlias = tuple[Panels, Panels, Array, Array]
"""`L`, `U^H`, and the positions of the rows and of the columns."""


def factorize(matrix: Any, interface: Array | None = None) -> LU | None:
    """The first factors that pass the probe, or else the last; None if singular."""
    if not matrix.nnz or not np.diff(matrix.indptr).all():
        return None
    scales = equilibrate(matrix)
    balanced = scaled(matrix, *scales)
    best = None
    for strategy, factors in _attempts(balanced, interface):
        if factors is None:
            continue
        lu = LU(*factors, *scales, strategy)
        error, lu.condition, response = _probe(lu, balanced)
        if np.isfinite(error):
            best, lu.natural_sizes = lu, natural_sizes(matrix, response)
        if error <= _ACCEPTED_BACKWARD_ERROR:
            break
    return best


def _attempts(matrix: Any, interface: Array | None) -> Iterator[tuple[str, Factors | None]]:
    """Factorisations, cheapest first. The last always pivots for stability alone."""
    n = matrix.shape[0]
    offsets = matrix.indices - np.repeat(np.arange(n), np.diff(matrix.indptr))
    diagonal = np.count_nonzero(offsets == 0)
    if offsets.min() >= 0 or offsets.max() <= 0:
        if diagonal == n:
            name = "diagonal" if matrix.nnz == n else "triangular"
            yield name, _triangular(matrix, upper=bool(offsets.max() > 0))
    elif matrix.nnz >= n * n / 4:
        yield "dense", _dense(matrix)
    # SuperLU can read out of bounds on a structurally singular matrix.
    elif diagonal == n or match(matrix) is not None:
        graph = graphs.symmetric_graph(matrix)
        if graph.nnz <= 1.5 * (matrix.nnz - diagonal):
            ordering, plan = _order(graph)
            if interface is not None and (late := _interface_last(graph, plan, interface)):
                ordering, plan = f"{ordering}, interface last", late
            yield f"multifrontal, {ordering}", _multifrontal(matrix, graph, plan)
            if diagonal >= 0.9 * n:
                yield f"SuperLU, {ordering}", _superlu(matrix, plan.order)
        yield "SuperLU, column minimum degree", _superlu(matrix, None)


def _order(graph: Any) -> tuple[str, Elimination]:
    """Try dearer orderings for as long as the best one leaves enough work to repay them."""
    plans: dict[str, Elimination] = {}
    has_dense_row = np.diff(graph.indptr).max() > 10 * graph.shape[0] ** 0.5
    for name, ordering, worth in _ORDERINGS:
        if has_dense_row and ordering is not graphs.nested_dissection:
            continue  # it makes minimum degree slow, and levels useless
        if all(plan.work > worth * graph.nnz for plan in plans.values()):
            most = min((2 * plan.entries for plan in plans.values()), default=2**62)
            if plan := Elimination.analyse(graph, ordering(graph), most):
                plans[name] = plan
    return min(plans.items(), key=lambda item: item[1].work)


def _interface_last(graph: Any, plan: Elimination, interface: Array) -> Elimination | None:
    """Eliminated last, the interface reaches only itself; but the factors fill in more."""
    saving = plan.reach(interface) - interface.sum() ** 2 / 2
    if saving <= 0:
        return None
    order = plan.order[np.argsort(interface[plan.order], kind="stable")]
    late = Elimination.analyse(graph, order, 2 * plan.entries)
    return late if late and late.work - plan.work < _WORK_PER_ENTRY_SAVED * saving else None


def _probe(lu: LU, balanced: Any) -> tuple[float, float, Array]:
    """Of one solve: the backward error, the growth from right-hand side to solution, and the
    solution in the user's units."""
    rhs = np.random.default_rng(0).uniform(-1, 1, balanced.shape[0])
    with np.errstate(all="ignore"):
        response = lu.solve(rhs / lu.row_scale)
        x = response / lu.column_scale
        size = abs(rhs).max()
        error = abs(rhs - balanced @ x).max() / ((abs(balanced) @ abs(x)).max() + size)
        return float(error), float(abs(x).max() / size), response


def _triangular(matrix: Any, upper: bool) -> Factors:
    """An upper triangle is a lower one backwards."""
    n = matrix.shape[0]
    order = np.arange(n)[::-1] if upper else np.arange(n)
    lower = graphs.permuted(matrix, order).tocsc()
    return Panels.from_csc(lower), Panels.identity(n, matrix.dtype), order, order


def _dense(matrix: Any) -> Factors | None:
    n = matrix.shape[0]
    getrf = scipy.linalg.get_lapack_funcs("getrf", dtype=matrix.dtype)
    packed, swaps, zero_pivot = getrf(matrix.toarray(order="F"), overwrite_a=True)
    if zero_pivot:
        return None
    order = np.arange(n)
    for i, j in enumerate(swaps):
        order[i], order[j] = order[j], order[i]
    upper = Panels.from_dense(packed.T.conj(), packed.diagonal().conj())
    return Panels.from_dense(packed, np.ones(n)), upper, np.argsort(order), np.arange(n)


def _multifrontal(matrix: Any, graph: Any, plan: Elimination) -> Factors | None:
    if (factors := multifrontal.factorize(matrix, graph, plan)) is None:
        return None
    position = np.argsort(plan.order)
    return factors[0], factors[1], factors[2][position], position


def _superlu(matrix: Any, order: Array | None) -> Factors | None:
    """Threshold pivoting on the diagonal in the given order, or else partial pivoting."""
    settings: dict[str, Any] = {}
    position = np.arange(matrix.shape[0])
    if order is not None:
        matrix, position = graphs.permuted(matrix, order), np.argsort(order)
        settings = {
            "permc_spec": "NATURAL",
            "diag_pivot_thresh": _PIVOT_THRESHOLD,
            "options": {"SymmetricMode": True},
        }
    try:
        lu = splu(graphs.narrow_indices(matrix.tocsc()), **settings)
    except RuntimeError:
        return None
    upper = Panels.from_csc(lu.U.tocsr(), conjugate=True)
    return Panels.from_csc(lu.L), upper, lu.perm_r[position], lu.perm_c[position]
