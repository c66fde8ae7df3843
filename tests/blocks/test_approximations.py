"""The Schur approximations that suit one kind of problem each, and the user's own."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sparse_matrices import diagonal
from tetrahedra import assembled, basis, flow, mass, on_one_mesh, system, tied

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, Schur, gallery
from gpmr_cy._backends import CpuBackend, Request
from gpmr_cy._data.precision import Precision
from gpmr_cy._operators.block_operator import setup_of


def spectrum(problem, kind):
    """Of the exact complement under the approximation."""
    m, K = problem.sizes[0], problem.K.toarray()
    S = K[m:, m:] - K[m:, :m] @ np.linalg.solve(K[:m, :m], K[:m, m:])
    op = BlockOperator.from_matrix(problem.K, m, N_solve=Schur(kind, solve="lu"))
    backend = CpuBackend(Request(Precision(53)))
    solve = setup_of(op).solves[1].bind(backend).solve
    return np.linalg.eigvals([backend.applied([solve], [v.copy()])[0] for v in S.T]).real


def test_the_square_one_has_the_bounds_of_its_theory():
    values = spectrum(on_one_mesh("control", 5), "square")
    assert values.min() > 0.499 and values.max() < 1.001


@pytest.mark.parametrize("drag", [0, 1e3, 1e7])
def test_the_additive_one_holds_for_any_drag(drag):
    values = spectrum(flow(4, drag=drag, depth=0.5), "additive")
    assert 0 < values.max() < 150 * np.sort(values)[2]


CASES = {
    "square": lambda: on_one_mesh("phase field", 8),
    "additive": lambda: flow(5, drag=1e5, depth=0.5),
    "augmented": lambda: tied(5),
}


@pytest.mark.parametrize("inner", ["lu", "amg"])
@pytest.mark.parametrize("kind", CASES)
def test_each_serves_the_transpose_new_values_and_the_mirror_image(kind, inner):
    problem = CASES[kind]()
    K, d, m, schur = problem.K, problem.load, sum(problem.sizes[:-1]), Schur(kind, solve=inner)
    op = BlockOperator.from_matrix(K, m, M_solve=inner, N_solve=schur, coordinates=problem.points)
    mirror = BlockOperator(op.B, op.A, K[m:, m:], op.M, M_solve=schur, N_solve=inner)
    doubled = op.replace(A=2 * op.A, B=2 * op.B, M=2 * op.M, N=2 * K[m:, m:])
    result, mirrored, halved = (
        GPMRSolver(own, rtol=1e-9, maxiter=150).solve(*halves)
        for own, halves in (
            (op, (d[:m], d[m:])),
            (mirror, (d[m:], d[:m])),
            (doubled, (d[:m], d[m:])),
        )
    )
    assert result.iterations < 90
    for z in (result.z, np.r_[mirrored.y, mirrored.x], 2 * halved.z):
        assert max(problem.errors(z)) < 1e-5
    adjoint = GPMRSolver(op.T, rtol=1e-9, maxiter=150).solve(d[:m], d[m:])
    assert np.linalg.norm(K.T @ adjoint.z - d) <= 1e-9 * np.linalg.norm(d)


def test_a_flux_beside_a_displacement_keeps_its_whole_term():
    flow = gallery.stokes(24).operator
    L, G = sp.csr_array(flow.M), sp.csr_array(flow.A)[:, 1:]
    rows = [[L, None, G], [None, diagonal(np.full(L.shape[0], 1e-3)), G], [G.T, G.T, None]]
    problem = system(rows, np.linspace(0, 1, L.shape[0]))
    result = problem.solver(solves=["lu", "lu", Schur("diagonal")]).solve(problem.load)
    assert result.iterations < 12 and max(problem.errors(result.z)) < 1e-5


@pytest.mark.parametrize("factor", [1, -1, 1e-9, -1e12])
def test_a_given_matrix_may_have_any_scale_and_sign(factor):
    problem, Q = flow(5), assembled(mass, basis(5, "P1"))
    solver = problem.solver(solves=["lu", Schur(factor * Q)])
    for own in (solver, solver.T):
        result = own.solve(problem.load)
        assert result.iterations < 45 and "given schur" in result.strategy
        assert max(problem.errors(result.z)) < 1e-5


def test_a_given_matrix_needs_no_entries_of_the_couplings():
    problem, Q = flow(4), assembled(mass, basis(4, "P1"))
    K, m = problem.K, problem.sizes[0]
    A, B = map(aslinearoperator, (K[:m, m:], K[m:, :m]))
    op = BlockOperator(A, B, K[:m, :m], 0, N_solve=Schur(1e6 * Q))
    result = GPMRSolver(op, rtol=1e-9).solve(problem.load[:m], problem.load[m:])
    assert_allclose(result.z, problem.exact, atol=1e-5 * abs(problem.exact).max())
    assert result.iterations < 60


@pytest.mark.parametrize(
    ("solves", "message"),
    [
        (lambda: [None, Schur(np.eye(3))], r"must have shape \(\d+, \d+\) to match"),
        (lambda: [None, Schur(aslinearoperator(np.eye(3)))], "must be a matrix"),
        (lambda: [None, Schur(np.full((125, 125), np.nan))], "NaN"),
        (lambda: ["lu", Schur("square")], "needs two real fields with the same unknowns"),
        (lambda: [lambda v: v, Schur("augmented")], "needs a built-in solve"),
    ],
)
def test_bad_arguments_are_named(solves, message):
    problem = flow(4)
    with pytest.raises((TypeError, ValueError), match=message):
        MatrixSolver(problem.K, problem.sizes, solves=solves()).solve(problem.load)
