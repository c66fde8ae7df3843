"""The choices of `gpmr` and `partition`."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sparse_matrices import diagonal, laplacian

from gpmr_cy import AMG, GPMRSolver, MatrixSolver, gallery, gpmr, partition
from gpmr_cy import _machine as machine
from gpmr_cy._factors import multifrontal
from gpmr_cy._methods.gmres import TriangularGMRES
from gpmr_cy._partition.splits import Splitter
from gpmr_cy._strategy import planner


def shuffled_flow(N):
    K = gallery.biot(N, 3).operator.assemble()
    K = sp.csr_array(diagonal(np.where(np.arange(K.shape[0]) < K.shape[0] - N**3, 1.0, -1)) @ K)
    order = np.argsort(np.arange(K.shape[0]) % N, kind="stable")
    return K[order][:, order]


MATRICES = {
    "whole": lambda: gallery.convection_diffusion(26, 3),
    "fields": lambda: gallery.darcy(16, 3, contrast=10).operator.assemble(),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_whose_factors_do_not_fit_is_still_solved(name, monkeypatch):
    C = MATRICES[name]()
    z = np.sin(np.arange(C.shape[0]))
    monkeypatch.setattr(machine, "free_memory", lambda: 9 << 20)
    monkeypatch.setattr(machine, "require_blas", lambda: None)
    with pytest.raises(MemoryError, match="factorising"):
        partition(C, adapt=False)
    split = partition(C)
    assert split.strategy == name
    assert_allclose(
        split.join(*GPMRSolver(split.operator, rtol=1e-11).solve(*split.split(C @ z))), z, atol=1e-6
    )
    found, info = gpmr(C, C @ z, rtol=1e-11)
    assert info == 0
    assert_allclose(found, z, atol=1e-6)


def test_if_multigrid_fails_too_the_shortage_is_reported(monkeypatch):
    C = laplacian(26, 3, -3)
    monkeypatch.setattr(machine, "free_memory", lambda: 12 << 20)
    monkeypatch.setattr(machine, "require_blas", lambda: None)
    with pytest.raises(MemoryError, match="factorising"):
        gpmr(C, np.ones(C.shape[0]), rtol=1e-10)


def test_the_units_come_from_the_plan_that_replaces_a_bisection(monkeypatch):
    units, tries, split = np.where(np.arange(26**3) == 9000, 1e6, 1), [], Splitter.split
    C, z = diagonal(units) @ MATRICES["whole"]() @ diagonal(units), np.sin(np.arange(26**3)) / units
    monkeypatch.setattr(machine, "free_memory", lambda: 9 << 20)
    monkeypatch.setattr(machine, "require_blas", lambda: None)
    monkeypatch.setattr(planner, "has_expensive_factors", lambda _: False)
    monkeypatch.setattr(Splitter, "split", lambda *given: tries.append(given) or split(*given))
    result = MatrixSolver(C, rtol=1e-10).solve(C @ z)
    assert "too large for the memory" in result.strategy and "balanced norm" in result.strategy
    assert [bisection.number for _, bisection in tries].count(0) == 1
    assert_allclose(result.z * units, z * units, atol=1e-6)


def test_if_multigrid_runs_out_of_memory_too_the_factors_are_named(monkeypatch):
    def too_large(*_):
        raise MemoryError

    monkeypatch.setattr(machine, "free_memory", lambda: 9 << 20)
    monkeypatch.setattr(TriangularGMRES, "start", too_large)
    with pytest.raises(MemoryError, match="factorising"):
        gpmr(MATRICES["whole"](), np.ones(26**3))


@pytest.mark.parametrize(
    "make", [lambda: gallery.convection_diffusion(48, 3), lambda: shuffled_flow(24)]
)
def test_dear_factors_are_not_made(make, monkeypatch):
    C, factorize = make(), multifrontal.factorize
    z = np.sin(np.arange(C.shape[0]))

    def only_small(block, *rest):
        assert block.size < C.shape[0] / 3
        return factorize(block, *rest)

    monkeypatch.setattr(multifrontal, "factorize", only_small)
    assert_allclose(gpmr(C, C @ z, rtol=1e-10)[0], z, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "solves", "strategy", "words"),
    [
        ("mesh", {"M_solve": AMG(sweeps=2)}, "whole", "multigrid (amg) for the whole matrix"),
        (
            "mesh",
            {"M_solve": "amg", "N_solve": "lu"},
            "weighted",
            "multigrid (amg) for M, lu for N",
        ),
        ("mesh", {"M_solve": "lu"}, "weighted", "exact blocks"),
        ("flow", {"M_solve": "amg", "N_solve": "schur"}, "fields", "(amg) for M, diagonal schur"),
        ("flow", {"M_solve": "schur"}, "fields", "diagonal schur for M by lu, lu for N"),
    ],
)
def test_solves_by_name(name, solves, strategy, words):
    C = gallery.convection_diffusion(20) if name == "mesh" else shuffled_flow(5)
    z, split = np.sin(np.arange(C.shape[0])), partition(C, **solves)
    result = GPMRSolver(split.operator, rtol=1e-11).solve(*split.split(C @ z))
    assert split.strategy == strategy and words in result.strategy
    assert_allclose(split.join(*result), z, atol=1e-7)
    assert_allclose(gpmr(C, C @ z, rtol=1e-11, **solves)[0], z, atol=1e-7)


def test_a_network_is_not_taken_for_a_solid_mesh():
    """A random tree has few and wide levels, yet its factors have no fill at all."""
    n = 50_000
    parents = (np.random.default_rng(0).random(n - 1) * np.arange(1, n)).astype(int)
    edges = sp.csr_array((np.ones(n - 1), (np.arange(1, n), parents)), (n, n))
    C = diagonal(1e-3 + np.ravel((edges + edges.T).sum(axis=1))) - edges - edges.T
    assert "1. lu for the whole matrix" in MatrixSolver(C).explain()


def test_solves_that_cannot_apply():
    C = gallery.convection_diffusion(5)
    with pytest.raises(ValueError, match="needs two fields"):
        partition(C, N_solve="schur")
    with pytest.raises(TypeError, match="give your own solves to BlockOperator"):
        gpmr(C, np.ones(25), M_solve=lambda v: v)
