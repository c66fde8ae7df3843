"""GPCG, TriMR and DQGPMR."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from systems import (
    dense,
    host,
    iterates,
    minimiser,
    normal,
    random_system,
    relative_residual,
    search_space,
    stacked,
)

from gpmr_cy import BlockOperator, DQGPMRSolver, GPCGSolver, GPMRSolver, TriMRSolver, gallery

seeds, sizes = st.integers(0, 2**16), st.integers(1, 12)
halves = st.sampled_from([(1, 1), (1, 1), (0, 1), (1, 0)])
fields = pytest.mark.parametrize("dtype", [float, complex])


@fields
@given(seeds, sizes, sizes, halves)
def test_gpcg_meets_the_galerkin_condition(dtype, seed, m, n, used):
    A, B, b, c = random_system(seed, m, n, dtype)
    b, c = b * used[0], c * used[1]
    K, d = dense(A, B), stacked((b, c))
    result, seen = iterates(GPCGSolver, BlockOperator(A, B), b, c)
    assert result.converged
    for k, z in enumerate(seen, 1):
        W = search_space(K, b, c, k)
        assert_allclose(z, W @ np.linalg.solve(W.conj().T @ K @ W, W.conj().T @ d), atol=1e-8)
        assert result.residual_history[k] == pytest.approx(np.linalg.norm(d - K @ z), abs=1e-12)


def test_gpcg_steps_over_singular_projections():
    shift, e1 = np.roll(np.eye(4), 1, axis=0), np.eye(4)[0]
    result, seen = iterates(GPCGSolver, BlockOperator(shift, shift, lam=0, mu=0), e1, e1)
    assert_allclose(result.residual_history, [2**0.5] * 4 + [0], atol=1e-14)
    assert not np.any(seen[:3])
    A = np.array([[1.0, 1], [2, 5]])  # S_1 = [1 1; 1 1]
    result = GPCGSolver(BlockOperator(A, A)).solve([1, 0], [2, 0])
    assert result.iterations == 2
    assert_allclose(dense(A, A) @ stacked(result), [1, 0, 2, 0], atol=1e-13)


def definite(rng, size, dtype):
    X = normal(rng, (size, size), dtype)
    return X @ X.conj().T / size + np.eye(size)


@fields
@given(seeds, sizes, sizes, halves, st.sampled_from([1, -1]))
def test_trimr_minimises_in_the_norm_of_the_blocks(dtype, seed, m, n, used, sign):
    (A, _, b, c), rng = random_system(seed, m, n, dtype), np.random.default_rng(seed)
    b, c, M, N = b * used[0], c * used[1], definite(rng, m, dtype), definite(rng, n, dtype)
    result, seen = iterates(TriMRSolver, BlockOperator(A, A.conj().T, M, sign * N), b, c)
    K, d = dense(A, A.conj().T, M, sign * N), stacked((b, c))
    assert relative_residual(K, result, d) < 2e-8
    L = np.linalg.inv(np.linalg.cholesky(scipy.linalg.block_diag(M, N)))
    K, d = L @ K @ L.conj().T, L @ d
    for k, z in enumerate(seen[: 1 if result.restarts else 4], 1):
        assert_allclose(
            z, L.conj().T @ minimiser(K, d, search_space(K, d[:m], d[m:], k)), atol=1e-8
        )


@pytest.mark.parametrize("used", [(1, 1), (0, 1), (1, 0)])
@pytest.mark.parametrize("mu", [0, -1])
def test_trimr_is_gpmr_in_high_precision(gmpy2, used, mu):
    problem = gallery.quasi_definite(30, 20)
    op, b, c = problem.operator.replace(mu=mu), problem.b * used[0], problem.c * used[1]
    short, full = (S(op, precision=400, rtol=1e-30).solve(b, c) for S in (TriMRSolver, GPMRSolver))
    assert_allclose(
        host(short.residual_history), host(full.residual_history), rtol=1e-12, atol=1e-40
    )


def test_trimr_refuses_other_systems():
    A, B, b, c = random_system(0, 4, 3)
    almost = A.T.copy()
    almost[1, 2] += 1e-9
    indefinite = np.eye(4) + 2 * np.eye(4)[::-1]
    for op, message in (
        (BlockOperator(A, almost), "conjugate transpose"),
        (BlockOperator(aslinearoperator(A), aslinearoperator(B)), "conjugate transpose"),
        (BlockOperator(1j * A, 1j * A.T), "conjugate transpose"),
        (BlockOperator(A, A.T, N=np.triu(np.ones((3, 3)))), "Hermitian N"),
        (BlockOperator(A, A.T, indefinite), "definite M"),
        (BlockOperator(A, A.T, M_solve=np.linalg.inv(indefinite)), "definite M"),
    ):
        with pytest.raises(ValueError, match=message):
            TriMRSolver(op).solve(b, c)


@fields
@given(seeds, sizes, sizes, halves)
def test_dqgpmr_with_a_full_window_is_gpmr(dtype, seed, m, n, used):
    A, B, b, c = random_system(seed, m, n, dtype)
    system = BlockOperator(A, B, mu=-1), b * used[0], c * used[1]
    assert_allclose(
        iterates(DQGPMRSolver, *system, window=12)[1], iterates(GPMRSolver, *system)[1], atol=1e-11
    )


@pytest.mark.parametrize("window", [1, 2, 5])
def test_dqgpmr_against_the_truncated_process_in_full(window):
    A, B, b, c = random_system(3, 40, 30, coupling=1.2)
    V, U, S = [b / np.linalg.norm(b)], [c / np.linalg.norm(c)], np.zeros((26, 24))
    for k in range(12):
        for side, (basis, q) in enumerate(((V, A @ U[k]), (U, B @ V[k]))):
            for i in range(max(0, k + 1 - window), k + 1):
                S[2 * i + side, 2 * k + 1 - side] = h = basis[i] @ q
                q = q - h * basis[i]
            S[2 * k + 2 + side, 2 * k + 1 - side] = np.linalg.norm(q)
            basis.append(q / np.linalg.norm(q))
    t = np.r_[np.linalg.norm(b), np.linalg.norm(c), np.zeros(24)]
    z = np.linalg.lstsq(S + np.eye(26, 24), t, rcond=None)[0]
    result, seen = iterates(DQGPMRSolver, BlockOperator(A, B), b, c, window=window)
    assert_allclose(seen[11], np.r_[z[0::2] @ V[:12], z[1::2] @ U[:12]], atol=1e-12)
    assert relative_residual(dense(A, B), result, np.r_[b, c]) < 1.5e-8


@pytest.mark.parametrize(
    "method, options, most", [(TriMRSolver, {}, 14), (DQGPMRSolver, {"window": 4}, 18)]
)
@pytest.mark.parametrize("c_used", [0, 1])
def test_memory_does_not_grow(method, options, most, c_used):
    problem = gallery.quasi_definite(6000, 5000)
    results = [
        method(problem.operator, rtol=rtol, **options).solve(problem.b, c_used * problem.c)
        for rtol in (1e-3, 1e-12)
    ]
    assert results[1].iterations > 3 * results[0].iterations
    assert results[1].basis_bytes == results[0].basis_bytes <= most * 8 * 11000
