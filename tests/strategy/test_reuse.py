"""A solver that is used again and again, and sequences of new values."""

import gc
import pickle
import time
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sparse_matrices import canonical, constraints, diagonal, identity, kkt
from systems import shared

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, gallery, read_matrix
from gpmr_cy import _watch as watch
from gpmr_cy._factors import multifrontal
from gpmr_cy._factors.analysis import Analysis
from gpmr_cy._strategy import reuse

SOLID, PLANE = (canonical(gallery.convection_diffusion(*own)) for own in ((36, 3), (150, 2)))
EARLIER, WHOLE = "earlier factors for the whole matrix", "lu for the whole matrix"


def solved(solver, K, columns=(), tolerance=1e-6):
    Z = np.random.default_rng(0).standard_normal((K.shape[0], *columns))
    result = solver.solve(K @ Z)
    assert_allclose(result.z, Z, atol=tolerance)
    return result


def nudged(K, size, seed=0):
    return K + diagonal(size * K.diagonal() * np.random.default_rng(seed).random(K.shape[0]))


def with_waves(K, step):
    """Each has other eigenvalues near zero, though its diagonal is as even as ever."""
    return K - diagonal((0.02 + 0.013 * step) * K.diagonal())


@pytest.fixture
def factorisations(monkeypatch):
    """The sizes of those that are not tiny, as the coarsest level of multigrid is."""
    sizes, factorize = [], multifrontal.factorize

    def noted(block, *terms):
        sizes.extend([block.size] * (block.size > 2000))
        return factorize(block, *terms)

    monkeypatch.setattr(multifrontal, "factorize", noted)
    return sizes


def test_whole_factors_follow_once_they_would_have_paid(factorisations):
    solver = MatrixSolver(SOLID, rtol=1e-10)
    direct = [solved(solver, SOLID).direct for _ in range(20)]
    assert direct == sorted(direct) and not any(direct[:3]) and direct[-1]
    assert solved(solver.T, SOLID.T).direct and len(factorisations) == 1
    assert not solved(pickle.loads(pickle.dumps(solver)), SOLID).direct


def test_enough_columns_get_them_at_once():
    assert not solved(MatrixSolver(SOLID, rtol=1e-10), SOLID, [3]).direct
    result = solved(MatrixSolver(SOLID, rtol=1e-10), SOLID, [40])
    assert all(column.direct for column in result.columns) and "32 columns" in result.strategy


def test_a_transpose_that_gets_there_first_shares_them(factorisations):
    solved(solver := MatrixSolver(SOLID, rtol=1e-10), SOLID)
    assert solved(solver.T, SOLID.T, [40]).direct and solved(solver, SOLID).direct
    assert len(factorisations) == 1


def too_large(*_):
    raise MemoryError


def too_slow(*_):
    while True:
        time.sleep(0.01)
        watch.check()


@pytest.mark.parametrize(("fault", "options"), [(too_large, {}), (too_slow, {"max_time": 4})])
def test_factors_that_cannot_be_had_are_tried_once(fault, options, monkeypatch):
    solved(solver := MatrixSolver(SOLID, rtol=1e-10, **options), SOLID)
    monkeypatch.setattr(multifrontal, "factorize", fault)
    results = [solved(solver, SOLID) for _ in range(20)]
    assert all(result.strategy.startswith("multigrid") for result in results)
    assert sum(f"after trying [{WHOLE}" in result.strategy for result in results) == 1


# New values


def test_a_slight_change_is_solved_with_the_old_factors(factorisations):
    solved(solver := MatrixSolver(PLANE, rtol=1e-10), PLANE)
    for step in range(3):
        result = solved(solver := solver.replace(K := nudged(PLANE, 1e-6, step)), K)
        assert result.strategy.startswith(EARLIER) and not result.direct and result.iterations < 5
    assert solved(solver.T, K.T).strategy.startswith(EARLIER) and len(factorisations) == 1
    assert [solved(solver, K).direct for _ in range(8)][-1]


def test_the_same_values_keep_their_factors(factorisations):
    solved(solver := MatrixSolver(PLANE, rtol=1e-10), PLANE)
    assert solved(solver.replace(PLANE.copy()), PLANE).direct and len(factorisations) == 1


def test_old_factors_that_keep_failing_are_tried_ever_less_often(monkeypatch):
    solved(solver := MatrixSolver(PLANE, rtol=1e-10), PLANE)
    monkeypatch.setattr(Analysis, "of", None)
    tried = []
    for step in range(14):
        result = solved(solver := solver.replace(K := with_waves(PLANE, step)), K, tolerance=1e-5)
        assert result.direct and result.iterations < 8
        tried += [step] * (f"{EARLIER}: too slow" in result.strategy)
    assert tried == [0, 3, 12]


def test_a_success_ends_the_wait():
    solved(solver := MatrixSolver(PLANE, rtol=1e-10), PLANE)
    K, firsts = PLANE, []
    for step, is_large in enumerate([1, 0, 0, 0, 1, 0, 0, 0]):
        K = with_waves(PLANE, step) if is_large else nudged(K, 1e-11, step)
        result = (solver := solver.replace(K)).solve(K @ np.ones(22500))
        firsts.append(result.strategy.startswith(EARLIER))
    assert firsts == [False, False, False, True] * 2


@pytest.mark.parametrize(
    "case", ["an uneven change", "cheap factors", "a singular matrix", "no room"]
)
def test_where_old_factors_are_not_tried(case, monkeypatch):
    K = PLANE
    if case == "cheap factors":
        K = canonical(np.eye(9) * 3 + np.eye(9, k=1) + np.eye(9, k=-1))
    if case == "a singular matrix":
        K = canonical(PLANE - diagonal(PLANE @ np.ones(22500)))
    (solver := MatrixSolver(K, rtol=1e-10)).solve(K @ np.cos(np.arange(K.shape[0])))
    with monkeypatch.context() as patch:
        patch.setattr(reuse.machine, "has_room", lambda _: case != "no room")
        solver = solver.replace(K := nudged(K, 100 if case == "an uneven change" else 1e-3))
    assert "earlier" not in solved(solver, K).strategy


@pytest.mark.parametrize("shifts", [(0, 1e-7j), (1e-7j, 0)])
def test_values_that_turn_complex_or_real(shifts):
    old, new = (PLANE + diagonal(shift * PLANE.diagonal()) for shift in shifts)
    solved(solver := MatrixSolver(old, rtol=1e-10), old)
    assert (EARLIER in solved(solver.replace(new), new).strategy) == (not shifts[0])


def test_old_factors_are_let_go_with_the_first_new_ones():
    gc.disable()
    try:
        solved(solver := MatrixSolver(PLANE, rtol=1e-10), PLANE)
        old = weakref.ref(solver._job().plans.whole_factors().factors().triangles.lower.values)
        solver = solver.replace(K := with_waves(PLANE, 0))
        assert old() is not None
        assert EARLIER in solved(solver, K, tolerance=1e-5).strategy and old() is None
    finally:
        gc.enable()


def test_a_plan_that_has_failed_is_not_tried_again():
    """Exact blocks fail on this matrix, whose first block is singular."""
    M = sp.block_diag([np.ones((2, 2)), identity(8)])
    op = BlockOperator(np.eye(10, 1), np.eye(1, 10), M, 0)
    assert "exact blocks (lu): singular" in GPMRSolver(op).solve(np.ones(10), [1]).strategy
    lines = GPMRSolver(op.replace(M=2 * M)).explain().splitlines()
    assert "exact blocks" in lines[-2]


# Interior-point loops


def test_a_sinking_diagonal_keeps_its_analysis(monkeypatch):
    rng = np.random.default_rng(0)
    A = constraints(400, 1500)
    solved(solver := MatrixSolver(K := kkt(identity(1500), A), rtol=1e-11), K)
    monkeypatch.setattr(Analysis, "of", None)
    for decades in (4, 3, 4):
        powers = decades * np.where(np.arange(1500) < 400, -1, 1) * rng.uniform(0.8, 1, 1500)
        K = kkt(diagonal(10**powers), A)
        result = (solver := solver.replace(K)).solve(d := rng.standard_normal(1900))
        assert result.direct and result.iterations < 4
        assert np.linalg.norm(K @ result.z - d) < 1e-11 * np.linalg.norm(d)


def test_a_small_schur_complement_with_hubs_is_factorised():
    A = sp.csr_array(read_matrix(shared("matrices/lp_osa_07.mtx.gz")))
    op = BlockOperator(A.T, A, identity(A.shape[1]), 0)
    result = GPMRSolver(op).solve(np.cos(np.arange(A.shape[1])), A @ np.ones(A.shape[1]))
    assert result.iterations <= 2 and "after trying" not in result.strategy
