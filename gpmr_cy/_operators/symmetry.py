"""Whether a system has the form that TriMR needs."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from .._backends import Map
from .._data.matrices import Matrix
from .._factors.graphs import narrow_indices
from .system import System

_ROUNDING = 200  # units of eps that two sides of an identity may differ by


def check_quasi_definite(system: System) -> None:
    """Raise `ValueError` unless `B = A^H` and each diagonal block is Hermitian and definite."""
    remedy = "; use GPMRSolver instead"
    if not _are_adjoint(system, system.A, system.B, 0, 1):
        raise ValueError(f"TriMR needs B to be the conjugate transpose of A{remedy}")
    for side, bound in enumerate(system.blocks):
        name, matrix = bound.block.name, bound.block.matrix
        given = None if bound.block.is_zero else bound.product
        if (f := given or bound.solve) and not _are_adjoint(system, f, f, side, side, not given):
            raise ValueError(f"TriMR needs a Hermitian {name}{remedy}")
        has_entries = given and isinstance(matrix, Matrix) and matrix.shape[0]
        if any(system.backend.team.gathered(bool(has_entries and not _is_definite(matrix)))):
            raise ValueError(f"TriMR needs a definite {name}{remedy}")


def _are_adjoint(
    system: System, f: Map, g: Map, rows: int, columns: int, is_solve: bool = False
) -> bool:
    """Test `x^H f(y) = g(x)^H y` on random vectors."""
    backend = system.backend
    x, y = system.random(rows), system.random(columns, seed=2)
    fy, gx = backend.applied([f], [y])[0], backend.applied([g], [x])[0]
    if not (size := backend.hypot(backend.norm(fy), backend.norm(gx))) > 0:
        return True
    backend.divide(fy, size)
    backend.divide(gx, size)
    left, right = backend.dots([(x, fy), (gx, y)])
    eps = max(backend.eps, 2.0**-52)  # the data may be symmetric only to double precision
    return bool(abs(left - right) <= (eps**0.5 if is_solve else _ROUNDING * eps))


def _is_definite(block: Any) -> bool:
    """A Hermitian matrix is definite if it factorises on its diagonal with pivots of one sign."""

    def decide() -> bool:
        matrix = block.to_scipy()
        pivots = matrix.diagonal().real
        if (2 * abs(pivots) < abs(matrix) @ np.ones(len(pivots))).any():  # not diagonally dominant
            settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            if not pivots.all():
                return False
            try:
                lu = splu(narrow_indices(matrix.tocsc()), "MMD_AT_PLUS_A", **settings)
            except RuntimeError:
                return False
            pivots = lu.U.diagonal().real * (lu.perm_r == lu.perm_c).all()
        return bool((pivots > 0).all() or (pivots < 0).all())

    return bool(block.memo.get("definite", decide))
