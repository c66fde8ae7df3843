"""`MatrixSolver.inertia`, against eigenvalues and against what theory says of KKT matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sparse_matrices import constraints, diagonal, identity, kkt, laplacian, sparse
from systems import normal
from two_fields import enclosed_flow

from gpmr_cy import MatrixSolver, gallery
from gpmr_cy._factors import multifrontal

SEEDS, TYPES = st.integers(0, 2**32 - 1), st.sampled_from([float, complex])


def signs(K):
    values = np.linalg.eigvalsh(sp.csr_array(K).toarray())
    level = 1e-10 * abs(values).max()
    return (values > level).sum(), (values < -level).sum(), (abs(values) <= level).sum()


@given(SEEDS, TYPES, st.integers(1, 90), st.sampled_from([0.02, 0.1, 1]), st.booleans())
def test_against_the_eigenvalues(seed, dtype, n, density, has_diagonal):
    K = sp.csr_array(sparse(seed, n, density, dtype, "hermitian")).toarray()
    np.fill_diagonal(K, normal(np.random.default_rng(seed), n) * has_diagonal)
    assert MatrixSolver(sp.csr_array(K)).inertia() == signs(K)


@given(SEEDS, TYPES, st.integers(1, 25), st.integers(0, 12), st.integers(0, 12))
def test_null_vectors_are_counted_in_any_units(seed, dtype, positive, negative, zero):
    rng, size = np.random.default_rng(seed), positive + negative + zero
    Q = np.linalg.qr(normal(rng, (size, size), dtype))[0]
    values = np.repeat([1, -1, 0], [positive, negative, zero]) * rng.uniform(0.01, 1, size)
    Q *= 10 ** rng.uniform(-8, 8, (size, 1))
    K = Q * values @ Q.conj().T
    assert MatrixSolver((K + K.conj().T) / 2).inertia() == (positive, negative, zero)


@pytest.mark.parametrize("options", [{}, {"adapt": False}, {"precision": "quad"}])
@pytest.mark.parametrize("has_fields", [False, True])
def test_an_enclosed_flow_has_one_null_vector(has_fields, options):
    K, m = enclosed_flow(40)
    solver = MatrixSolver(K, [m, K.shape[0] - m] if has_fields else None, **options)
    assert solver.inertia() == (m, K.shape[0] - m - 1, 1)


@pytest.mark.parametrize("shift", [0, -0.37, -4.01, -9])
def test_a_shifted_laplacian_counts_its_modes(shift):
    line = 2 - 2 * np.cos(np.pi * np.arange(1, 61) / 61)
    below = (line + line[:, np.newaxis] + shift < 0).sum()
    found = MatrixSolver(laplacian(60, shift=shift)).inertia()
    assert (found.positive, found.negative, found.zero) == (3600 - below, below, 0)


@pytest.mark.parametrize("decades", [0, 8, 20])
def test_a_graded_diagonal_is_not_taken_for_zero(decades):
    sizes = 10 ** np.random.default_rng(0).uniform(-decades, decades, 900)
    assert MatrixSolver(kkt(diagonal(sizes), constraints(300, 900))).inertia() == (900, 300, 0)


def test_redundant_constraints_and_idle_unknowns():
    A = constraints(100, 300)
    A = sp.vstack([A, A[:7] / 3 + A[7:14] / 7, sp.csr_array((2, 300))])
    assert MatrixSolver(kkt(-identity(300), A)).inertia() == (100, 300, 9)
    assert MatrixSolver(kkt(0 * identity(300), A)).inertia() == (100, 100, 209)


@pytest.mark.parametrize(
    ("K", "expected"),
    [
        ([[0]], (0, 0, 1)),
        ([[-2]], (0, 1, 0)),
        (np.diag([3, 0, -1e-300]), (1, 1, 1)),
        ([[0, 1j], [-1j, 0]], (1, 1, 0)),
    ],
)
def test_tiny_matrices(K, expected):
    assert MatrixSolver(K).inertia() == expected


def test_factors_with_forced_pivots_are_not_counted():
    """The sequence keeps its first order, in which the last diagonal loses half the digits."""
    A, rng = constraints(300, 900), np.random.default_rng(0)
    solver = MatrixSolver(kkt(identity(900), A))
    assert solver.inertia() == (900, 300, 0)
    H = diagonal(10 ** rng.uniform(-7, 0, 900) * rng.choice([-1, 1], 900))
    assert solver.replace(K := kkt(H, A)).inertia() == signs(K)


def test_the_solves_share_the_factors(monkeypatch):
    calls, factorize = [], multifrontal.factorize
    monkeypatch.setattr(multifrontal, "factorize", lambda *a: calls.append(0) or factorize(*a))
    solver = MatrixSolver(K := laplacian(30, 3), rtol=1e-10)
    assert solver.inertia() == solver.inertia() == (27000, 0, 0)
    result = solver.solve(K @ np.ones(27000))
    assert result.direct and len(calls) == 1
    assert_allclose(result.z, 1)
    assert solver.replace(-K).inertia() == solver.replace(-K).T.inertia() == (0, 27000, 0)


@pytest.mark.parametrize(
    "K", [gallery.convection_diffusion(9), laplacian(9, shift=1j), [[1, 1], [-1, 0]], [[1j]]]
)
def test_other_matrices_are_refused(K):
    with pytest.raises(ValueError, match="K is not Hermitian"):
        MatrixSolver(K).inertia()


def test_an_operator_is_refused():
    with pytest.raises(TypeError, match="needs the entries of K"):
        MatrixSolver(aslinearoperator(np.eye(3)), solves=[lambda r: r]).inertia()


@pytest.mark.parametrize("solves", [[lambda r: r, None], ["amg", "schur"]], ids=["own", "named"])
def test_given_solves_have_no_part_in_it(solves):
    K = kkt(laplacian(10), constraints(30, 100))
    assert MatrixSolver(K, [100, 30], solves=solves).inertia() == (100, 30, 0)
