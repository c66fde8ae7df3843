"""Residuals that are down to their own rounding errors, against exact rational ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator
from systems import DTYPES, normal, quietly
from two_fields import coupled, exact_residual_norm

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, Status, gallery, gpmr


def at_the_edge(seed, dtype, digits):
    """A tiny system whose solution is about `10**digits` times its right-hand side."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 8)
    U, V = np.linalg.qr(normal(rng, (2, n, n), np.result_type(dtype, float)))[0]
    K = U * np.geomspace(1, 10 ** -(digits + rng.uniform(-1.5, 1.5)), n) @ V
    return K.astype(dtype), int(rng.integers(1, n)), normal(rng, n, dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["matrices", "operators", "shifted", "plain norm"])
@settings(max_examples=25)
@given(st.integers(0, 2**16))
def test_success_holds_for_the_exact_residual(dtype, kind, seed):
    K, m, d = at_the_edge(seed, dtype, np.finfo(dtype).precision / 2 + 0.5)
    wrap, lam = aslinearoperator if kind == "operators" else np.asarray, 1 + (kind == "shifted")
    op = BlockOperator(wrap(K[:m, m:]), wrap(K[m:, :m]), K[:m, :m] / lam, K[m:, m:], lam=lam)
    result = quietly(GPMRSolver(op, scale=kind != "plain norm"), d[:m], d[m:])
    exact = exact_residual_norm(K, np.r_[result.x, result.y], d)
    assert not result.converged or exact <= result.tolerance * 1.001
    if kind != "operators" and exact < 3 * result.tolerance:
        assert result.residual_norm == pytest.approx(exact, abs=0.3 * result.tolerance)


def test_a_guess_that_fools_a_plain_residual_is_not_believed():
    fooled = 0
    for seed in range(200):
        K, m, d = at_the_edge(seed, float, 8)
        z = np.linalg.solve(K, d)
        if np.linalg.norm(d - K @ z) < (atol := 0.7 * exact_residual_norm(K, z, d)):
            fooled += 1
            solver = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=0, atol=atol, maxiter=0)
            assert not quietly(solver, d[:m], d[m:], x0=z[:m], y0=z[m:]).converged
    assert fooled > 3


def test_a_zero_residual_of_operators_can_prove_nothing():
    A = aslinearoperator(np.array([[1.0]]))
    solver = GPMRSolver(BlockOperator(A, A, mu=1 + 2.0**-52))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = solver.solve([1], [0], x0=[2.0**52 + 1], y0=[-(2.0**52)])
    assert (result.status, result.residual_norm) == (Status.STAGNATED, 0)


@pytest.mark.parametrize("bits", [30, 113])
def test_the_same_in_other_precisions(gmpy2, bits):
    outcomes = set()
    for seed in range(25):
        K, m, d = at_the_edge(seed, float, 4)
        solver = GPMRSolver(BlockOperator.from_matrix(K, m), precision=bits, rtol=2e3 * 2.0**-bits)
        result = quietly(solver, d[:m], d[m:])
        outcomes.add(result.converged)
        exact = exact_residual_norm(K, np.r_[result.x, result.y], d)
        assert not result.converged or exact <= result.tolerance * 1.001
    assert outcomes == {True, False}


def test_a_huge_solution_proves_nothing(target):
    """The determinant is zero, and `d` is outside the range."""
    K, d = np.array([[9.0, 4, -1], [-2, -2, -2], [4, 2, 0]]), np.array([-3.0, 0, 0])
    op = target.operator(K[:2, 2:], K[2:, :2], K[:2, :2], 0)
    with pytest.warns(ConvergenceWarning, match="singular.*inconsistent"):
        assert not target.solver(op).solve(d[:2], d[2:]).converged


@pytest.mark.parametrize("options", [{}, {"inner_precision": "single"}])
def test_an_answer_as_good_as_the_precision_allows_says_so_promptly(options):
    problem = gallery.partitioned(40)
    b, c = np.ones(len(problem.b)), np.ones(len(problem.c))
    reachable = GPMRSolver(problem.operator, rtol=1e-12, **options).solve(b, c)
    with pytest.warns(ConvergenceWarning, match="answer is as good as double precision allows"):
        result = GPMRSolver(problem.operator, rtol=1e-16, **options).solve(b, c)
    assert result.status is Status.STAGNATED
    assert result.iterations < 1.7 * reachable.iterations
    assert result.backward_error < 1e-15


def test_heavy_rows_with_a_zero_right_hand_side_cannot_meet_the_rule():
    base = coupled("stokes")
    b, zero = base.halves[0], np.zeros(len(base.z) - base.m)
    expected = np.linalg.solve(base.K.toarray(), np.r_[b, zero])
    system = base.in_units(1e14, 1)
    with pytest.warns(ConvergenceWarning, match="as good as double precision allows") as caught:
        z, info = gpmr(system.K, np.r_[b, zero], rtol=1e-8)
    assert (info > 0, len(caught)) == (True, 1)
    assert abs(z - expected).max() < 1e-7
