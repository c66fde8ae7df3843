"""Which columns are eliminated together, and the leaves that need no front."""

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_matrices import KINDS, backward_error, canonical, identity, kkt, laplacian, sparse
from systems import normal

from gpmr_cy._factors import analysis
from gpmr_cy._factors.analysis import Analysis
from gpmr_cy._factors.balanced import Balanced
from gpmr_cy._factors.factorize import factorize


def leaves_on_a_core(width, kind, dtype, pivot):
    """Forty dense blocks, each tied to a few unknowns of a sparse core."""
    rng, core = np.random.default_rng(width), 60
    blocks = [sparse(seed, width, 1, dtype, kind) + 9 * np.eye(width) for seed in range(40)]
    for block in blocks[::2]:
        block[-1, -1] = pivot
    ties = np.repeat(rng.random((40, core)) < 0.2, width, axis=0)
    A = ties * normal(rng, ties.shape, dtype)
    B = {"symmetric": A, "hermitian": A.conj()}.get(kind, ties * normal(rng, ties.shape, dtype)).T
    N = sparse(0, core, 0.1, dtype, kind) + 9 * np.eye(core)
    return canonical(np.block([[sp.block_diag(blocks).toarray(), A], [B, N]]))


@pytest.mark.parametrize("pivot", [9, 1e-9], ids=["sound pivots", "some are refused"])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [1, 2, 4, 5])
def test_small_leaves(width, kind, dtype, pivot):
    K = leaves_on_a_core(width, kind, dtype, pivot)
    lu = factorize(K)
    assert backward_error(K, lu.solve) < 1e-13
    assert backward_error(K.conj().T, lu.rmatvec) < 1e-13


def test_a_supernode_takes_in_several_children():
    """Each clique has three children, of which only one can come just before it."""
    clique = np.block([[np.eye(3), np.ones((3, 3))], [np.ones((3, 3)), np.ones((3, 3))]])
    tree = Analysis.of(Balanced(canonical(sp.kron(identity(50), clique + 9 * np.eye(6))))).tree
    assert len(tree.parent) == 50


def test_minimum_degree_comes_first_where_it_thins_the_graph_out(monkeypatch):
    monkeypatch.setattr(analysis, "_LARGE", 1000)
    mesh = laplacian(40)
    edges = sp.triu(mesh, 1).tocoo()
    ends, count = np.column_stack([edges.row, edges.col]).ravel(), edges.nnz
    gradient = sp.csr_array((np.tile([1.0, -1], count), ends, 2 * np.arange(count + 1)))
    mixed = kkt(identity(count), gradient.T, -identity(1600))
    plain, thinned = (Analysis.of(Balanced(K)).strategy for K in (mesh, mixed))
    assert "dissection" in plain and "minimum degree" in thinned
