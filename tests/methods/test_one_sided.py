"""Exact solves of unequal work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu
from systems import iterates, krylov_basis, minimiser, quietly, stacked

from gpmr_cy import BlockOperator, GPMRSolver, gallery

C = gallery.convection_diffusion(70)
Z = np.random.default_rng(0).standard_normal(70**2)


def solved(op, **options):
    d, m = op @ Z, op.block_sizes[0]
    return quietly(GPMRSolver(op, rtol=1e-10, **options), d[:m], d[m:])


@pytest.mark.parametrize("interface", [True, False])
@pytest.mark.parametrize(("m", "lam"), [(4200, 1), (700, 1), (4200, 1 + 0.01j)])
def test_unequal_halves_take_fewer_solves(m, lam, interface):
    op = BlockOperator.from_matrix(C, m, lam=lam)
    ours, papers = (solved(op, adapt=flag, interface=interface) for flag in (True, False))
    assert_allclose(stacked(ours), Z, atol=1e-6)
    assert (np.diff(ours.residual_history) <= 0).all() and ours.method == "GPMR"
    if not interface:
        assert "one-sided" in ours.strategy and "one-sided" not in papers.strategy
        assert ours.iterations + 1 < 0.8 * papers.iterations


def test_equal_halves_and_restarts_keep_the_papers_start():
    assert "one-sided" not in solved(BlockOperator.from_matrix(C, 2450)).strategy
    assert "one-sided" not in solved(BlockOperator.from_matrix(C, 4200), restart=40).strategy


def test_the_iterates_minimise_over_one_chain():
    m, d = 4200, C @ Z
    M, N = splu(C[:m, :m].tocsc()), splu(C[m:, m:].tocsc())

    class Preconditioned:
        def __matmul__(self, V):
            return C @ np.r_[M.solve(V[:m]), N.solve(V[m:])]

    op = BlockOperator.from_matrix(C, m, M_solve=M, N_solve=N)
    result, seen = iterates(GPMRSolver, op, d[:m], d[m:], rtol=1e-4, interface=False)
    assert "one-sided" in result.strategy
    rest = d - Preconditioned() @ np.r_[d[:m], 0 * d[m:]]
    for k in (1, 2, 3):
        Q = krylov_basis(Preconditioned(), rest[:, None], 2 * k)
        least = np.linalg.norm(rest - Preconditioned() @ minimiser(Preconditioned(), rest, Q))
        assert np.linalg.norm(d - C @ seen[k - 1]) == pytest.approx(least)
