"""Orderings, cuts and matchings, against their definitions and against METIS."""

import numpy as np
import pymetis
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial import Delaunay
from sparse_matrices import canonical, identity, laplacian, sparse

from gpmr_cy._factors import multilevel, orderings
from gpmr_cy._factors.graphs import Graph
from gpmr_cy._factors.matching import match
from gpmr_cy._factors.tree import Elimination

seeds = st.integers(0, 2**16)
ORDERINGS = [orderings.minimum_degree, orderings.level_dissection, orderings.nested_dissection]
NONE = np.zeros(0, int)


def graph_of(matrix):
    return Graph.of(abs(canonical(matrix)))


def as_matrix(graph):
    return scipy.sparse.csr_array((graph.strengths, graph.indices, graph.indptr), (graph.size,) * 2)


def scattered_mesh(n, dim):
    cells = Delaunay(np.random.default_rng(0).random((n, dim))).simplices
    edges = np.repeat(cells, dim + 1, axis=1).ravel(), np.tile(cells, dim + 1).ravel()
    return graph_of(scipy.sparse.csr_array((np.ones(len(edges[0])), edges))).unweighted()


def star(n):
    return scipy.sparse.csr_array((np.ones(n), (np.zeros(n, int), np.arange(n))), (n, n))


@pytest.mark.parametrize("ordering", ORDERINGS)
@given(seeds, st.integers(2, 260), st.sampled_from([0, 0.005, 0.05]), st.integers(0, 2))
def test_orderings_and_column_counts_against_dense_elimination(ordering, seed, n, density, late):
    graph, last = graph_of(sparse(seed, n, density)), np.arange(late)
    order = ordering(graph, last)
    assert sorted(order) == list(range(n))
    assert set(order[n - late :]) == set(last)
    plan = Elimination.analyse(graph, order)
    filled = as_matrix(graph).toarray()[np.ix_(plan.order, plan.order)] != 0
    for j in range(n):
        filled[j + 1 :, j + 1 :] |= np.outer(filled[j + 1 :, j], filled[j, j + 1 :])
    assert list(plan.counts) == list(np.tril(filled, -1).sum(axis=0))


@given(seeds, st.integers(2, 3000))
def test_minimum_degree_fills_nothing_in_a_tree(seed, n):
    parents = (np.random.default_rng(seed).random(n - 1) ** 4 * np.arange(1, n)).astype(int)
    graph = graph_of(scipy.sparse.csr_array((np.ones(n - 1), (np.arange(1, n), parents)), (n, n)))
    if graph.degrees.max() <= min(100, 10 * n**0.5):  # else that node is simply put last
        assert Elimination.analyse(graph, orderings.minimum_degree(graph, NONE)).counts.max() == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_nested_dissection_rivals_metis(dim):
    graph = scattered_mesh(6000, dim)
    theirs = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0]
    ours = orderings.nested_dissection(graph, NONE)
    work = [Elimination.analyse(graph, np.asarray(order)).work for order in (ours, theirs)]
    assert work[0] < 1.3 * work[1]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_cut_rivals_metis(dim):
    graph = scattered_mesh(8000, dim)
    ours, theirs = multilevel.cut(graph), multilevel.metis_cut(graph, weighted=False)
    assert abs(ours.mean() - 0.5) < 0.02
    crossing = [side @ as_matrix(graph) @ (1 - side) for side in (ours, theirs)]
    assert crossing[0] < 1.2 * crossing[1]


def test_a_cut_avoids_strong_edges():
    along, across = laplacian(90, 1), 1e-3 * laplacian(30, 1)
    side = multilevel.cut(graph_of(scipy.sparse.kronsum(along, across))).reshape(30, 90)
    assert (side == side[:, :1]).all()


AWKWARD = {
    "star": star(5000),
    "no edges": identity(3000),
    "islands": scipy.sparse.block_diag([laplacian(3)] * 400 + [identity(500)]),
    "clique": np.ones((300, 300)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_are_cut_evenly_and_truly_separated(name):
    graph = graph_of(AWKWARD[name])
    assert abs(multilevel.cut(graph).mean() - 0.5) < 0.03
    side = multilevel.separate(graph)
    assert as_matrix(graph)[side == 0][:, side == 1].nnz == 0
    assert sorted(orderings.nested_dissection(graph, NONE)) == list(range(graph.size))


@given(seeds, st.integers(1, 60), st.sampled_from([0.05, 0.15, 1]), st.booleans())
def test_the_matching_is_optimal(seed, n, density, ties):
    matrix = np.sign(sparse(seed, n, density)) if ties else sparse(seed, n, density) ** 5
    costs = np.where(matrix != 0, -np.log(abs(matrix) + (matrix == 0)), 1e9)
    best = costs[linear_sum_assignment(costs)].sum()
    if (found := match(scipy.sparse.csr_array(matrix))) is None:
        assert best > 1e8
        return
    rows, scales = found
    assert costs[rows, np.arange(n)].sum() == pytest.approx(best, abs=1e-8)
    scaled = abs(matrix[rows]) * np.outer(*scales)
    assert scaled.diagonal().min() >= 0.49
    assert scaled.max() <= 2.01
