"""Auxiliary-space multigrid for edge elements."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, spsolve
from sparse_matrices import diagonal, identity, table
from tetrahedra import edges, system

from gpmr_cy import AMS, BlockOperator, GPMRSolver, MatrixSolver


@pytest.mark.parametrize("conductivity", [1e-4, 1, 1e4, 100j])
def test_the_count_is_level_for_any_mass_term(conductivity):
    counts = []
    for n in (10, 6):
        curl, Q, G, vertices, load = edges(n)
        result = MatrixSolver(
            K := curl + conductivity * Q, solves=[AMS(G, vertices)], rtol=1e-9
        ).solve(load)
        counts.append(result.iterations)
    assert counts[0] <= min(counts[1] + 8, 35) and "(ams)" in result.strategy
    assert_allclose(result.z, exact := spsolve(sp.csc_array(K), load), atol=1e-6 * abs(exact).max())


def test_without_any_mass_term_a_consistent_load_gives_the_curl():
    curl, _, G, vertices, potential = edges(8)
    result = MatrixSolver(curl, solves=[AMS(G, vertices)], rtol=1e-8).solve(curl @ potential)
    error = result.z - potential
    assert result.iterations < 30 and error @ curl @ error < 1e-12 * (potential @ curl @ potential)


def gauged(n):
    curl, Q, G, vertices, load = edges(n)
    A = Q @ G[:, np.flatnonzero((vertices % 1 > 0).all(axis=1))]
    return system([[8e5 * curl, A], [A.T, None]], load), AMS(G, vertices)


def test_a_zero_block_beside_it_is_a_gauge():
    problem, ams = gauged(8)
    solver = problem.solver(solves=[ams, None])
    for own in (
        solver,
        solver.T,
        pickle.loads(pickle.dumps(solver)),
        solver.replace(1.0 * problem.K),
    ):
        result = own.solve(problem.load)
        assert result.iterations < 70 and "gauge schur" in result.strategy
        assert max(problem.errors(result.z)) < 1e-5


def test_rows_may_be_negated(target):
    curl, Q, G, vertices, load = edges(4)
    signs = diagonal(np.where(np.arange(len(load)) % 3, 1.0, -1))
    if target.comm is not None:
        pytest.skip("built-in solves are for one process")
    op = BlockOperator.from_matrix(signs @ (curl + Q), len(load), M_solve=AMS(G, vertices))
    result = GPMRSolver(op, rtol=1e-9, backend=target.backend).solve(signs @ load, load[:0])
    assert result.iterations < 40
    assert_allclose(np.asarray(result.x, float), spsolve(sp.csc_array(curl + Q), load), atol=1e-8)


def yee(n):
    """Curl-curl on a grid, whose row sums are zero as those of a solid are."""
    D, cells, nodes = (
        sp.csr_array(np.eye(n, n - 1) - np.eye(n, n - 1, -1)),
        identity(n),
        identity(n - 1),
    )

    def along(face, edge):
        axis = 3 - face - edge
        parts = [D if k == axis else cells if k == edge else nodes for k in range(3)]
        return (-1) ** ((edge - face) % 3) * sp.kron(sp.kron(parts[0], parts[1]), parts[2])

    curl = table([[None if f == e else along(f, e) for e in range(3)] for f in range(3)])
    return curl.T @ curl + 1e-4 * identity(curl.shape[1])


@pytest.mark.parametrize("mesh", ["tetrahedra", "gauge", "grid"])
def test_without_it_no_iteration_is_wasted(mesh):
    K = (
        yee(20)
        if mesh == "grid"
        else gauged(12)[0].K
        if mesh == "gauge"
        else edges(12)[0] + edges(12)[1]
    )
    result = MatrixSolver(K, rtol=1e-8).solve(K @ np.linspace(1, 2, K.shape[0]))
    assert result.direct and result.iterations <= 2


def test_the_explanation_names_it():
    curl, Q, *_ = edges(6)
    assert "like curl-curl" in MatrixSolver(curl + Q).explain()
    assert "like a mass matrix" in MatrixSolver(Q).explain()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda G, v: (G[:, 1:], v[1:]), "row .* does not. Keep the columns"),
        (lambda G, v: (abs(G), v), "-1 and 1 in each row"),
        (lambda G, v: (G[1:], v), "a row for each of the .* unknowns"),
        (lambda G, v: (G, v[1:]), "vertices must have a row for each"),
        (lambda G, v: (G, np.nan * v), "coordinates of every vertex"),
        (lambda G, v: (G, None), "coordinates of every vertex"),
        (lambda G, v: (aslinearoperator(G), v), "must be a matrix"),
    ],
)
def test_bad_arguments_are_named(change, message):
    curl, Q, G, vertices, _ = edges(4)
    is_used = abs(G).sum(axis=0) > 0
    with pytest.raises((TypeError, ValueError), match=message):
        MatrixSolver(curl + Q, solves=[AMS(*change(G[:, is_used], vertices[is_used]))])
