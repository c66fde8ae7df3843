"""The factors of the whole matrix as a plan: chosen, verified, refined, and left."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import spsolve
from sparse_matrices import canonical, diagonal, identity, laplacian, scattered, sparse
from systems import host, normal, quietly, shared
from two_fields import enclosed_flow

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, Status, gallery, gpmr
from gpmr_cy._factors import factorize, lu
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._operators.demand import Demand, backend_for
from gpmr_cy._operators.system import Iterate, System

MESH = canonical(gallery.convection_diffusion(40))
Z = np.cos(np.arange(1600))
D = MESH @ Z


def free_body(size):
    """A Laplacian whose rows add up to zero, but for rounding."""
    edges = -abs(sp.triu(laplacian(size), 1)) / 3
    return canonical(edges + edges.T - diagonal((edges + edges.T) @ np.ones(size**2)))


@pytest.mark.parametrize("fields", [None, [700, 900], np.arange(1600) % 3])
def test_cheap_factors_come_first_on_every_backend(fields, target):
    if target.comm:
        pytest.skip("a MatrixSolver is not distributed")
    result = MatrixSolver(MESH, fields, backend=target.backend).solve(D)
    assert (result.direct, result.method, result.iterations) == (True, "direct solve", 1)
    assert result.strategy.startswith("lu for the whole matrix") and "after" not in result.strategy
    assert_allclose(host(result.z), Z, atol=1e-11)
    assert list(result.residual_history) == pytest.approx([np.linalg.norm(D), result.residual_norm])


def test_gpmr_goes_on_where_it_ran():
    for solver in (
        MatrixSolver(MESH, adapt=False),
        MatrixSolver(MESH, precision="quad"),
        MatrixSolver(MESH, [700, 900], solves=["lu", "lu"]),
    ):
        results = [solver.solve(D) for _ in range(9)]
        assert {(result.direct, result.method) for result in results} == {(False, "GPMR")}
    solver = GPMRSolver(BlockOperator.from_matrix(MESH, 800))
    assert not any(solver.solve(D[:800], D[800:]).direct for _ in range(30))


def test_expensive_factors_are_still_halved():
    waves = laplacian(44, 3, shift=-0.1)
    assert "1. graph bisection" in MatrixSolver(waves).explain()


@given(st.integers(0, 2**32 - 1), st.sampled_from("fdFD"), st.integers(1, 60), st.booleans())
def test_against_a_dense_solve(seed, code, n, is_hermitian):
    rng, dtype = np.random.default_rng(seed), complex if code.isupper() else float
    K = sp.csr_array(sparse(seed, n, 0.1, dtype, "hermitian" if is_hermitian else "general"))
    K = (K + diagonal(rng.choice([-9, 9], n))).astype(code)
    d = normal(rng, (n, 5), dtype).astype(code)
    solver, eps = MatrixSolver(K), np.finfo(code).eps
    for own, dense in (solver, K.toarray()), (solver.H, K.toarray().conj().T):
        result = own.solve(d)
        assert result.direct and result.z.dtype == code
        error = abs(result.z - np.linalg.solve(dense, d)).max() / abs(result.z).max()
        assert error < 50 * eps * np.linalg.cond(dense)


@given(st.integers(0, 2**32 - 1), st.sampled_from("fdFD"), st.sampled_from([1, 7, 1100]))
def test_the_single_pass_meets_its_definition(seed, code, m):
    rng, dtype, n = np.random.default_rng(seed), complex if code.isupper() else float, m + 3
    K = sp.csr_array(scattered(m + n, m + n, 5, seed) + identity(m + n))
    K = K.astype(code)
    K.data *= normal(rng, K.nnz, dtype).astype(code)
    z, d = normal(rng, (2, m + n), dtype).astype(code)
    setup, found = setup_of(BlockOperator.from_matrix(K, m)), []
    for threads in (1, 3):
        system = System(setup, backend_for(setup, [], Demand(threads=threads)))
        found += system.componentwise([Iterate(*2 * [(z[:m], z[m:])])], [(d[:m], d[m:])])
    assert found[0] == found[1]
    r, s = K @ z - d, abs(K) @ abs(z) + abs(d)
    for half, rows in zip(found[0], (slice(m), slice(m, None)), strict=True):
        expected = [np.linalg.norm(vector[rows]) for vector in (r, r / s, d / s, s)]
        assert half.residual == pytest.approx(expected[0], rel=1e-4)
        assert_allclose(half, expected, rtol=0.42 if code.isupper() else 1e-4)


def test_a_solve_takes_no_probe(monkeypatch):
    monkeypatch.setattr(lu, "probe", None)
    monkeypatch.setattr(factorize, "probe", None)
    units = diagonal(10.0 ** (np.arange(1600) % 7))
    assert_allclose(units @ (MatrixSolver(MESH @ units) @ D), Z, atol=1e-10)


def test_factors_whose_pivots_grow_are_checked_and_replaced():
    """Wilkinson's example, with multipliers that only the laxer threshold lets pass."""
    size = 12
    K = 0.02 * np.eye(size) - np.tril(np.ones((size, size)), -1)
    K[:, -1] = 1
    K = sp.block_diag([K, identity(40)])
    result = MatrixSolver(K, rtol=1e-13).solve(K @ np.ones(52))
    assert (result.direct, result.iterations) == (True, 1)


def spoil_the_factors(monkeypatch, error):
    attempt = factorize.Draft._attempt

    def spoilt(draft, *terms):
        found = attempt(draft, *terms)
        if terms[2:] == (True,):  # they are tentative
            found.row_scale = found.row_scale * (1 + error * np.cos(np.arange(draft.block.size)))
        return found

    monkeypatch.setattr(factorize.Draft, "_attempt", spoilt)


def test_inaccurate_factors_are_refined(monkeypatch):
    spoil_the_factors(monkeypatch, 1e-4)
    seen = []
    result = MatrixSolver(MESH, rtol=1e-11, callback=lambda s: seen.append(s.solution())).solve(D)
    assert (result.method, result.iterations, result.restarts) == ("direct solve", 3, 0)
    assert_allclose(result.z, Z, atol=1e-9)
    assert_array_equal(seen[-1], result.z)
    stopped = quietly(MatrixSolver(MESH, rtol=1e-11, maxiter=2), D)
    assert (stopped.status, stopped.iterations) == (Status.MAX_ITERATIONS, 2)
    assert stopped.residual_norm == pytest.approx(np.linalg.norm(D - MESH @ stopped.z))
    assert MatrixSolver(MESH, rtol=1e-11).solve(np.c_[D, -D, 2 * D, 0 * D]).iterations == 3


def test_useless_factors_give_way(monkeypatch):
    spoil_the_factors(monkeypatch, 30)
    result = MatrixSolver(MESH, rtol=1e-10).solve(D)
    assert "after trying [lu for the whole matrix" in result.strategy
    assert_allclose(result.z, Z, atol=1e-6)


def test_penalties_need_no_iteration():
    """The first step leaves a residual above that of zero, in the rows of the penalties."""
    K = canonical(MESH + diagonal(1e20 * (np.arange(1600) % 40 == 0)))
    result = MatrixSolver(K, rtol=1e-10).solve(d := np.ones(1600))
    assert result.method == "direct solve"
    assert_allclose(result.z, spsolve(K.tocsc(), d), rtol=1e-9)


@pytest.mark.parametrize("size", [1e-310, 1e-160, 1e160, 1e300])
def test_the_ends_of_the_range(size):
    result = MatrixSolver(MESH, rtol=1e-9).solve(size * D)
    assert_allclose(result.z / size, Z, atol=1e-7)
    assert result.residual_norm > 0


def test_a_tolerance_below_rounding_is_not_met():
    result = quietly(MatrixSolver(MESH, rtol=1e-19), D)
    assert result.status is Status.STAGNATED and "after trying" not in result.strategy


def test_each_field_has_an_estimate_of_its_error():
    K = canonical(laplacian(40) @ laplacian(40))
    solver = MatrixSolver(K, np.arange(1600) % 2)
    for z in Z, np.sin(np.arange(1600) / 9):
        result = solver.solve(K @ z)
        assert result.direct
        for estimate in result.error_estimates:
            assert 0.01 < estimate / abs(result.z - z).max() < 100


def test_a_field_that_has_decayed_is_not_in_doubt():
    K = canonical(
        sp.vstack([sp.hstack(row) for row in ([MESH, identity(1600)], [identity(1600), MESH])])
    )
    K = canonical(K + 2 * identity(3200))
    result = MatrixSolver(K, [1600, 1600]).solve(K @ np.r_[Z, 1e-13 * Z])
    assert (result.method, result.iterations) == ("direct solve", 1)
    assert max(result.error_estimates) < 1e-10


# Singular matrices


@pytest.mark.parametrize("K", [enclosed_flow(30)[0], free_body(30), canonical(np.ones((2, 2)))])
def test_a_null_vector_through_the_whole_matrix_is_ordinary(K):
    result = MatrixSolver(K, rtol=1e-10).solve(d := K @ np.cos(np.arange(K.shape[0])))
    assert result.direct and "after trying" not in result.strategy and abs(result.z).max() < 1e3
    assert np.linalg.norm(K @ result.z - d) < 1e-10 * np.linalg.norm(d)


@pytest.mark.parametrize("name", ["cavity64_re0100", "cavity64_re1000"])
def test_a_driven_cavity(name):
    stored = np.load(shared(f"two-field/{name}.npz"))
    K = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]))
    result = MatrixSolver(K, rtol=1e-8).solve(stored["rhs"].ravel())
    assert result.direct and "after trying" not in result.strategy


@pytest.mark.parametrize(
    "parts", [[free_body(5), MESH], [free_body(9)] * 3, [np.ones((9, 9))], [np.ones((2, 2)), MESH]]
)
def test_floating_parts_are_warned_of(parts):
    K = canonical(sp.block_diag(parts))
    with pytest.warns(scipy.linalg.LinAlgWarning, match="singular"):
        z, info = gpmr(K, d := K @ np.cos(np.arange(K.shape[0])), rtol=1e-10)
    assert info == 0 and np.linalg.norm(K @ z - d) < 1e-10 * np.linalg.norm(d)


def test_a_slight_inconsistency_is_not_amplified():
    K = free_body(30)
    with warnings.catch_warnings(action="error"):
        result = MatrixSolver(K, rtol=1e-5).solve(K @ Z[:900] + 1e-8)
    assert "lu for the whole matrix: singular" in result.strategy and abs(result.z).max() < 100


def test_hopeless_factors_without_a_tiny_pivot_give_way():
    """Its inverse has entries of 2^90, and its solution is moderate only for a load like this."""
    K = canonical(np.eye(90) / 3 - np.eye(90, k=1) / 1.5 + 1e-40 * np.eye(90, k=-1))
    with warnings.catch_warnings(action="ignore"):
        result = MatrixSolver(K, rtol=1e-12).solve(K @ Z[:90])
    assert result.converged and "lu for the whole matrix: singular" in result.strategy


def test_a_matrix_that_is_singular_only_in_doubles():
    gmpy2 = pytest.importorskip("gmpy2")
    K = [[1, 1], [1, 1 + gmpy2.mpq(1, 10**20)]]
    result = MatrixSolver(K, solves=["lu"], precision="octuple").solve([0, 1])
    assert result.direct and float(result.z[1]) == pytest.approx(1e20)


def test_exact_tiny_pivots_are_not_taken_for_zero():
    """The solution is huge along the last unknown, whose pivot is a product of small entries."""
    small = [[0, 1, 1], [1, 1e-14, 0], [1, 0, 1e-14]]
    K, d = sp.block_diag([MESH, small]), np.r_[D, 0, 1, -1]
    result = MatrixSolver(K, rtol=0.5).solve(d)
    assert result.direct and "after trying" not in result.strategy
    assert_allclose(result.z[-2:], [1e14, -1e14])


NEGLIGIBLE = {
    "general": ([[0.7, 1e-14, -0.3], [1e-14, 1, 0], [-0.7, 0, 0.3]], [0.25, 0, 1e-16 - 0.25]),
    "symmetric": ([[1, 0, -0.7], [0, 1, 1e-14], [-0.7, 1e-14, 0.7 * 0.7]], [1e-16 - 1, 0, 0.7]),
}


@pytest.mark.filterwarnings("ignore:the matrix is singular")
@pytest.mark.parametrize("name", NEGLIGIBLE)
def test_a_negligible_pivot_does_not_blow_up_the_rounding_errors_of_a_load(name):
    """The last pivot is the product of the two tiny entries."""
    K, d = NEGLIGIBLE[name]
    result = MatrixSolver(K, rtol=1e-10).solve(d)
    assert result.direct and "after trying" not in result.strategy and abs(result.z).max() < 2
