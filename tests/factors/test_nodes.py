"""Which unknowns are ordered as one."""

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_matrices import (
    backward_error,
    canonical,
    identity,
    kkt,
    laplacian,
    scattered,
    staggered_flow,
)

from gpmr_cy._factors import orderings
from gpmr_cy._factors.analysis import Analysis
from gpmr_cy._factors.balanced import Balanced
from gpmr_cy._factors.factorize import Draft
from gpmr_cy._factors.nodes import Nodes

LINE = sp.csr_array(np.eye(20) * 4 + np.eye(20, k=1) + np.eye(20, k=-1))
BILINEAR, COMPONENTS = canonical(sp.kron(LINE, LINE)), np.eye(3) * 5 + 1
MESHES = {
    "interleaved": (sp.kron(BILINEAR, COMPONENTS), 3),
    "component by component": (sp.kron(COMPONENTS, BILINEAR), 3),
    "a scalar one": (sp.kron(BILINEAR, LINE[:5, :5]), 1),
}


def analysed(matrix, **options):
    return Analysis.of(Balanced(canonical(matrix)), **options)


@pytest.mark.parametrize("name", MESHES)
def test_the_components_at_a_point_are_one_node(name):
    matrix, components = MESHES[name]
    block = Balanced(canonical(matrix))
    assert set(Nodes.of(block, False).graph.weights) == {components}
    assert backward_error(block.matrix, Draft.of(block).factors().solve) < 1e-14


def test_components_that_only_a_constraint_couples():
    mesh = sp.csr_array(BILINEAR[(order := np.random.default_rng(0).permutation(400))][:, order])
    B = sp.csr_array(sp.kron(mesh[::4], [[1, 2]]))
    K = kkt(sp.kron(mesh, np.eye(2)), B)
    node = Nodes.of(Balanced(K), False).node
    is_constrained = abs(B).sum(axis=0)[::2] > 0
    assert list(node[:800:2] == node[1:800:2]) == list(is_constrained)


def test_pairs_are_left_out_where_strong_unknowns_abound():
    lean, paired = (analysed(staggered_flow(40), pairs_all=flag) for flag in (False, True))
    assert "paired" not in lean.strategy and lean.counts_on_delays and not paired.counts_on_delays
    assert lean.tasks.steps.sum() < 0.8 * paired.tasks.steps.sum()


@pytest.mark.parametrize("diagonal", [0, 1])
def test_pairs_stay_where_there_are_as_many_constraints_as_unknowns(diagonal):
    K = kkt(diagonal * identity(900), laplacian(30))
    assert "paired" in (analysis := analysed(K)).strategy and not analysis.counts_on_delays


def test_pairs_follow_if_the_delays_pile_up(monkeypatch):
    monkeypatch.setattr("gpmr_cy._factors.multifrontal._MORE_STEPS", 0)
    monkeypatch.setattr("gpmr_cy._factors.multifrontal._FREE_STEPS", 2e4)
    draft = Draft.of(Balanced(matrix := canonical(staggered_flow(40))))
    lu = draft.factors(may_grow=False)
    assert "paired" in lu.strategy and "paired" in draft.analysis.strategy
    assert backward_error(matrix, lu.solve) < 1e-12


def test_spokes_are_bundled_and_their_pivots_forced(monkeypatch):
    """Five dense constraints dwarf the diagonal, and have partners for only five unknowns."""
    A = 1e4 * scattered(5, 4000, 3000)
    draft = Draft.of(Balanced(K := kkt(identity(4000), A)), is_tentative=True)
    assert "bundled" in draft.analysis.strategy and len(draft.analysis.tree.parent) < 600
    monkeypatch.setattr(Analysis, "of", None)
    for own in draft, Draft.of(Balanced(K), known=draft.analysis, is_tentative=True):
        assert backward_error(K, own.factors(is_tentative=True).solve) < 1e-8


def test_forced_pivots_that_lose_too_much_give_way(monkeypatch):
    monkeypatch.setattr(Draft, "_forced", lambda _: (None, 1))
    K = kkt(identity(4000), 1e4 * scattered(5, 4000, 3000))
    lu = Draft.of(Balanced(K), is_tentative=True).factors(is_tentative=True)
    assert backward_error(K, lu.solve) < 1e-8


def test_hubs_go_last():
    spokes = scattered(5, 10_000, 300)
    graph = Balanced(kkt(laplacian(100), spokes, identity(5))).graph
    assert list(orderings.minimum_degree(graph, np.zeros(0, int))[-5:]) == list(
        range(10_000, 10_005)
    )
