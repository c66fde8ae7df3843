"""Multigrid on vector fields: their nodes, their rigid motions, and jumps in the coefficients."""

import numpy as np
import pytest
import scipy.sparse as sp
from elements import diffusion, elasticity, solid
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import spsolve
from sparse_matrices import canonical, diagonal, identity, scattered
from systems import host

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver
from gpmr_cy._backends import CpuBackend, Request
from gpmr_cy._data.precision import Precision
from gpmr_cy._multigrid import Hierarchy, Recipe, Traits, in_blocks, product
from gpmr_cy._multigrid.level import Level


def solved(matrix, points, **options):
    load = 1.0 * (np.arange(matrix.shape[0]) % 3 == 2)
    solver = MatrixSolver(matrix, None, points, ["amg"], rtol=1e-6, maxiter=150, **options)
    return solver.solve(load), load


@pytest.mark.parametrize(
    ("sizes", "settings", "most"),
    [
        ((8, 16), {}, 18),
        ((4, 8), {"order": 2}, 32),
        ((8, 16), {"rollers": True}, 18),
        ((8, 16), {"contrast": 1e5}, 28),
        ((16, 48), {"dim": 2, "order": 2, "contrast": 1e5}, 42),
    ],
    ids=["linear", "quadratic", "rollers", "stiff inclusions", "in a plane"],
)
def test_the_count_stays_level_with_coordinates(sizes, settings, most):
    small, large = (solved(*solid(n, **settings))[0].iterations for n in sizes)
    assert large <= min(most, 1.3 * small + 2)


def test_the_solution_on_every_backend(target):
    if target.comm is not None:
        pytest.skip("multigrid is not available across MPI ranks")
    K, points = solid(5, contrast=100)
    result, load = solved(K, points, backend=target.backend, precision="double")
    assert_allclose(host(result.z).astype(float), exact := spsolve(K, load), atol=1e-4 * max(exact))


@pytest.mark.parametrize("rollers", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_motions_in_any_numbering_and_at_any_scale(dim, rollers):
    n = 24 // dim
    K, points = solid(n, dim, rollers=rollers)
    axis = elasticity(n, dim, rollers=rollers, jitter=0.2)[1][:, :dim].argmax(axis=1)
    exact = elasticity(n, dim, rollers=rollers, jitter=0.2)[1]
    order = np.lexsort((np.random.default_rng(0).random(len(axis)), axis))
    padded = np.c_[1e-9 * points + 1e-7, np.zeros((len(axis), 3 - dim))]
    found = Traits(canonical(K[order][:, order]), padded[order]).rigid_motions
    assert found.shape == exact.shape
    assert_allclose(found @ np.linalg.lstsq(found, exact[order], None)[0], exact[order], atol=1e-9)


def test_coordinates_that_show_no_solid_are_left_alone():
    K, points = solid(6)
    order = np.random.default_rng(0).permutation(len(points))
    assert Traits(canonical(K), points[order]).rigid_motions is None
    assert Traits(canonical(K), np.full_like(points, np.nan)).rigid_motions is None
    laplacian = canonical(diffusion(6, 3, 1, vector=True))
    inner = np.repeat(np.random.default_rng(0).random((laplacian.shape[0] // 3, 3)), 3, axis=0)
    assert Traits(laplacian, inner).rigid_motions is None


def test_both_fronts_carry_them_through_permutations_transposes_and_new_values():
    K, points = solid(8, contrast=1e5)
    n = K.shape[0]
    whole, places = sp.block_diag([identity(5), K], "csr"), np.r_[np.full((5, 3), np.nan), points]
    is_solid, d = np.arange(n + 5) >= 5, np.ones(n + 5)
    op = BlockOperator.from_matrix(whole, is_solid, M_solve="amg", coordinates=places)
    ops = op, op.T, op.replace(M=3 * K + diagonal(K.diagonal() * (np.arange(n) < 9)))
    counts = [GPMRSolver(one, rtol=1e-6).solve(d[5:], d[:5]).iterations for one in ops]
    solver = MatrixSolver(whole, ~is_solid, places, ["amg", None], rtol=1e-6)
    assert max(*counts, solver.solve(d).iterations) < 30


@pytest.mark.parametrize(
    ("points", "error", "message"),
    [
        (np.ones((3, 2)), ValueError, "a row for each of the 2 unknowns"),
        ([[0, 1], [np.inf, 1]], ValueError, "infinity"),
        ([1j, 2], TypeError, "real numbers"),
        ([[0, 1], [1]], ValueError, "rows of one length"),
    ],
)
def test_bad_coordinates_are_named(points, error, message):
    with pytest.raises(error, match=message):
        BlockOperator([[1]], [[1]], coordinates=points)


def test_scalar_inclusions_keep_their_constants():
    i, j, k = np.indices(3 * (n := 20,)).reshape(3, -1)
    sigma = np.where((i % 5 > 1) & (j % 5 > 1) & (k % 5 > 1), 1e6, 1)
    D, E = canonical(np.diff(np.eye(n), axis=0)), identity(n)
    G = sp.vstack([sp.kron(sp.kron(a, b), c) for a, b, c in ((D, E, E), (E, D, E), (E, E, D))])
    K = canonical(G.T @ diagonal(2 / (abs(G) @ (1 / sigma))) @ G + diagonal(1.0 * (k == 0)))
    assert solved(K, None)[0].iterations <= 15


@pytest.mark.parametrize("shape", [(2, 2, 2), (2, 2, 3), (3, 2, 3), (3, 3, 3)])
def test_products_by_nodes_are_scipys(shape):
    height, inner, width = shape
    X, Y = scattered(40 * height, 50 * inner, 9), scattered(50 * inner, 30 * width, 5, seed=1)
    X, Y = (Traits(canonical(one)).matrix for one in (X, Y))
    left, right = in_blocks(X, (height, inner), np.inf), in_blocks(Y, (inner, width), np.inf)
    assert_array_equal(left.toarray(), X.toarray())
    assert_allclose(product(left, right).toarray(), (X @ Y).toarray())
    assert in_blocks(X, (height, inner)) is None  # it would be mostly padding


@pytest.mark.parametrize("is_double", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_cycle_by_nodes_is_that_by_rows(dim, is_double):
    """Complex vectors take the levels as plain rows. The matrix is large enough for stripes."""
    K, points = solid({2: 45, 3: 10}[dim], dim)
    hierarchy = Hierarchy(Traits(canonical(K), points), Recipe(is_double=is_double))
    assert all(level.blocks is not None for level in hierarchy.levels)
    assert len(hierarchy.levels[0].stripes) > 2
    b, results = np.cos(np.arange(K.shape[0])), []
    for is_complex, threads in ((True, 1), (False, 1), (False, 2)):
        backend = CpuBackend(Request(Precision(53, is_complex), threads))
        results += backend.applied([backend.multigrid(hierarchy)], [b.astype(backend.dtype)])
    assert_allclose(results[1], results[0], atol=(1e-12 if is_double else 1e-4) * max(results[1]))
    assert_array_equal(results[1], results[2])


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("kind", ["solid", "repeated"])
def test_the_compact_product_is_the_blocks(kind, is_noisy):
    """The components come one after another, so the levels have another order."""
    K, points = solid(6)
    if kind == "repeated":
        K = sp.kron(K[::3, ::3], np.eye(3))
    order = np.arange(K.shape[0]).reshape(-1, 3).T.ravel()
    (K := canonical(canonical(K)[order][:, order])).eliminate_zeros()
    if is_noisy:
        K.data[abs(K.data) < np.quantile(abs(K.data), 0.1)] = 1e-13 * K.diagonal().min()
    backend, x = CpuBackend(Request(Precision(53, False), 2)), np.cos(np.arange(len(order)))
    product = backend.compact_product(Hierarchy(Traits(K, points[order]), Recipe()))
    assert_allclose(backend.applied([product], [x])[0], K @ x, atol=5e-15 * K.diagonal().max())


def test_a_level_by_nodes_has_the_sums_of_its_rows():
    K = canonical(solid(10)[0])
    order = np.random.default_rng(0).permutation(K.shape[0] // 3)[:, None] * 3 + np.arange(3)
    level, rows = Level.of(K, 3, order=order.ravel()), K[order.ravel()][:, order.ravel()]
    assert level.blocks is not None and not (level.matrix != rows).nnz
    stripe = np.searchsorted(level.stripes, np.arange(K.shape[0]), "right")
    i, j, sizes = sp.find(abs(rows))
    parts = (j < i) & (stripe[i] == stripe[j]), (j > i) & (stripe[i] == stripe[j])
    sums = [np.bincount(i, sizes * own) for own in (*parts, stripe[i] != stripe[j])]
    assert_allclose(level.sums * rows.diagonal(), sums)
