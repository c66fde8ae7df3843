"""GPMR and its process, against their definitions."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sparse_matrices import diagonal
from systems import (
    DTYPES,
    dense,
    dominant,
    iterates,
    krylov_basis,
    minimiser,
    normal,
    random_system,
    search_space,
    stacked,
)

from gpmr_cy import (
    BlockGMRESSolver,
    BlockOperator,
    GMRESSolver,
    GPMRSolver,
)
from gpmr_cy._methods.block_steps import BlockSteps

seeds, sizes = st.integers(0, 2**16), st.integers(1, 14)
zero_half = st.sampled_from([None, None, 0, 1])
each_type = pytest.mark.parametrize("dtype", DTYPES)


def system(seed, m, n, dtype, zero):
    A, B, *halves = random_system(seed, m, n, dtype)
    return A, B, *(half * (i != zero) for i, half in enumerate(halves))


@each_type
@given(seeds, sizes, sizes, zero_half, st.sampled_from([(1, 1), (1, -1), (2, 0.7)]))
def test_each_iterate_is_the_minimiser_and_never_behind_gmres(dtype, seed, m, n, zero, shifts):
    A, B, b, c = system(seed, m, n, dtype, zero)
    lam, mu = shifts[0], shifts[1] * (1j if np.dtype(dtype).kind == "c" else 1)
    K, d = dense(A, B, lam=lam, mu=mu), stacked((b, c))
    result, seen = iterates(GPMRSolver, BlockOperator(A, B, lam=lam, mu=mu), b, c)
    assert result.converged
    assert result.x.dtype == dtype
    slack = 300 * np.finfo(dtype).eps * np.linalg.norm(d)
    for k, z in enumerate(seen, 1):
        assert_allclose(z, minimiser(K, d, search_space(K, b, c, k)), atol=max(slack, 1e-9))
        assert abs(result.residual_history[k] - np.linalg.norm(d - K @ z)) <= slack
        gmres = minimiser(K, d, krylov_basis(K, d[:, None], k))
        assert result.residual_history[k] <= np.linalg.norm(d - K @ gmres) + slack


@pytest.mark.parametrize("dtype", [float, complex])
@given(seeds, sizes, sizes, zero_half)
def test_the_baselines_match_their_definitions(dtype, seed, m, n, zero):
    A, B, b, c = system(seed, m, n, dtype, zero)
    op, K, d = BlockOperator(A, B, mu=-2), dense(A, B, mu=-2), stacked((b, c))
    for k, z in enumerate(iterates(GMRESSolver, op, b, c)[1], 1):
        assert_allclose(z, minimiser(K, d, krylov_basis(K, d[:, None], k)), atol=1e-8)
    for k, z in enumerate(iterates(BlockGMRESSolver, op, b, c)[1], 1):
        assert_allclose(z, minimiser(K, d, search_space(K, b, c, k)), atol=1e-8)


@pytest.mark.parametrize("side", ["right", "left", "split"])
def test_preconditioning_minimises_the_matching_residual(side):
    (A, B, b, c), M = random_system(0, 9, 7), dominant(1, 9) * np.arange(1, 10)[:, None]
    Q, R = np.linalg.qr(M * np.arange(1, 10)[:, None])
    left = {"right": np.eye(9), "left": np.linalg.inv(M), "split": Q.T * np.arange(1, 10)}[side]
    right = np.linalg.inv(left @ M)
    pair = {"right": (None, right), "left": (left, None), "split": (left, np.linalg.inv(R))}[side]
    L, P = (scipy.linalg.block_diag(X, np.eye(7)) for X in (left, right))
    K, d = L @ dense(A, B, M) @ P, L @ np.r_[b, c]
    result, seen = iterates(GPMRSolver, BlockOperator(A, B, M, M_solve=pair), b, c, rtol=1e-12)
    for k in (1, 2, 3):
        assert_allclose(seen[k - 1], P @ minimiser(K, d, search_space(K, d[:9], c, k)), atol=1e-10)
    assert_allclose(dense(A, B, M) @ stacked(result), np.r_[b, c], atol=1e-10)


def banded(dtype, offsets, n=20000):
    rng = np.random.default_rng(0)
    diagonals = [0.7 / len(offsets) * (1 + 0.02 * normal(rng, n, dtype)) for _ in offsets]
    return scipy.sparse.dia_array((diagonals, offsets), (n, n)).tocsr().astype(dtype) * dtype(1.3)


@pytest.mark.parametrize("method", [GPMRSolver, GMRESSolver, BlockGMRESSolver])
@pytest.mark.parametrize(
    "dtype", [np.float32, np.float64, pytest.param(np.complex128, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("offsets", [(-1, 0, 1), (0, 1), (0, 5, 70)])
def test_steps_taken_in_blocks_equal_single_steps(method, dtype, offsets, monkeypatch):
    A, (b, c) = banded(dtype, offsets), normal(np.random.default_rng(1), (2, 20000), dtype)
    solver = method(
        BlockOperator(A, A, lam=1.3), rtol=1e-5 if dtype is np.float32 else 1e-12, maxiter=200
    )
    block, taken = BlockSteps._block, []
    monkeypatch.setattr(BlockSteps, "_block", lambda *args: taken.append(block(*args)) or taken[-1])
    fast = solver.solve(b, c)
    monkeypatch.setattr(BlockSteps, "steps", lambda _: [])
    slow = solver.solve(b, c)
    assert any(taken)
    assert (fast.converged, fast.restarts) == (True, slow.restarts)
    assert abs(fast.iterations - slow.iterations) <= 1
    steps = min(fast.iterations, slow.iterations) * 3 // 4
    assert_allclose(fast.residual_history[:steps], slow.residual_history[:steps], rtol=1e-2)


def test_a_breakdown_inside_a_block():
    A = diagonal(np.resize(np.linspace(0.1, 0.9, 14), 30000))
    b = np.random.default_rng(0).standard_normal(30000)
    result = GPMRSolver(BlockOperator(A, A, lam=-0.52, mu=-0.52), rtol=1e-11).solve(b, b)
    assert (result.converged, result.iterations) == (True, 14)
