"""Graphs on which the coarse matrices would be dense."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from shapes import shape
from sparse_matrices import canonical, diagonal, identity, laplacian

from gpmr_cy import AMG, BlockOperator, GPMRSolver, partition
from gpmr_cy._blocks import multigrid
from gpmr_cy._multigrid import Hierarchy, Recipe, Traits, product, products
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._watch import Watch


def solved(matrix, settings):
    op = partition(matrix, strategy="whole", M_solve=settings).operator
    result = GPMRSolver(op, rtol=1e-8, maxiter=100).solve(b := np.ones(matrix.shape[0]), [])
    assert np.linalg.norm(b - matrix @ result.x) <= 1e-8 * np.linalg.norm(b)
    levels = setup_of(op).solves[0].hierarchy.levels
    return result.iterations, sum(level.matrix.nnz for level in levels[1:]) / matrix.nnz


@pytest.mark.parametrize("kind", ["aggregation", "classical", "near null space"])
@pytest.mark.parametrize("seed", range(3))
def test_a_hub_keeps_an_unknown_of_its_own(kind, seed):
    """So the mesh round it is coarsened as well as without it."""
    matrix = shape("hub", 6400, seed)
    given = {"near_null_space": np.ones(6401)} if " " in kind else {"coarsening": kind}
    iterations, fill = solved(matrix, AMG(**given))
    assert iterations <= 14 and fill < 1.2


@pytest.mark.parametrize("coarsening", ["aggregation", "classical"])
def test_a_random_graph_gets_thin_prolongations(coarsening):
    rng, size = np.random.default_rng(0), 20_000
    edges = sp.csr_array((np.ones(4 * size), rng.integers(size, size=(2, 4 * size))), (size, size))
    edges = edges + edges.T
    matrix = canonical(diagonal(edges @ np.ones(size) + 1e-3) - edges)
    iterations, fill = solved(matrix, AMG(coarsening=coarsening))
    assert iterations < 40 and fill < 5
    fine, coarse = Hierarchy(Traits(matrix), Recipe(coarsening)).levels[:2]
    P = fine.prolongation
    assert abs(P.T @ fine.matrix @ P - coarse.matrix).max() < 1e-10


def test_a_product_is_formed_in_pieces_and_given_up_early(monkeypatch):
    checks, tall = [], sp.csr_array(np.arange(1.0, 301)[:, np.newaxis])
    monkeypatch.setattr(products, "_PIECE", 3000)
    monkeypatch.setattr(Watch, "check", lambda *_: checks.append(0))
    with Watch().active():
        assert_allclose(product(tall, tall.T.tocsr()).toarray(), (tall @ tall.T).toarray())
        assert len(checks) == 1 + 30
        for allowed, pieces in ((10_000, 4), (1000, 0)):
            checks.clear()
            with pytest.raises(products.FillError):
                product(tall, tall.T.tocsr(), allowed)
            assert len(checks) == 1 + pieces


def test_levels_that_do_not_fit_leave_the_solve_to_another_plan(monkeypatch):
    """The units of the unknowns are asked of the first plan, even after it has failed."""
    units = diagonal(np.where(np.arange(26**3) % 2, 1e3, 1))
    M = canonical(units @ laplacian(26, 3) @ units)
    A = 1e-3 * identity(26**3)
    op, z = BlockOperator(A, A, M), np.sin(np.arange(2 * 26**3))
    monkeypatch.setattr(multigrid, "_BYTES_AN_ENTRY", 2**40)
    result = GPMRSolver(op, rtol=1e-12).solve(*np.split(op @ z, 2))
    assert "too large for the memory" in result.strategy
    assert_allclose(np.r_[result.x, result.y], z, atol=1e-5)
