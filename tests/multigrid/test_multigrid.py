"""Multigrid on one block, as a whole matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from elements import diffusion, elasticity
from numpy.testing import assert_allclose, assert_array_equal
from sparse_matrices import canonical, diagonal, identity, laplacian

from gpmr_cy import AMG, GPMRSolver, gallery, partition
from gpmr_cy._backends import Backend, CpuBackend, Request
from gpmr_cy._data.precision import Precision
from gpmr_cy._multigrid import Hierarchy, Recipe, Traits, gauss_seidel, jacobi, product
from gpmr_cy._multigrid.level import Level


def steps(matrix, settings="amg", **options):
    """For a smooth load, which is the hard one, checked against the residual's definition."""
    op = partition(matrix, strategy="whole", M_solve=settings).operator
    b = matrix.diagonal()
    result = GPMRSolver(op, rtol=1e-8, maxiter=150, **options).solve(b, [])
    assert np.linalg.norm(b - matrix @ result.x) <= 1e-8 * np.linalg.norm(b)
    assert result.method == "flexible GMRES"
    return result.iterations


def cycle_as_matrix(hierarchy, dtype=float, make=CpuBackend.multigrid):
    backend = CpuBackend(Request(Precision.of_dtype(np.dtype(dtype))))
    f = make(backend, hierarchy)
    return np.array([backend.applied([f], [e])[0] for e in np.eye(f.shape[0], dtype=dtype)]).T


def error_propagator(hierarchy, smoothers, sweeps):
    """Of a two-level method, from its definition."""
    fine, coarse = hierarchy.levels
    A, P, same = fine.matrix.toarray(), fine.prolongation.toarray(), np.eye(fine.matrix.shape[0])
    assert_allclose(coarse.matrix.toarray(), P.conj().T @ A @ P, atol=1e-12)
    down, up = (np.linalg.matrix_power(same - np.linalg.solve(S, A), sweeps) for S in smoothers(A))
    return up @ (same - P @ np.linalg.solve(coarse.matrix.toarray(), P.conj().T @ A)) @ down


@pytest.mark.parametrize("sweeps", [1, 2])
@pytest.mark.parametrize("is_double", [True, False])
@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize("factor", [1, -1e30, 1j])
def test_a_cycle_is_the_two_level_method(factor, copies, is_double, sweeps):
    A = canonical(sp.kron(factor * laplacian(9, 2), identity(copies)))
    hierarchy = Hierarchy(Traits(A), Recipe(sweeps=sweeps, is_double=is_double))
    assert hierarchy.copies == copies
    expected = error_propagator(hierarchy, lambda A: (np.tril(A), np.triu(A)), sweeps)
    found = np.eye(A.shape[0]) - cycle_as_matrix(hierarchy, A.dtype) @ A.toarray()
    gap = abs(found - np.kron(expected, np.eye(copies))).max()
    assert gap < 1e-13 if is_double else 1e-13 < gap < 1e-5


def test_other_backends_smooth_by_products_alone():
    hierarchy = Hierarchy(Traits(A := canonical(sp.block_diag([laplacian(9, 2)] * 2))), Recipe())
    D = np.diag(jacobi(hierarchy.levels[0]).divisors)
    expected = np.kron(np.eye(2), error_propagator(hierarchy, lambda _: (D, D), 2))
    found = np.eye(162) - cycle_as_matrix(hierarchy, make=Backend.multigrid) @ A.toarray()
    assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("size", [0, 7, 3000])
def test_products_are_scipys(size):
    rng = np.random.default_rng(0)
    left, right = (
        sp.csr_array(rng.random((size, 500)) * (rng.random((size, 500)) < 0.02)),
        sp.csr_array(rng.random((500, 40)) * (rng.random((500, 40)) < 0.1)),
    )
    assert_allclose(product(left, 1j * right).toarray(), 1j * (left @ right).toarray())


def test_the_parts_of_a_striped_splitting_add_up_to_the_matrix():
    order = np.random.default_rng(0).permutation(100**2)
    A = canonical(gallery.convection_diffusion(100)[order][:, order])
    divisors, (lower, upper), stripes = gauss_seidel(Level.of(A), is_symmetric=False)
    assert len(stripes) > 2 and (divisors > A.diagonal()).any()
    stripe, T = np.searchsorted(stripes, np.arange(100**2), "right"), lower.tocoo()
    T.data *= (T.col < T.row) & (stripe[T.col] == stripe[T.row])
    assert abs(diagonal(divisors) @ (identity(100**2) - T - upper) - A).max() < 1e-14


@pytest.mark.parametrize(
    ("make", "sizes", "most"),
    [
        (lambda n: laplacian(n, 2), (32, 160), 14),
        (lambda n: laplacian(n, 3), (12, 32), 14),
        (gallery.convection_diffusion, (32, 160), 14),
        (diffusion, (16, 64), 14),
        (lambda n: diffusion(n, vector=True), (12, 48), 14),
        (lambda n: elasticity(n)[0], (24, 96), 36),
        (lambda n: elasticity(n, order=2)[0], (12, 40), 40),
        (lambda n: elasticity(n, 3)[0], (6, 11), 36),
        (lambda n: elasticity(n, rollers=True)[0], (24, 96), 30),
        (lambda n: elasticity(n, order=2, rollers=True, jitter=0.2)[0], (12, 32), 40),
    ],
)
def test_the_count_stays_level(make, sizes, most):
    coarse, fine = (steps(make(n)) for n in sizes)
    assert fine <= min(most, 1.4 * coarse + 1)


def test_components_are_found_however_they_are_numbered():
    A, _ = elasticity(6, 3)
    axis = np.arange(A.shape[0]) % 3
    assert_array_equal(Traits(A).components, axis)
    stacked = np.argsort(axis, kind="stable")
    assert_array_equal(Traits(canonical(A[stacked][:, stacked])).components, axis[stacked])
    for scalar in (laplacian(12, 2), laplacian(6, 3), gallery.convection_diffusion(12)):
        assert not Traits(canonical(scalar)).components.any()


def test_components_that_differ_are_not_taken_for_copies():
    A = canonical(sp.kron(laplacian(20, 2), identity(2)))
    assert Traits(A).repetition
    A[401, 401] += 1
    assert Traits(A).repetition is None


def test_rigid_motions_help():
    A, motions = elasticity(64)
    assert steps(A, AMG(near_null_space=motions)) < steps(A)


def test_a_near_null_vector_makes_up_for_scaled_unknowns():
    scales = 10 ** np.random.default_rng(0).uniform(-1, 1, 60**2)
    A = canonical(diagonal(scales) @ laplacian(60, 2) @ diagonal(scales))
    assert steps(A, AMG(near_null_space=1 / scales)) < 25


def test_a_stiff_inclusion_is_not_left_to_single_precision():
    G = sp.kron(np.diff(np.eye(42), axis=0)[:, 1:-1], identity(40))
    G = sp.vstack([G, sp.kron(identity(40), np.diff(np.eye(42), axis=0)[:, 1:-1])])
    is_inside = (abs(np.indices((40, 40)) - 20).max(axis=0) < 8).ravel()
    for contrast, is_single in ((1, True), (1e8, False)):
        A = canonical(G.T @ diagonal(np.where(abs(G) @ is_inside == 2, contrast, 1)) @ G)
        backend = CpuBackend(Request(Precision(53)))
        f = backend.multigrid(Hierarchy(Traits(A), Recipe()))
        v = np.random.default_rng(0).standard_normal(1600)
        once, thrice = backend.applied([f, f], [v, 3 * v])
        assert (abs(thrice - 3 * once).max() > 1e-12 * abs(once).max()) == is_single


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_units_beyond_single_precision(size):
    A = canonical(laplacian(30, 2))
    op = partition(A * size, strategy="whole", M_solve="amg").operator
    assert_allclose(GPMRSolver(op, rtol=1e-11).solve(A @ np.ones(900), []).x * size, 1)


@pytest.mark.parametrize("penalty", [1, 1e30])
def test_boundary_conditions_that_stay_in_the_matrix(penalty):
    is_fixed = np.arange(50**2) % 50 == 0
    kept = diagonal(~is_fixed | (penalty > 1)) @ laplacian(50, 2)
    A = canonical(kept + diagonal(penalty * is_fixed))
    z = np.sin(np.arange(50**2) / 500) * ~is_fixed
    op = partition(A, strategy="whole", M_solve="amg").operator
    assert_allclose(GPMRSolver(op, rtol=1e-11, maxiter=25).solve(A @ z, []).x, z, atol=1e-8)


def test_the_result_does_not_depend_on_threads_or_touch_the_global_seed():
    A, state = diffusion(64), str(np.random.get_state())  # noqa: NPY002
    results = [
        GPMRSolver(partition(A, strategy="whole", M_solve="amg").operator, threads=threads).solve(
            A.diagonal(), []
        )
        for threads in (1, 2, 3)
    ]
    assert all((result.x == results[0].x).all() for result in results)
    assert str(np.random.get_state()) == state  # noqa: NPY002
