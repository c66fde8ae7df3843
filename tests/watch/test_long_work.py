import contextlib
import gc
import itertools
import re
import signal
import threading
import weakref

import numpy as np
import pytest
import scipy.linalg
from interruptions import run_out_of_time
from numpy.testing import assert_allclose, assert_array_equal

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, Status, gallery, gpmr, partition
from gpmr_cy import _watch as watch
from gpmr_cy._watch import Watch

C = gallery.convection_diffusion(20, 3)
D = C @ np.ones(8000)
HOUR = 3600


def phases(text):
    names = re.findall(r"^([A-Za-z ]+):", text.replace("\r", "\n"), re.MULTILINE)
    return [name for name, _ in itertools.groupby(names)]


def test_progress_names_each_phase_in_turn(capsys):
    gpmr(C, D, progress=True)
    assert phases(capsys.readouterr().err) == [
        "ordering",
        "factorising",
        "iterating with the factors",
    ]
    gpmr(C, D, progress=True, adapt=False)
    set_up = ["splitting", "ordering", "factorising"]
    assert phases(capsys.readouterr().err) == [*set_up, "iterating with GPMR"]
    partition(C, progress=True)
    assert phases(capsys.readouterr().err)[-2:] == ["factorising", "trying the split"]
    BlockOperator.from_matrix(C, 4000).factorize(progress=True)
    assert "factorising: 100%" in capsys.readouterr().err
    gpmr(C, D)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("activity", ["splitting", "ordering", "factorising", "trying the split"])
def test_max_time_ends_a_partition_in_any_phase(activity, monkeypatch):
    late = run_out_of_time(monkeypatch, activity)
    with pytest.raises(TimeoutError, match=f"max_time ran out while {activity}"):
        partition(C, max_time=HOUR)
    assert set(late) <= {activity}


@pytest.mark.parametrize(
    ("activity", "adapt"), [("splitting", False), ("ordering", True), ("factorising", True)]
)
@pytest.mark.parametrize("guess", [None, np.full(8000, 0.5)])
def test_gpmr_then_returns_its_guess(activity, adapt, guess, monkeypatch):
    run_out_of_time(monkeypatch, activity)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        z, info = gpmr(C, D, guess, max_time=HOUR, adapt=adapt)
    assert info > 0
    assert_array_equal(z, 0 if guess is None else guess)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_solver_reports_the_true_residual_of_its_guess_and_can_go_on(threads, monkeypatch):
    op, half = BlockOperator.from_matrix(C, 4000), np.full(4000, 0.5)
    solver = GPMRSolver(op, max_time=HOUR, threads=threads, rtol=1e-10)
    with monkeypatch.context() as patch, pytest.warns(ConvergenceWarning, match="max_time"):
        run_out_of_time(patch, "factorising", checks=1)
        result = solver.solve(D[:4000], D[4000:], x0=half, y0=half)
    assert (result.status, result.iterations) == (Status.MAX_TIME, 0)
    assert_allclose(result.residual_norm, np.linalg.norm(D) / 2)
    assert_allclose(solver.solve(D[:4000], D[4000:]).x, 1)


@pytest.mark.parametrize("scale", ["auto", False])
def test_max_time_binds_in_a_factorisation_at_full_precision(scale, gmpy2, monkeypatch):
    op = BlockOperator(np.eye(14, 2), np.eye(2, 14), scipy.linalg.hilbert(14), mu=0)
    solver = GPMRSolver(op, max_time=HOUR, precision="octuple", scale=scale)
    with monkeypatch.context() as patch, pytest.warns(ConvergenceWarning, match="max_time"):
        run_out_of_time(patch, "factorising in full precision", checks=5)
        result = solver.solve(np.ones(14), [1, 1])
    assert (result.status, result.iterations) == (Status.MAX_TIME, 0)
    assert float(result.residual_norm) == 4
    assert solver.solve(np.ones(14), [1, 1]).converged


def test_a_time_out_in_a_hook_is_not_taken_for_the_solve_s_own():
    op = BlockOperator.from_matrix(C, 4000)
    solver = GPMRSolver(op, max_time=HOUR, callback=lambda _: partition(C, max_time=0))
    with pytest.raises(TimeoutError):
        solver.solve(D[:4000], D[4000:])


@pytest.mark.parametrize("activity", ["ordering", "factorising"])
@pytest.mark.parametrize(("m", "threads"), [(4000, 1), (4000, 2), (7900, 2), (7900, 5)])
def test_ctrl_c_leaves_the_operator_usable(activity, m, threads, monkeypatch, hears_ctrl_c):
    op, check, checks = BlockOperator.from_matrix(C, m), Watch.check, itertools.count()

    def press_once(self, steps=0):
        if self.activity == activity and next(checks) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        check(self, steps)

    monkeypatch.setattr(Watch, "check", press_once)
    with pytest.raises(KeyboardInterrupt):
        op.factorize(threads=threads)
    again, fresh = (
        GPMRSolver(each).solve(D[:m], D[m:]) for each in (op, BlockOperator.from_matrix(C, m))
    )
    assert_array_equal(again.x, fresh.x)


@pytest.mark.parametrize("kind", ["mesh", "dense"])
def test_no_stretch_of_a_factorisation_goes_unchecked(kind, monkeypatch):
    """Steps are about nanoseconds, so this bounds the wait for Ctrl-C."""
    rng = np.random.default_rng(0)
    K = gallery.convection_diffusion(36, 3) if kind == "mesh" else rng.random((2500, 2500))
    stretches = []
    monkeypatch.setattr(Watch, "check", lambda _, steps=0: stretches.append(steps))
    BlockOperator.from_matrix(K, K.shape[0] - 1).factorize(threads=1)
    assert max(stretches) < 1e8 < sum(stretches) / 2


def test_a_failure_stops_the_tasks_beside_it():
    has_started = threading.Event()

    def endless():
        has_started.set()
        while True:
            watch.check()

    def failing():
        has_started.wait(10)
        raise KeyError("the cause")

    with Watch(threads=2).active(), pytest.raises(KeyError, match="the cause"):
        watch.side_by_side([failing, endless, endless])


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_tasks_side_by_side_keep_their_order(threads):
    with Watch(threads=threads).active():
        assert watch.side_by_side([lambda i=i: i * i for i in range(5)]) == [0, 1, 4, 9, 16]


@pytest.mark.parametrize("limit", [{"max_time": -1}, {"max_time": "1"}, {"threads": 0}])
def test_bad_limits_are_named(limit):
    for call in (BlockOperator.from_matrix(C, 9).factorize, lambda **kw: partition(C, **kw)):
        with pytest.raises((TypeError, ValueError), match=next(iter(limit))):
            call(**limit)


def test_a_task_that_fails_beside_another_lets_go_of_its_storage():
    def fail():
        held.append(weakref.ref(storage := np.zeros(9)))
        raise ArithmeticError(len(storage))

    held = []
    gc.disable()
    try:
        with Watch(threads=2).active(), contextlib.suppress(ArithmeticError):
            watch.side_by_side([fail, fail])
        assert held and not any(reference() is not None for reference in held)
    finally:
        gc.enable()
