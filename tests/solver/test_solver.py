import time

import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from systems import S_A, S_B, S_b, S_c, dense, dominant, random_system, relative_residual, stacked

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, Status, gallery

S = BlockOperator(S_A, S_B)
MESH = gallery.red_black(30)


def solve_mesh(**options):
    return GPMRSolver(MESH.operator, **options).solve(MESH.b, MESH.c)


def test_the_result():
    x, y = result = solve_mesh(rtol=1e-6, atol=1e-3)
    d = np.r_[MESH.b, MESH.c]
    assert (result.status, result.backend, result.precision) == (Status.CONVERGED, "cpu", "double")
    assert result.residual_norm == pytest.approx(
        np.linalg.norm(d - MESH.operator.assemble() @ np.r_[x, y])
    )
    assert result.tolerance == pytest.approx(1e-3 + 1e-6 * np.linalg.norm(d))
    assert result.residual_history[-1] <= result.tolerance < result.residual_history[-2]
    assert len(result.residual_history) == result.iterations + 1
    assert 0 < result.timings.solve < result.timings.total
    assert f"converged, iterations={result.iterations}" in repr(result)


def test_the_tolerance_ignores_the_guess():
    warm = GPMRSolver(MESH.operator).solve(MESH.b, MESH.c, x0=MESH.x, y0=MESH.y + 1e-6)
    assert warm.tolerance == solve_mesh().tolerance
    assert 0 < warm.iterations < solve_mesh().iterations / 2


def test_the_restart_hook():
    seen = []

    def hook(state):
        true = np.linalg.norm(np.r_[MESH.b, MESH.c] - MESH.operator @ stacked(state.solution()))
        assert state.residual_norm == pytest.approx(true)
        seen.append(state)
        return len(seen) == 3

    result = solve_mesh(restart=4, on_restart=hook)
    assert (result.status, result.restarts) == (Status.STOPPED_BY_RESTART_HOOK, 3)
    assert [state.iteration for state in seen] == [4, 8, 12]
    with pytest.raises(RuntimeError, match="while the hook"):
        seen[0].solution()


def test_only_true_stops():
    assert solve_mesh(callback=lambda _: 17).converged
    assert solve_mesh(callback=lambda _: np.True_).iterations == 1


def test_the_memory_limit_restarts():
    result = solve_mesh(max_memory=11 * 8 * 900)
    assert result.basis_bytes <= 11 * 8 * 900
    assert_array_equal(result.residual_history, solve_mesh(restart=10).residual_history)
    with pytest.raises(ValueError, match="max_memory=100 is too small"):
        solve_mesh(max_memory=100)


def test_the_time_limit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    with pytest.warns(ConvergenceWarning, match="max_time"):
        result = solve_mesh(
            max_time=4.5, callback=lambda state: clock.__setitem__(0, state.iteration)
        )
    assert (result.status, result.iterations) == (Status.MAX_TIME, 5)


def test_the_progress_bar(capsys):
    result = solve_mesh(progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err
    assert f"iteration {result.iterations}," in err


@pytest.mark.parametrize("rtol", [0, 1e-19])
def test_an_unreachable_tolerance_stagnates_promptly(rtol):
    with pytest.warns(ConvergenceWarning, match="level of rounding"):
        result = solve_mesh(rtol=rtol)
    assert result.status is Status.STAGNATED
    assert result.iterations < 700


def test_a_recurrence_that_lies_is_refined():
    rng = np.random.default_rng(0)
    U, V = np.linalg.qr(rng.standard_normal((2, 30, 30)))[0]
    M, (A, B, _, _) = U * np.geomspace(1, 1e-9, 30) @ V, random_system(0, 30, 30)
    K = dense(A, B, M)
    d = K @ np.ones(60)
    result = GPMRSolver(BlockOperator(A, B, M), rtol=1e-13).solve(d[:30], d[30:])
    assert result.restarts > 0
    assert relative_residual(K, result, d) <= 1e-13


def test_a_singular_system_gives_its_best_iterate():
    P = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 40)))[0]
    A = P * np.r_[1, np.linspace(0, 0.5, 39)] @ P.T
    b, c = np.random.default_rng(1).standard_normal((2, 40))
    with pytest.warns(ConvergenceWarning, match="singular"):
        result = GPMRSolver(BlockOperator(A, A)).solve(b, c)
    assert result.residual_norm == pytest.approx(abs(P[:, 0] @ (b - c)) / 2**0.5, rel=0.02)


def test_several_right_hand_sides():
    (A, B, *_), M = random_system(0, 9, 5), dominant(0, 9)
    D = np.random.default_rng(0).standard_normal((14, 3)) * [1, 0, 1e5]
    solver = GPMRSolver(BlockOperator(A, B, M), rtol=1e-12)
    result = solver.solve(D[:9], D[9:].tolist(), x0=np.ones((9, 3)))
    assert_allclose(dense(A, B, M) @ np.vstack(tuple(result)), D, rtol=1e-9)
    assert [column.iterations > 0 for column in result.columns] == [True, False, True]
    assert len(result.residual_history) == result.iterations + 1
    with pytest.raises(ValueError, match="same number of columns"):
        solver.solve(D[:9], D[9:, 0])


def test_a_solver_is_a_linear_operator():
    solver, K = GPMRSolver(S, rtol=1e-13), dense(S_A, S_B)
    assert_allclose(solver.as_linear_operator() @ K, np.eye(5), atol=1e-12)
    assert_allclose(
        scipy.sparse.linalg.aslinearoperator(solver) @ K[:, 0], np.eye(5)[0], atol=1e-12
    )
    assert_allclose(scipy.sparse.linalg.gmres(K, K @ np.ones(5), M=solver, atol=0)[0], 1)


def test_plot():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = solve_mesh()
    (line,) = result.plot(figure.add_subplot()).lines
    assert_allclose(10 ** line.get_ydata(), result.residual_history)


@pytest.mark.parametrize(
    "options",
    [
        {"rtol": -1},
        {"rtol": "x"},
        {"atol": np.nan},
        {"atol": 1j},
        {"maxiter": 1.5},
        {"restart": 0},
        {"threads": 0},
        {"max_time": -1},
        {"max_memory": "1G"},
        {"precision": "halved"},
        {"precision": 1},
        {"backend": "tpu"},
        {"callback": 3},
        {"interface": "yes"},
        {"scale": "rows"},
        {"tol": 1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        GPMRSolver(S, **options)


@pytest.mark.parametrize(
    "vectors, name",
    [({"b": S_c}, "b"), ({"c": None}, "c"), ({"x0": [1, np.inf, 1]}, "x0"), ({"y0": S_b}, "y0")],
)
def test_bad_vectors_are_named(vectors, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} "):
        GPMRSolver(S).solve(**{"b": S_b, "c": S_c} | vectors)


@pytest.mark.parametrize("scale", [1e60, 1e-60])
def test_data_beyond_single_precision_are_refused(scale):
    with pytest.raises(ValueError, match="b is outside the range"):
        GPMRSolver(S, precision="single").solve(scale * S_b, S_c)
