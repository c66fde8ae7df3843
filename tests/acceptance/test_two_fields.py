"""Real two-field systems with the defaults, where the shared data are present."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu
from systems import SHARED, quietly, stacked

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, partition

ABSENT = [pytest.param(None, marks=pytest.mark.skip(reason="the shared data are absent"))]
FLOATING = "cavity64", "stokes3d", "ifiss"  # the pressure is known only up to a constant
ILL_CONDITIONED = "cont", "acopf"


def loaded(path):
    stored = np.load(path)
    order, m = np.argsort(stored["first"] == 0, kind="stable"), np.count_nonzero(stored["first"])
    K = scipy.sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]))
    K = K[order][:, order]
    return K, m, stored["rhs"].ravel()[order] if "rhs" in stored else K @ np.sin(order)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(SHARED.glob("two-field/*.npz")) or ABSENT, ids=lambda path: path and path.stem
)
def test_real_systems(path):
    K, m, d = loaded(path)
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*singular")
@pytest.mark.parametrize("name", ["acopf2000", "cavity64", "pf_13659pegase"])
def test_real_sequences(name):
    if not (paths := sorted(SHARED.glob(f"two-field/{name}_*.npz"))):
        pytest.skip("the shared data are absent")
    op = split = None
    for K, m, d in map(loaded, paths):
        blocks = {"A": K[:m, m:], "B": K[m:, :m], "M": K[:m, :m], "N": K[m:, m:]}
        op = op.replace(**blocks) if op else BlockOperator(**blocks)
        split = split.replace(K) if split else partition(K)
        by_fields = GPMRSolver(op, rtol=1e-8, recycle=True) @ d
        by_graph = split.join(*GPMRSolver(split.operator, rtol=1e-8).solve(*split.split(d)))
        for z in by_fields, by_graph:
            assert np.linalg.norm(d - K @ z) <= 1.01e-8 * np.linalg.norm(d)
            if not name.startswith(FLOATING + ILL_CONDITIONED):
                errors = np.split(z - (exact := splu(K.tocsc()).solve(d)), [m])
                for error, field in zip(errors, np.split(exact, [m]), strict=True):
                    assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(field)
