"""A new kind of block solve works wherever the others do, and composites take any parts."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu
from sparse_matrices import canonical, identity, laplacian
from systems import ROOT, host

from gpmr_cy import AMG, LU, BlockOperator, GPMRSolver, MatrixSolver, Schur, gallery, gpmr
from gpmr_cy._blocks import FieldSplit, registry
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._partition.splits import Bisection
from gpmr_cy._strategy import planner

MASS = canonical(20 * identity(3600) + laplacian(60))


@pytest.fixture
def jacobi(monkeypatch):
    """As the manual writes it."""
    monkeypatch.setattr(registry, "_kinds", dict(registry._kinds))
    page = (ROOT / "docs/architecture.md").read_text()
    (source,) = re.findall(r"```python\n([^`]*(?:`[^`]+`[^`]*)*?class Jacobi.*?)```", page, re.S)
    exec(source, namespace := {"__name__": __name__})
    return namespace["Jacobi"]


def assert_solves(op, words, **options):
    z = np.sin(np.arange(op.shape[0]))
    result = GPMRSolver(op, rtol=1e-11, **options).solve(*np.split(op @ z, op.block_sizes[:1]))
    assert words in result.strategy
    assert_allclose(host(result.z), z, atol=1e-7)


def test_a_new_kind_by_name_with_transposes_and_new_values(jacobi, target):
    if target.comm is None:
        M = canonical(gallery.convection_diffusion(5) + 9j * identity(25))
        op = BlockOperator(identity(25), 2 * identity(25), M, M, M_solve="jacobi")
        for own in (op, op.H, op.replace(M=2 * M)):
            assert_solves(own, "jacobi for M, lu for N", backend=target.backend)
        assert "M=<jacobi>" in repr(op)


def test_a_new_kind_at_the_root_and_inside_the_composites(jacobi):
    d = np.ones(3600)
    assert_allclose(MASS @ gpmr(MASS, d, M_solve=jacobi(), rtol=1e-10)[0], d)
    result = MatrixSolver(MASS, [1200] * 3, solves=["jacobi", None, Schur(solve="jacobi")]).solve(d)
    assert (
        "[jacobi for field 0, lu for field 1], sparse schur for field 2 by jacobi"
        in result.strategy
    )
    assert_allclose(MASS @ result.z, d, rtol=1e-5)


def test_the_planner_takes_a_new_kind_where_it_applies_and_is_cheapest(jacobi):
    op = BlockOperator(1e-3 * MASS, 1e-2 * MASS, MASS, MASS)
    assert_solves(op, "jacobi for M, jacobi for N")
    plans = GPMRSolver(BlockOperator(op.A, op.B, laplacian(60), MASS)).explain()
    assert "jacobi for N" in plans and "jacobi for M" not in plans


def test_a_bisection_takes_any_solves_for_its_halves(monkeypatch):
    plan = Bisection(parts=FieldSplit(AMG(), None))
    monkeypatch.setattr(planner, "up_to_first", lambda *_: [plan])
    op = BlockOperator.from_matrix(gallery.convection_diffusion(30), 100)
    for own in (op, op.T):
        assert_solves(own, "graph bisection (weighted) by multigrid (amg) and lu")


@pytest.mark.parametrize(("solve", "words"), [(LU(), "lu"), ("amg", "multigrid (amg)")])
def test_the_strategy_names_the_solve_with_a_schur_approximation(solve, words):
    op = gallery.darcy(20).operator.replace(M_solve="amg", N_solve=Schur(solve=solve))
    assert_solves(op, f"multigrid (amg) for M, sparse schur for N by {words}, in turn")


@pytest.mark.parametrize("form", ["factors", "matrix"])
def test_a_schur_approximation_takes_a_solve_of_the_users_own(form):
    """`M` is diagonal, so the approximation is exact and the method needs two steps."""
    M, A = canonical(3 * identity(100)), canonical(gallery.convection_diffusion(10))
    S = -(A @ A).tocsc() / 3
    solve = Schur("sparse", solve=splu(S) if form == "factors" else np.linalg.inv(S.toarray()))
    op = BlockOperator(A, A, M, 0, N_solve=solve)
    for own in (op, op.T, op.T.replace(M=M.copy(), lam=1)):
        assert_solves(own, "sparse schur for N by own solve", maxiter=3)
    with pytest.raises(TypeError, match="needs BlockOperator or MatrixSolver"):
        gpmr(op.assemble(), np.ones(200), N_solve=solve)


def test_specifications_are_values():
    assert len({AMG(), AMG(), AMG(sweeps=2), LU(), LU(), Schur(), Schur(), Schur("sparse")}) == 5
    vectors = np.ones(3)
    assert AMG(near_null_space=vectors) != AMG(near_null_space=vectors)
    with pytest.raises(AttributeError):
        Schur().solve = "lu"
    with pytest.raises(ValueError, match="solve must be one of"):
        Schur(solve=Schur())


def test_a_complex_symmetric_block_does_not_lend_its_levels_to_its_adjoint():
    M, A = canonical(laplacian(40) + 0.3j * identity(1600)), 1e-3 * identity(1600)[:, :5]
    op = BlockOperator(A, A.T, M, M_solve="amg")
    assert setup_of(op.H).solves[0].hierarchy is not setup_of(op).solves[0].hierarchy
