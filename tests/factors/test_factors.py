import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sparse_matrices import (
    KINDS,
    backward_error,
    canonical,
    diagonal,
    kkt,
    laplacian,
    sparse,
)

from gpmr_cy import BlockOperator, GPMRSolver, gallery
from gpmr_cy._factors import factorize as factorizing
from gpmr_cy._factors.analysis import Analysis
from gpmr_cy._factors.balanced import Balanced
from gpmr_cy._factors.definiteness import is_definite
from gpmr_cy._factors.factorize import Draft, factorize
from gpmr_cy._kernels import maps
from gpmr_cy._watch import Watch

seeds = st.integers(0, 2**16)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", KINDS)
@given(
    seeds,
    st.integers(1, 300),
    st.sampled_from([0.01, 0.04, 0.3]),
    st.sampled_from([0, 1e-9, 0.3, 9]),
)
def test_solves_are_backward_stable(dtype, kind, seed, n, density, diagonal):
    matrix = canonical(sparse(seed, n, density, dtype, kind) + diagonal * np.eye(n))
    if (lu := factorize(matrix, np.arange(n) % 7 == 0)) is None:
        assert np.linalg.cond(matrix.toarray()) > 1e15
    else:
        assert backward_error(matrix, lu.solve) < 1e-11


MESH = gallery.convection_diffusion(30)
STRATEGIES = {
    "diagonal": diagonal(np.arange(1.0, 9)),
    "triangular": scipy.sparse.triu(MESH),
    "dense": sparse(0, 70, 1),
    "dense, symmetric": sparse(0, 70, 1, complex, "hermitian"),
    "multifrontal, minimum degree": MESH,
    "multifrontal, level dissection": gallery.convection_diffusion(20, 3),
    "multifrontal, minimum degree, symmetric": laplacian(30, shift=-1 + 1j),
    "multifrontal, paired, minimum degree, symmetric": kkt(0 * MESH, MESH),
    "multifrontal, by nodes, minimum degree": scipy.sparse.kron([[3, 1], [2, 4]], MESH),
    "multifrontal, matched, minimum degree": MESH[np.random.default_rng(0).permutation(900)],
}


def test_a_large_mixed_method_is_not_dissected_by_levels_as_a_grid_is():
    mixed, grid = gallery.darcy(110).operator.assemble(), gallery.convection_diffusion(180)
    assert "minimum degree" in factorize(canonical(mixed)).strategy
    assert "level dissection" in factorize(canonical(grid)).strategy


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_kind_of_block_gets_its_own_path(strategy):
    lu = factorize(matrix := canonical(STRATEGIES[strategy]))
    assert lu.strategy == strategy
    assert backward_error(matrix, lu.solve) < 1e-13


@pytest.mark.parametrize("shift", [0, -3, 1j], ids=["definite", "indefinite", "complex"])
def test_a_symmetric_block_keeps_one_triangle(shift):
    matrix = laplacian(12, 3, shift)
    tilted = canonical(matrix + 1e-3 * scipy.sparse.triu(matrix))
    one, two = (factorize(each).triangles for each in (matrix, tilted))
    assert one.upper is one.lower
    assert one.lower.values.size < 0.6 * (two.lower.values.size + two.upper.values.size)


def test_rounding_in_assembly_is_symmetric_but_a_small_coupling_is_not():
    matrix = laplacian(20)
    matrix.data *= 1 + np.random.default_rng(0).integers(2, size=matrix.nnz) * 2e-16
    assert factorize(matrix).strategy.endswith("symmetric")
    one_way = scipy.sparse.csr_array(([1e-12], ([3], [77])), matrix.shape)
    assert not factorize(canonical(matrix + one_way)).strategy.endswith("symmetric")


@pytest.mark.parametrize("shift", [-3.999, -4 + 1e-9, -3.999 + 1e-3j])
@pytest.mark.parametrize("tilt", [0, 0.1])
def test_a_weak_diagonal_takes_one_attempt_and_little_fill(shift, tilt, monkeypatch):
    matrix = laplacian(60, shift=shift)
    matrix = canonical(matrix + tilt * scipy.sparse.triu(matrix, 1))
    attempts, attempt = [], Draft._attempt
    monkeypatch.setattr(Draft, "_attempt", lambda *args: attempts.append(0) or attempt(*args))
    lu = factorize(matrix)
    assert len(attempts) == 1
    assert backward_error(matrix, lu.solve) < 1e-12
    assert lu.triangles.lower.values.size < 4 * factorize(laplacian(60)).triangles.lower.values.size


def test_stricter_pivoting_follows_if_the_factors_grow(monkeypatch):
    monkeypatch.setattr(factorizing, "_PIVOT_THRESHOLDS", (1e-14, 0.4))
    strong, weak = (laplacian(20, shift=shift) for shift in (1, -4 + 1e-11))
    weak = canonical(weak + 0.3 * scipy.sparse.triu(weak, 1))
    lu = Draft(Balanced(weak), Analysis.of(Balanced(strong))).factors()
    assert backward_error(weak, lu.solve) < 1e-12


@pytest.mark.parametrize("first", ["general", "symmetric", "matched"])
def test_an_analysis_serves_other_values_on_its_pattern(first):
    matrix = canonical(laplacian(25) if first == "symmetric" else MESH)
    if first == "matched":
        matrix = canonical(matrix[np.random.default_rng(0).permutation(900)])
    analysis, other = Analysis.of(Balanced(matrix)), matrix.astype(complex)
    other.data = np.random.default_rng(1).standard_normal(matrix.nnz) + 1j
    assert backward_error(other, Draft(Balanced(other), analysis).factors().solve) < 1e-12
    with pytest.raises(ValueError, match="pattern"):
        Draft(Balanced(canonical(matrix @ matrix)), analysis)


LARGE = {
    "mesh": lambda: gallery.convection_diffusion(24, 3),
    "indefinite": lambda: laplacian(22, 3, -5.99),
    "complex": lambda: laplacian(150, 2, -1 + 0.1j),
    "dense": lambda: sparse(0, 600, 1),
    "ordered by the first of two at once": lambda: gallery.convection_diffusion(180),
}


@pytest.mark.parametrize("name", LARGE)
def test_the_number_of_threads_changes_no_bit(name):
    matrix, solutions = canonical(LARGE[name]()), []
    for threads in (1, 2, 3, 11):
        with Watch(threads=threads).active():
            lu = factorize(matrix)
            solutions.append(lu.solve(np.cos(np.arange(matrix.shape[0])), threads))
        assert_array_equal(solutions[-1], solutions[0])
    assert backward_error(matrix, lu.solve) < 1e-12


@pytest.mark.parametrize("precision", ["single", "double"])
def test_one_large_block_is_solved_alike_on_more_threads_than_cores(precision):
    K = gallery.convection_diffusion(22, 3)
    m, d = K.shape[0] - 50, K @ np.ones(K.shape[0])
    solvers = (
        GPMRSolver(BlockOperator.from_matrix(K, m), threads=threads, precision=precision)
        for threads in (1, 4)
    )
    alone, shared = (solver.solve(d[:m], d[m:]) for solver in solvers)
    assert_array_equal(alone.x, shared.x)
    assert_allclose(shared.x, 1, rtol=1e-2 if precision == "single" else 1e-6)


@pytest.mark.parametrize("shift", [0, -3.9, -1 + 1j])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_restricted_solve_is_part_of_the_inverse(shift, threads):
    lu, rng = factorize(laplacian(120, shift=shift)), np.random.default_rng(0)
    inputs, outputs = (np.sort(rng.choice(120**2, count, replace=False)) for count in (90, 70))
    kernel, out = lu.plan(lu.dtype, inputs, outputs).kernel(threads), np.empty(70, lu.dtype)
    for _ in range(2):  # the scratch space of the first must not leak into the second
        whole = np.zeros(120**2, lu.dtype)
        whole[inputs] = rng.standard_normal(90)
        maps.apply(kernel, whole[inputs], out, threads)
        assert_allclose(out, lu.solve(whole)[outputs], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("kind", ["symmetric", "hermitian"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_symmetric_factors_on_every_backend(target, kind, dtype):
    M = sparse(0, 24, 0.08, dtype, kind) + np.eye(24)[::-1]  # it needs pivots of order two
    A, b = sparse(1, 24, 0.2)[:, :5], np.arange(24.0)
    result = target.solve(A, A.T, b, np.ones(5), M=scipy.sparse.csr_array(M))
    expected = np.linalg.solve(np.block([[M, A], [A.T, np.eye(5)]]), np.r_[b, np.ones(5)])
    assert_allclose(np.array(result.x, complex), expected[:24], rtol=1e-8)
    assert result.restarts == 0


def test_the_interface_goes_last_where_that_pays():
    matrix, interface = gallery.convection_diffusion(80), np.arange(6400) < 80
    early, late = factorize(matrix), factorize(matrix, interface)
    reach = [lu.plan(lu.dtype, np.arange(80), np.arange(80)).entries for lu in (early, late)]
    assert reach[1] < 2 * 80**2 < reach[0] / 2


SINGULAR = [
    np.ones((2, 2)),
    np.diag([1.0, 0]),
    np.eye(30, k=1),
    np.eye(30)[[0, *range(29)]],
    (np.eye(31, k=1) + np.eye(31, k=-1)) * np.sqrt(np.arange(1, 32)),
]


@pytest.mark.parametrize("matrix", SINGULAR)
def test_singular_blocks(matrix):
    assert factorize(canonical(matrix)) is None


@pytest.mark.parametrize("dtype", [float, complex])
@given(seeds, st.integers(2, 60), st.sampled_from([-1, 1]), st.sampled_from([-0.1, 1e-3, 1]))
def test_definiteness_against_eigenvalues(dtype, seed, n, sign, least):
    matrix = sparse(seed, n, 0.1, dtype, "hermitian")
    matrix += (least - np.linalg.eigvalsh(matrix)[0]) * np.eye(n)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert is_definite(canonical(sign * matrix)) == (eigenvalues[0] * eigenvalues[-1] > 0)
