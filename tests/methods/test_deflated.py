import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from sparse_matrices import diagonal
from systems import dense, dominant, iterates, quietly, random_system, relative_residual, stacked

from gpmr_cy import BlockOperator, GPMRSolver


def with_outliers(values):
    A = diagonal(np.r_[values, np.linspace(0.5, 4, 300)])
    return A, *np.random.default_rng(0).standard_normal((2, A.shape[0]))


@pytest.mark.parametrize(
    "outliers, mu", [(np.geomspace(30, 900, 8), -1), ([0.001, 0.003, 0.01], 0)]
)
def test_either_end_of_the_spectrum_is_deflated_for_no_extra_products(outliers, mu):
    A, b, c = with_outliers(outliers)
    products = []
    counted = LinearOperator(A.shape, lambda v: products.append(0) or A @ v, dtype=float)
    kept = GPMRSolver(BlockOperator(counted, A, mu=mu), restart=20, keep=8).solve(b, c)
    assert relative_residual(dense(A, A, mu=mu), kept, np.r_[b, c]) < 1.5e-8
    assert len(products) <= kept.iterations + 2 * kept.restarts + 2
    plain = GPMRSolver(BlockOperator(A, A, mu=mu), restart=20, maxiter=2 * kept.iterations)
    assert not quietly(plain, b, c).converged


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("sizes", [(30, 20), (20, 30), (5, 25)])
@pytest.mark.parametrize("shifts", [(1, 1), (1, -2)])
@pytest.mark.parametrize("c_used", [0, 1])
def test_the_recurrence_stays_true_across_restarts(dtype, sizes, shifts, c_used):
    (A, B, b, c), M = random_system(0, *sizes, dtype, coupling=1.1), dominant(1, sizes[0]) / 2
    K, op = dense(A, B, M, None, *shifts), BlockOperator(A, B, M, lam=shifts[0], mu=shifts[1])
    result, seen = iterates(GPMRSolver, op, b, c_used * c, restart=4, keep=2, rtol=1e-11)
    d = np.r_[b, c_used * c]
    assert result.restarts
    assert_allclose(stacked(result), np.linalg.solve(K, d), atol=1e-8)
    true = [np.linalg.norm(d - K @ z) for z in seen]
    assert_allclose(result.residual_history[1:], true, atol=1e-12)
    assert (np.diff(result.residual_history) <= 1e-13).all()


@pytest.mark.parametrize(
    "options", [{"keep": 5, "restart": 5}, {"keep": 2}, {"keep": -1, "restart": 4}]
)
def test_bad_values_of_keep(options):
    with pytest.raises(ValueError, match="keep"):
        GPMRSolver(BlockOperator([[1]], [[2]]), **options)
