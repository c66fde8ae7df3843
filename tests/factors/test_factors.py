import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from systems import normal

from gpmr_cy import gallery
from gpmr_cy._factors import graphs
from gpmr_cy._factors.factorize import factorize
from gpmr_cy._factors.matching import match
from gpmr_cy._factors.multifrontal import Elimination

seeds = st.integers(0, 2**16)


def sparse(seed, n, density, dtype=float, symmetric_pattern=False):
    rng = np.random.default_rng(seed)
    pattern = rng.random((n, n)) < density
    return normal(rng, (n, n), dtype) * (pattern | pattern.T if symmetric_pattern else pattern)


def backward_error(matrix, lu):
    b = normal(np.random.default_rng(1), matrix.shape[0], complex)
    x = lu.solve(b)
    return abs(matrix @ x - b).max() / (abs(matrix) @ abs(x) + abs(b)).max()


@pytest.mark.parametrize("dtype", [float, complex])
@given(
    seeds,
    st.integers(1, 150),
    st.sampled_from([0.01, 0.04, 0.3]),
    st.booleans(),
    st.sampled_from([1e-9, 0.3, 9]),
)
def test_solves_are_backward_stable(dtype, seed, n, density, symmetric, diagonal):
    matrix = scipy.sparse.csr_array(
        sparse(seed, n, density, dtype, symmetric) + diagonal * np.eye(n)
    )
    lu = factorize(matrix, np.arange(n) % 7 == 0)
    assert (lu is None and np.linalg.cond(matrix.toarray()) > 1e15) or backward_error(
        matrix, lu
    ) < 1e-11


MESH = gallery.convection_diffusion(30)
STRATEGIES = {
    "diagonal": scipy.sparse.diags(np.arange(1.0, 9)),
    "triangular": scipy.sparse.triu(MESH),
    "dense": sparse(0, 70, 1),
    "multifrontal, minimum degree": MESH,
    "multifrontal, level dissection": gallery.convection_diffusion(18, 3),
    "multifrontal, nested dissection": scipy.sparse.bmat(
        [[MESH, np.ones((900, 1))], [np.ones((1, 900)), None]]
    ),
    "SuperLU, minimum degree": scipy.sparse.diags([1, 1e-13, 1], [-1, 0, 1], (200, 200)),
    "SuperLU, column minimum degree": MESH[np.random.default_rng(0).permutation(900)],
}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_kind_of_block_gets_its_own_path(strategy):
    lu = factorize(matrix := scipy.sparse.csr_array(STRATEGIES[strategy]))
    assert lu.strategy == strategy
    assert backward_error(matrix, lu) < 1e-13


def test_the_interface_goes_last_where_that_pays():
    matrix, interface = gallery.convection_diffusion(80), np.arange(6400) < 80
    early, late = factorize(matrix), factorize(matrix, interface)
    reach = [lu.plan(lu.dtype, np.arange(80), np.arange(80)).entries for lu in (early, late)]
    assert reach[1] < 2 * 80**2 < reach[0] / 2


@pytest.mark.parametrize(
    "matrix", [np.ones((2, 2)), np.diag([1.0, 0]), np.eye(30, k=1), np.eye(30)[[0, *range(29)]]]
)
def test_singular_blocks(matrix):
    assert factorize(scipy.sparse.csr_array(matrix)) is None


@given(seeds, st.integers(2, 90), st.sampled_from([0.01, 0.05]))
def test_orderings_and_column_counts_against_dense_elimination(seed, n, density):
    graph = graphs.symmetric_graph(
        scipy.sparse.csr_array(sparse(seed, n, density) + np.eye(n, k=n - 1))
    )
    for ordering in (graphs.minimum_degree, graphs.level_dissection, graphs.nested_dissection):
        plan = Elimination.analyse(graph, ordering(graph))
        assert sorted(plan.order) == list(range(n))
        filled = graph.toarray()[np.ix_(plan.order, plan.order)] != 0
        for j in range(n):
            filled[j + 1 :, j + 1 :] |= np.outer(filled[j + 1 :, j], filled[j, j + 1 :])
        assert list(plan.counts) == list(np.tril(filled, -1).sum(axis=0))


@given(seeds, st.integers(1, 60), st.sampled_from([0.05, 0.15, 1]), st.booleans())
def test_the_matching_is_optimal(seed, n, density, ties):
    matrix = np.sign(sparse(seed, n, density)) if ties else sparse(seed, n, density) ** 5
    costs = np.where(matrix != 0, -np.log(abs(matrix) + (matrix == 0)), 1e9)
    best = costs[linear_sum_assignment(costs)].sum()
    if (found := match(scipy.sparse.csr_array(matrix))) is None:
        assert best > 1e8
        return
    rows, scaled = found
    assert costs[rows, np.arange(n)].sum() == pytest.approx(best, abs=1e-8)
    assert_allclose(scaled.diagonal(), 1)
