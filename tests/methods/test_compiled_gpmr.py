"""The compiled cycle against its definition in Python."""

import _thread
import sys
import threading
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import random_system

from gpmr_cy import BlockOperator, GPMRSolver, gallery
from gpmr_cy._kernels import cycle
from gpmr_cy._methods import compiled_gpmr, one_sided
from gpmr_cy._solver.plans import PlanSequence

pytestmark = pytest.mark.filterwarnings("ignore::gpmr_cy.ConvergenceWarning")


def around_the_kernel(monkeypatch, call):
    """Each run of the kernel goes through `call(run)`."""

    class Watched:
        def __init__(self, *arguments):
            self.kernel = cycle.Cycle(*arguments)

        def __getattr__(self, name):
            return getattr(self.kernel, name)

        def run(self, *arguments):
            return call(lambda: self.kernel.run(*arguments))

    monkeypatch.setattr(compiled_gpmr, "Cycle", Watched)


@pytest.fixture
def compiled_steps(monkeypatch):
    """The steps of each call of the kernel."""
    counts = []
    around_the_kernel(monkeypatch, lambda run: counts.append(len(norms := run())) or norms)
    return counts


def by_the_definition():
    return mock.patch.object(compiled_gpmr, "_WORK", 0)


def assert_same_iterates(op, b, c, compiled_steps, **options):
    with by_the_definition():
        defined = GPMRSolver(op, **options).solve(b, c)
    assert not compiled_steps
    compiled = GPMRSolver(op, **options).solve(b, c)
    assert sum(compiled_steps) >= compiled.iterations - compiled.restarts - 1
    assert (compiled.status, compiled.strategy) == (defined.status, defined.strategy)
    assert_array_equal(compiled.residual_history, defined.residual_history)
    assert_array_equal(compiled.z, defined.z)
    return compiled


@pytest.mark.parametrize("shifts", [(4, 5), (4, 0), (0, 0)])
@pytest.mark.parametrize("dtype", "fdFD")
def test_each_type_and_shift(dtype, shifts, compiled_steps):
    A, B, b, c = (X.astype(dtype) for X in random_system(0, 70, 70, np.dtype(dtype).type))
    lam = shifts[0] * (1j if dtype in "FD" else 1)
    op = BlockOperator(A, B, lam=lam, mu=shifts[1])
    assert assert_same_iterates(op, b, c, compiled_steps).iterations > 2


@pytest.mark.parametrize("options", [{"maxiter": 1}, {"maxiter": 37}, {"restart": 7}, {"rtol": 0}])
def test_limits_and_restarts(options, compiled_steps):
    problem = gallery.red_black(20)
    assert_same_iterates(problem.operator, problem.b, problem.c, compiled_steps, **options)


@pytest.mark.parametrize("case", ["zero half", "low rank", "short half", "singular"])
def test_breakdowns(case, compiled_steps):
    A, B, b, c = random_system(1, 40, 3 if case == "short half" else 30)
    if case in ("low rank", "singular"):
        A = A[:, :4] @ B[:4, :30]
    op = BlockOperator(A, B, lam=3, mu=0 if case == "singular" else 2)
    assert_same_iterates(op, b, c * (case != "zero half"), compiled_steps, adapt=False)


@pytest.mark.parametrize("is_one_sided", [False, True])
@pytest.mark.parametrize("interface", [False, True])
def test_with_factors(interface, is_one_sided, compiled_steps, monkeypatch):
    monkeypatch.setattr(one_sided, "_side_to_clear", lambda _: 0 if is_one_sided else None)
    problem = gallery.partitioned(24)
    op, halves = problem.operator, (problem.b, problem.c)
    result = assert_same_iterates(op, *halves, compiled_steps, interface=interface)
    assert ("one-sided" in result.strategy) == is_one_sided
    assert is_one_sided or len(compiled_steps) <= 2
    assert_allclose(result.x, problem.x, atol=1e-5)


@pytest.mark.parametrize("sizes", [(1e170, 1), (1, 1e-170)])
def test_a_product_that_needs_scaling_is_left_to_the_definition(sizes, compiled_steps):
    A, B, b, c = random_system(2, 20, 20)
    op, options = BlockOperator(sizes[0] * A, sizes[1] * B, lam=3, mu=3), {"scale": False}
    with by_the_definition():
        defined = GPMRSolver(op, maxiter=5, **options).solve(b, c)
    compiled = GPMRSolver(op, maxiter=5, **options).solve(b, c)
    assert compiled_steps[0] == 0
    assert_array_equal(compiled.residual_history, defined.residual_history)


def test_a_callback_sees_each_step_as_it_is_taken(compiled_steps):
    problem, seen = gallery.red_black(10), []
    op, halves = problem.operator, (problem.b, problem.c)
    result = GPMRSolver(op, callback=lambda state: seen.append(state.solution())).solve(*halves)
    assert compiled_steps == result.iterations * [1]
    assert_array_equal(np.concatenate(seen[6]), GPMRSolver(op, maxiter=7).solve(*halves).z)


def test_steps_beyond_a_decision_are_taken_back(compiled_steps, monkeypatch):
    """The plan is found too slow at its seventh step, and goes on for lack of another."""
    monkeypatch.setattr(
        PlanSequence,
        "is_too_slow",
        lambda self, *step: self.rate.is_in_question(*step) * 0 or self.rate.steps == 7,
    )
    monkeypatch.setattr(PlanSequence, "move_on", lambda *_: False)
    problem = gallery.partitioned(24)
    result = assert_same_iterates(problem.operator, problem.b, problem.c, compiled_steps)
    assert result.converged and result.restarts == 1 and compiled_steps[0] > 7


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_the_definition_goes_on_from_any_step(steps, compiled_steps, monkeypatch):
    A, B, b, c = random_system(3, 30, 20, complex)
    op, affordable = BlockOperator(A, B, lam=3, mu=0), "_affordable_steps"
    whole = GPMRSolver(op).solve(b, c)
    monkeypatch.setattr(compiled_gpmr.CompiledGPMR, affordable, lambda _, taken: steps - taken)
    compiled_steps.clear()
    assert_array_equal(GPMRSolver(op).solve(b, c).z, whole.z)
    assert sum(compiled_steps) == steps < whole.iterations


def test_the_sides_may_run_at_once(compiled_steps):
    problem = gallery.red_black(70)
    op, halves = problem.operator, (problem.b, problem.c)
    together = assert_same_iterates(op, *halves, compiled_steps, threads=2, maxiter=30)
    assert_array_equal(together.z, GPMRSolver(op, threads=1, maxiter=30).solve(*halves).z)


def test_the_kernel_releases_the_gil(monkeypatch):
    """With such an interval, another thread gets the GIL only where it is released."""
    ticks, during, is_over = [], [], threading.Event()

    def tick():
        while not is_over.wait(1e-5):
            ticks.append(None)

    def watched(run):
        before, norms = len(ticks), run()
        during.append(len(ticks) - before)
        return norms

    around_the_kernel(monkeypatch, watched)
    problem, interval = gallery.red_black(70), sys.getswitchinterval()
    solver = GPMRSolver(problem.operator, threads=1)
    sys.setswitchinterval(100)
    (thread := threading.Thread(target=tick)).start()
    try:
        for _ in range(100):
            if not any(during):
                solver.solve(problem.b, problem.c)
    finally:
        is_over.set()
        thread.join()
        sys.setswitchinterval(interval)
    assert any(during)


def test_ctrl_c_is_heard_within_a_cycle(monkeypatch):
    calls = []

    def interrupted(run):
        calls.append(norms := run())
        _thread.interrupt_main()
        return norms

    around_the_kernel(monkeypatch, interrupted)
    problem = gallery.red_black(40)
    with pytest.raises(KeyboardInterrupt):
        GPMRSolver(problem.operator, rtol=1e-13).solve(problem.b, problem.c)
    assert len(calls) == 1 and len(calls[0]) <= 32
