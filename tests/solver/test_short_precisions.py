"""`"half"` and `"bfloat16"`, which model the bits of those types and not their range."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from systems import dense, quietly, random_system

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, gallery

pytest.importorskip("gmpy2")
BITS = {"half": 11, "bfloat16": 8}
each_name = pytest.mark.parametrize("name", BITS)


@each_name
@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_the_bits_are_modelled_and_the_range_is_not(name, scale):
    op, z = gallery.red_black(6).operator, np.linspace(1, 2, 36) * scale
    result = GPMRSolver(op, precision=name).solve(*np.split(op @ z, 2))
    assert (result.precision, result.x[0].precision) == (name, BITS[name])
    found = np.r_[result.x, result.y].astype(float)
    significands = np.frexp(found)[0] * 2 ** BITS[name]
    assert (significands == significands.round()).all()
    assert np.linalg.norm(found - z) < 8 * 2 ** (-BITS[name] / 2) * np.linalg.norm(z)


def test_a_number_of_bits_is_reported_as_a_number_and_calls_functions_with_gmpy2():
    def twice(v):
        assert v[0].precision >= 11
        return 2 * v

    op = BlockOperator([[1]], LinearOperator((1, 1), twice, dtype=float))
    result = GPMRSolver(op, precision=11).solve([2], [3])
    assert result.precision == 11
    assert abs(np.r_[result.x, result.y] - 1).max() < 0.1


@each_name
@given(st.integers(0, 999), st.floats(1e-4, 0.2))
def test_success_is_true_of_the_data_as_given(name, seed, rtol):
    A, B, b, c = random_system(seed, 9, 7)
    result = quietly(GPMRSolver(BlockOperator(A, B), precision=name, rtol=rtol), b, c)
    d = np.r_[b, c]
    residual = np.linalg.norm(dense(A, B) @ np.r_[result.x, result.y].astype(float) - d)
    assert not result.converged or residual <= 1.02 * rtol * np.linalg.norm(d)


@each_name
def test_a_tolerance_out_of_reach_is_put_down_to_the_precision(name):
    problem = gallery.red_black(8)
    with pytest.warns(ConvergenceWarning, match="precision") as caught:
        GPMRSolver(problem.operator, precision=name, rtol=1e-8).solve(problem.b, problem.c)
    assert "singular" not in str(caught[0].message)


@each_name
@pytest.mark.parametrize("outer, rtol", [("single", 1e-5), ("double", 1e-13), ("quad", 1e-25)])
def test_as_the_inner_precision(name, outer, rtol):
    A, B = np.random.default_rng(0).integers(-9, 10, (2, 12, 12)) / 128
    z, norms = np.arange(24.0), []
    solver = GPMRSolver(
        BlockOperator(A, B),
        precision=outer,
        inner_precision=name,
        rtol=rtol,
        callback=lambda state: norms.append(state.residual_norm),
    )
    result = solver.solve(*np.split(dense(A, B) @ z, 2))
    assert (result.precision, result.inner_precision) == (outer, name)
    assert abs(np.r_[result.x, result.y] - z).max() < 100 * rtol
    assert outer == "quad" or (result.residual_history.dtype, type(norms[0])) == (float, float)


@each_name
def test_an_inner_precision_that_is_too_short_is_raised(name):
    A = np.diag(1 - np.geomspace(1e-6, 1, 12))
    op = BlockOperator(A, np.eye(12))
    result = GPMRSolver(op, inner_precision=name, rtol=1e-13).solve(*np.split(op @ np.ones(24), 2))
    assert result.inner_precision in ("single", "double")
    assert abs(result.x - 1).max() < 1e-6


@each_name
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_your_functions_get_hardware_numbers(name, factor):
    K = gallery.convection_diffusion(8).toarray() + 2 * np.eye(64)
    z = factor * np.linspace(1, 2, 64)
    whole = BlockOperator.from_matrix(K, 32)
    A, B = (aslinearoperator(sparse.csr_array(X)) for X in (whole.A, whole.B))
    op = BlockOperator(A, B, whole.M, whole.N, M_solve=splu(sparse.csc_array(whole.M)))
    result = GPMRSolver(op, inner_precision=name, rtol=1e-12).solve(*np.split(K @ z, 2))
    assert result.inner_precision == name
    assert abs(np.r_[result.x, result.y] - z).max() < 1e-10
