"""Singular systems are solved if they can be, and called inconsistent only if they are."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from shapes import shape
from sparse_matrices import canonical, diagonal, identity
from systems import normal, quietly, stacked
from two_fields import enclosed_flow, joined, staggered

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, Status, gpmr, partition
from gpmr_cy._factors.least_squares import DampedLeastSquares

pytestmark = pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")


def tree(rng, size=600):
    """With zeros on its diagonal and one dense row, so its null vectors vary hugely in size."""
    children = np.arange(1, size)
    parents = (children * rng.random(size - 1)).astype(int)
    edges = sp.csr_array((rng.standard_normal(size - 1), (children, parents)), (size, size))
    M = (edges + edges.T + diagonal(rng.standard_normal(size) * (rng.random(size) < 0.7))).tolil()
    M[[rng.integers(size)]] = rng.standard_normal(size)
    tie = 1e-3 * identity(size)[::4]
    return joined(sp.csr_array(M), tie.T, tie[::-1], identity(size // 4))


def redundant_constraints(rng, size=500):
    places = np.repeat(np.arange(100), 3), rng.integers(size, size=300)
    B = sp.csr_array((rng.standard_normal(300), places), (100, size))
    B = sp.csr_array(sp.vstack([B, B[:50] + B[50:]]))
    return joined(diagonal(rng.random(size) * (rng.random(size) < 0.8)), B.T, B, None)


def nilpotent(rng):
    size = rng.integers(2, 30)
    return canonical(np.diag(1 + rng.random(size - 1), 1)), size // 2


FAMILIES = {
    "tree": tree,
    "redundant constraints": redundant_constraints,
    "nilpotent": nilpotent,
    "floating parts": lambda rng: (shape("floating_parts", 3000, rng.integers(99)), 1500),
    "low rank": lambda rng: (canonical(normal(rng, (40, 9), complex) @ normal(rng, (9, 40))), 25),
}


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=12)
@given(st.integers(0, 2**16))
@example(45)
@example(46)
def test_a_consistent_system_is_solved(name, seed):
    K, m = FAMILIES[name](rng := np.random.default_rng(seed))
    d = K @ rng.standard_normal(K.shape[0])
    result = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-8).solve(d[:m], d[m:])
    assert not result.inconsistent
    for z in (stacked(result), gpmr(K, d, rtol=1e-8)[0], gpmr(K, d, rtol=1e-8, restart=20)[0]):
        assert np.linalg.norm(d - K @ z) <= 1.01e-8 * np.linalg.norm(d)


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=4)
@given(st.integers(0, 2**16))
def test_an_inconsistent_one_is_called_so(name, seed):
    K, m = FAMILIES[name](rng := np.random.default_rng(seed))
    d = rng.standard_normal(K.shape[0])
    with pytest.warns(ConvergenceWarning, match="is inconsistent"):
        result = GPMRSolver(BlockOperator.from_matrix(K, m)).solve(d[:m], d[m:])
    assert result.inconsistent and result.status is Status.STAGNATED
    with pytest.warns(ConvergenceWarning, match="is inconsistent"):
        assert gpmr(K, d)[1] > 0


def test_a_breakdown_is_not_taken_for_inconsistency(target):
    """`K e_2 = e_1`, but the Krylov space of `e_1` is a null vector."""
    op = target.operator([[1.0]], [[0.0]], lam=0, mu=0)
    with pytest.warns(ConvergenceWarning) as caught:
        result = target.solver(op, adapt=False).solve([1], [0])
    assert not result.inconsistent and "inconsistent" not in str(caught[0].message)
    assert quietly(target.solver(op, adapt=False), [0], [1]).inconsistent


@pytest.mark.usefixtures("without_whole_factors")
def test_the_last_resort_is_kept_for_further_solves_and_transposes():
    K, rng = shape("floating_parts", 3000), np.random.default_rng(0)
    solver = GPMRSolver(op := BlockOperator.from_matrix(K, 1500), rtol=1e-10)
    first, second = (solver.solve(*np.split(K @ rng.random(3000), 2)) for _ in range(2))
    assert first.strategy.startswith("pseudo-inverse") and "after trying" in first.strategy
    assert second.strategy.startswith("pseudo-inverse") and "after trying" not in second.strategy
    for other in (op.T, op.replace(M=2 * op.M), pickle.loads(pickle.dumps(op))):
        d = other @ rng.random(3000)
        assert_allclose(other @ (GPMRSolver(other, rtol=1e-10) @ d), d, atol=1e-8)


def test_a_regular_system_with_a_huge_solution_keeps_its_own_plan():
    """Its singular block raises the suspicion, but the pseudo-inverse does no better."""
    _, D = staggered(30)
    tie = 1e-5 * identity(900)[:1]
    K, m = joined(D @ D.T, tie.T, tie, -identity(1))
    solver, d = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-10), np.ones(901)
    for _ in range(2):
        result = quietly(solver, d[:m], d[m:])
        assert not (result.inconsistent or result.strategy.startswith("pseudo-inverse"))
        assert_allclose(result.y, 9e7, rtol=1e-2)


def test_a_partition_by_the_pseudo_inverse_takes_new_values():
    with pytest.warns(scipy.linalg.LinAlgWarning, match="not unique"):
        split = partition(K := shape("floating_parts", 3000), M_solve="lu")
    assert GPMRSolver(split.operator).solve(*split.split(K @ np.arange(3000))).converged
    assert split.strategy == "whole, pseudo-inverse"
    assert "pseudo-inverse" not in split.replace(K + identity(3000)).strategy


def test_the_pseudo_inverse_and_its_adjoint():
    rng = np.random.default_rng(0)
    K = normal(rng, (12, 5), complex) @ normal(rng, (5, 12), complex)
    inverse, z = DampedLeastSquares(canonical(K)), normal(rng, 12, complex)
    assert_allclose(K @ inverse.solve(K @ z), K @ z, atol=1e-9)
    assert_allclose(K.conj().T @ inverse.rmatvec(K.conj().T @ z), K.conj().T @ z, atol=1e-9)


@pytest.mark.parametrize("leak", [1e-2, 1e-6])
@pytest.mark.parametrize("options", [{}, {"adapt": False}, {"precision": "quad", "rtol": 1e-9}])
def test_a_flow_that_leaks(leak, options, gmpy2):
    K, m = enclosed_flow(8)
    d = K @ np.sin(np.arange(K.shape[0]))
    b, c = np.column_stack([d[:m]] * 2), np.column_stack([d[m:], d[m:] + leak])
    result = quietly(GPMRSolver(BlockOperator.from_matrix(K, m), **options), b, c)
    assert [column.inconsistent for column in result.columns] == [False, True]
    assert result.inconsistent


def test_a_tolerance_out_of_reach_is_no_inconsistency():
    K, m = enclosed_flow(12)
    d = K @ np.sin(np.arange(K.shape[0]) / 99)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-19).solve(d[:m], d[m:])
    assert not (result.converged or result.inconsistent)
    assert "inconsistent" not in str(caught[0].message)


def test_operators_are_tested_if_they_have_adjoints():
    ones = np.ones((1, 1))
    with pytest.warns(ConvergenceWarning, match="is inconsistent"):
        op = BlockOperator(aslinearoperator(ones), aslinearoperator(ones))
        assert GPMRSolver(op).solve([1], [0]).inconsistent
    with pytest.warns(ConvergenceWarning, match="may be inconsistent"):
        op = BlockOperator(bare := LinearOperator((1, 1), lambda v: v, dtype=float), bare)
        assert not GPMRSolver(op).solve([1], [0]).inconsistent
