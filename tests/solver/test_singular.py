"""Singular systems: null spaces, patterns, and right-hand sides that are inconsistent."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, splu
from sparse_matrices import diagonal
from systems import stacked
from two_fields import enclosed_flow, joined

import gpmr_cy
from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, gallery, gpmr, partition

unique = pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")


def flow(n):
    """The matrix, its cut, its null vector, and the solution that is orthogonal to that."""
    K, m = enclosed_flow(n)
    z = np.random.default_rng(0).standard_normal(K.shape[0])
    z[m:] -= z[m:].mean()
    return K, m, 1.0 * (np.arange(len(z)) >= m), z


def test_a_given_null_space_is_removed(target):
    K, m, null, z = flow(4)
    op = target.operator(K[:m, m:], K[m:, :m], K[:m, :m], 0, null_space=null)
    d, solver = K @ z, target.solver(op, rtol=1e-11)
    for guess in ({}, {"y0": np.full(16, 1e7)}, {"x0": z[:m], "y0": z[m:] + 3}):
        assert_allclose(stacked(solver.solve(d[:m], d[m:], **guess)), z, atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, list, np.transpose, scipy.sparse.csc_array])
def test_several_vectors_that_are_not_orthogonal(form):
    K, _, null, z = flow(5)
    K, zero, z = scipy.sparse.block_diag([K, 3 * K], "csr"), 0 * null, np.r_[z, -z]
    vectors = np.array([np.r_[null, zero], np.r_[null, 2 * null], np.r_[zero, null]]).T
    given = (
        list(vectors.T)
        if form is np.transpose
        else form(vectors.tolist() if form is list else vectors)
    )
    assert_allclose(gpmr(K, K @ z, rtol=1e-11, null_space=given)[0], z, atol=1e-8)
    split = partition(K, first=np.arange(len(z)) % 65 < 40, null_space=given)
    result = GPMRSolver(split.operator, rtol=1e-11).solve(*split.split(K @ z), y0=np.ones(50))
    assert_allclose(split.join(*result), z, atol=1e-8)


def neumann(n):
    C = abs(gallery.convection_diffusion(n)).sign()
    return scipy.sparse.csr_array(diagonal(C @ np.ones(n * n)) - C)


@pytest.mark.parametrize("options", [{}, {"inner_precision": "single"}, {"restart": 9}])
def test_a_null_vector_in_blocks_that_are_known_only_by_their_solves(options):
    K, z = neumann(8), np.arange(64) - 31.5
    solves = {
        n: splu(scipy.sparse.csc_matrix(K[s, s])).solve
        for n, s in (("M_solve", slice(32)), ("N_solve", slice(32, 64)))
    }
    op = BlockOperator(aslinearoperator(K[:32, 32:]), K[32:, :32], **solves, null_space=[1] * 64)
    result = GPMRSolver(op, rtol=1e-11, **options).solve(*np.split(K @ z, 2))
    assert_allclose(stacked(result), z, atol=1e-7)


def test_a_shift_that_ends_the_singularity_ends_the_null_space():
    K, m, null, z = flow(4)
    op, d = BlockOperator(K[:m, m:], K[m:, :m], K[:m, :m], mu=0, null_space=null), K @ z
    singular, regular = GPMRSolver(op, rtol=1e-12).solve_shifts(d[:m], d[m:], [(2, 0), (1, -1)])
    assert abs(singular.y.mean()) < 1e-14
    result = GPMRSolver(op.replace(mu=-1), rtol=1e-12).solve(d[:m], d[m:] + 1)
    assert_allclose(result.y, regular.y - 1)


@pytest.mark.parametrize(
    "vector, message",
    [(np.ones(40), "does not send vector 0"), (np.ones(39), "length 40"), ([np.nan] * 40, "NaN")],
)
def test_a_wrong_null_space_is_refused(vector, message):
    K, m, _, z = flow(4)
    with pytest.raises(ValueError, match=message):
        GPMRSolver(BlockOperator.from_matrix(K, m, null_space=vector)).solve(z[:m], 0 * z[m:])


@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-10])
def test_null_vectors_that_the_solver_meets_stay_small(rtol):
    """A bisection of Taylor-Hood elements pumps up the constant pressure, if it is left in."""
    skfem = pytest.importorskip("skfem")
    from skfem.models import general, poisson

    u = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementVector(skfem.ElementTriP2()))
    free = u.complement_dofs(u.get_dofs())
    B = general.divergence.assemble(u, u.with_element(skfem.ElementTriP1()))[:, free]
    K, m = joined(poisson.vector_laplace.assemble(u)[free][:, free], B.T, B, None)
    d = np.r_[np.sin(5 * u.doflocs[0, free]), np.zeros(B.shape[0])]
    split = partition(K)
    for method in (GPMRSolver, gpmr_cy.GMRESSolver):
        z = split.join(*method(split.operator, rtol=rtol).solve(*split.split(d)))
        assert abs(z[m:].mean()) < 10 * np.ptp(z[m:])


def singular_by_pattern(kind):
    M, some = gallery.convection_diffusion(12), np.arange(3, 144, 5)
    if kind == "constraints given twice":
        B = diagonal(np.ones(144))[np.r_[some, some[::2]]]
        return joined(M, B.T, B, None)
    kept = diagonal(1.0 * ~np.isin(np.arange(144), some))
    return {"rows": kept @ M, "columns": M @ kept, "both": kept @ M @ kept}[kind], 72


PATTERNS = ["constraints given twice", "rows", "columns", "both"]


@pytest.mark.parametrize("kind", PATTERNS)
def test_consistent_systems_that_are_singular_by_their_pattern(kind):
    K, m = singular_by_pattern(kind)
    d = K @ np.linspace(1, 2, K.shape[0])
    with pytest.warns(scipy.linalg.LinAlgWarning, match="not unique"):
        z, info = gpmr(K, d, rtol=1e-10)
    with nullcontext() if kind == PATTERNS[0] else pytest.warns(match="29 of its rows or columns"):
        result = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-10).solve(d[:m], d[m:])
    assert (info, result.converged) == (0, True)
    for solution in (z, stacked(result)):
        assert np.linalg.norm(d - K @ solution) <= 1e-10 * np.linalg.norm(d)
        assert abs(solution).max() < 100


@unique
@pytest.mark.parametrize("kind", [*PATTERNS, "flow", "neumann"])
@pytest.mark.parametrize(("adapt", "effort"), [(False, 7), (True, 12)])
def test_an_inconsistent_system_fails_promptly_and_says_so(kind, adapt, effort):
    others = {"flow": enclosed_flow(12), "neumann": (neumann(40), 800)}
    K, m = others[kind] if kind in others else singular_by_pattern(kind)
    d = K @ np.random.default_rng(0).standard_normal(K.shape[0])
    solver = GPMRSolver(BlockOperator.from_matrix(K, m), adapt=adapt)
    usual = solver.solve(d[:m], d[m:]).iterations
    d += np.linspace(0.01, 0.02, len(d))
    with pytest.warns(ConvergenceWarning, match="singular.*inconsistent"):
        result = solver.solve(d[:m], d[m:])
    assert result.iterations < effort * usual
    assert abs(stacked(result)).max() < 1e4
    with pytest.warns(ConvergenceWarning, match="singular.*inconsistent"):
        assert gpmr(K, d)[1] > 0
