"""Real two-field systems with the defaults, where the shared data are present."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu
from systems import SHARED, quietly, stacked

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver

ABSENT = [pytest.param(None, marks=pytest.mark.skip(reason="the shared data are absent"))]
FLOATING = "cavity64", "stokes3d", "ifiss"  # the pressure is known only up to a constant
ILL_CONDITIONED = "cont", "acopf"


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(SHARED.glob("two-field/*.npz")) or ABSENT, ids=lambda path: path and path.stem
)
def test_real_systems(path):
    stored = np.load(path)
    order, m = np.argsort(stored["first"] == 0, kind="stable"), np.count_nonzero(stored["first"])
    K = scipy.sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]))
    K = K[order][:, order]
    d = stored["rhs"].ravel()[order] if "rhs" in stored else K @ np.sin(order)
    solver = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-8, maxiter=500)
    if path.stem.startswith("contact"):
        with pytest.warns(ConvergenceWarning, match="singular.*inconsistent.*It tried"):
            solver.solve(d[:m], d[m:])
        return
    z = stacked(result := quietly(solver, d[:m], d[m:]))
    is_at_floor = path.stem == "cont300" and result.backward_error < 1e-15
    assert np.linalg.norm(d - K @ z) <= 1.01e-8 * np.linalg.norm(d) or is_at_floor
    if not path.stem.startswith(FLOATING + ILL_CONDITIONED):
        exact = splu(K.tocsc()).solve(d)
        for field in (slice(m), slice(m, None)):
            assert np.linalg.norm((z - exact)[field]) < 1e-4 * np.linalg.norm(exact[field])
