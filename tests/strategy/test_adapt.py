"""`GPMRSolver` with its defaults, on systems that exact blocks do not suit."""

import gc
import itertools
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu, spsolve
from sparse_matrices import diagonal, identity
from systems import quietly, relative_residual, stacked
from two_fields import NAMES, Coupled, coupled, joined, staggered

from gpmr_cy import (
    BlockOperator,
    ConvergenceWarning,
    GMRESSolver,
    GPMRSolver,
    Status,
    gallery,
)
from gpmr_cy import _machine as machine
from gpmr_cy._operators.block_operator import setup_of


def errors(problem, result):
    pairs = (result.x, problem.x), (result.y, problem.y)
    return [np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs]


def mirrored(problem):
    op = problem.operator
    M, N = (0 if shift == 0 else X for X, shift in ((op.M, op.lam), (op.N, op.mu)))
    return gallery.Problem(
        BlockOperator(op.B, op.A, N, M), problem.c, problem.b, problem.y, problem.x
    )


PROBLEMS = {
    "stokes": (lambda: gallery.stokes(20, 3), "multigrid (amg) for M, diagonal schur for N"),
    "darcy": (lambda: gallery.darcy(20, 3), "sparse schur for N"),
    "biot": (lambda: gallery.biot(18, 3), "multigrid (amg) for M, diagonal schur for N"),
    "thermoelastic": (lambda: gallery.thermoelastic(24, 3), "multigrid (amg) for M"),
    "oseen": (lambda: gallery.oseen(48, 0.005), "lu for the whole matrix"),
    "control": (lambda: gallery.control(60), "exact blocks"),
    "cahn-hilliard": (lambda: gallery.cahn_hilliard(100), ""),
    "mirrored darcy": (lambda: mirrored(gallery.darcy(20, 3)), "sparse schur for M"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_kind_of_problem_gets_its_solves(name):
    make, words = PROBLEMS[name]
    problem = make()
    result = GPMRSolver(problem.operator, rtol=1e-9, maxiter=100).solve(problem.b, problem.c)
    assert words in result.strategy and "after trying" not in result.strategy
    assert max(errors(problem, result)) < 1e-5


@pytest.mark.parametrize("units", [(1e12, 1), (1e-12, 1e9)])
@pytest.mark.parametrize("name", NAMES)
def test_the_choice_does_not_depend_on_units(name, units):
    system = coupled(name, 24)
    plain, scaled = (
        GPMRSolver(s.operator, rtol=1e-10).solve(*s.halves)
        for s in (system, system.in_units(*units))
    )
    assert (
        plain.strategy.split(" (")[0].split(",")[0] == scaled.strategy.split(" (")[0].split(",")[0]
    )
    assert max(system.in_units(*units).errors(stacked(scaled))) < 1e-6


def test_a_field_that_the_residual_hides_gets_more_steps():
    worst = dict.fromkeys((False, True), 0)
    for N, scale in itertools.product((60, 80, 100), worst):
        problem = gallery.control(N)
        result = GPMRSolver(problem.operator, rtol=1e-8, scale=scale).solve(problem.b, problem.c)
        worst[scale] = max(worst[scale], *errors(problem, result))
    assert worst[True] < 2e-5 < worst[False]


def floating(n, shift=0.0):
    """A body that only its constraints hold in place."""
    _, D = staggered(n)
    B = sp.csr_array(identity(n * n))[:n]
    K, m = joined(D @ D.T + shift * identity(n * n), B.T, B, None)
    return Coupled(K, m, np.sin(np.arange(K.shape[0])))


def pinned(n):
    """One pressure is set by a row of its own, so `N` is singular but not zero."""
    L, D = staggered(n)
    pin = diagonal(np.arange(n * n) == 0)
    K, m = joined(L, D.T, D - pin @ D, pin)
    return Coupled(K, m, np.sin(np.arange(K.shape[0])))


@pytest.mark.parametrize("n", [5, 40])
@pytest.mark.parametrize("make", [floating, lambda n: floating(n, 1e-13), pinned])
def test_a_singular_block_is_ordinary_input(make, n):
    system = make(n)
    result = GPMRSolver(system.operator, rtol=1e-11).solve(*system.halves)
    assert_allclose(stacked(result), spsolve(system.K.tocsc(), system.d), atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"restart": 30}, {"restart": 30, "keep": 5}, {"inner_precision": "single"}]
)
def test_a_singular_block_on_every_backend(target, options):
    if target.comm is None:
        system = floating(5)
        op = target.operator(*system.blocks)
        result = target.solver(op, rtol=1e-10, **options).solve(*(1j * v for v in system.halves))
        assert max(system.errors(stacked(result) / 1j)) < 1e-7


def test_a_singular_block_that_a_zero_shift_removes():
    op = BlockOperator(np.eye(2), 2 * np.eye(2), np.ones((2, 2)), np.eye(2), lam=0)
    assert_allclose(stacked(GPMRSolver(op).solve([3, 4], [5, 8])), [1, 2, 3, 4])


def test_a_singular_block_in_more_digits(gmpy2):
    system = floating(4)
    result = GPMRSolver(system.operator, precision="quad", rtol=1e-30).solve(*system.halves)
    assert result.converged and max(system.errors(stacked(result))) < 1e-13


def misleading():
    """Its coupling is slight for rough fields, and overwhelming for smooth ones."""
    return gallery.control(70, 1e-7)


def test_it_moves_on_early_and_keeps_the_iterate():
    problem, seen = misleading(), []
    solver = GPMRSolver(problem.operator, on_restart=lambda s: seen.append(s.residual_norm))
    result = solver.solve(problem.b, problem.c)
    assert "after trying [exact blocks (lu): too slow" in result.strategy
    assert seen[0] < 0.1 * result.residual_history[0]
    assert max(errors(problem, result)) < 1e-4
    fixed = quietly(GPMRSolver(problem.operator, adapt=False), problem.b, problem.c)
    assert result.iterations < fixed.iterations


def test_the_operator_remembers_and_results_repeat():
    problem = misleading()
    first, second = (GPMRSolver(problem.operator).solve(problem.b, problem.c) for _ in range(2))
    assert "after trying" in first.strategy and "after trying" not in second.strategy
    assert second.iterations < first.iterations
    fresh = pickle.loads(pickle.dumps(problem.operator))
    assert_array_equal(GPMRSolver(fresh, threads=1).solve(problem.b, problem.c).x, first.x)


@pytest.mark.usefixtures("without_whole_factors")
def test_hooks_guesses_and_limits_stay_in_the_users_fields():
    problem, seen = gallery.oseen(32, 0.005), []
    solver = GPMRSolver(
        problem.operator, callback=lambda s: seen.append(s.solution()[1]), maxiter=9
    )
    result = quietly(solver, problem.b, problem.c, x0=problem.x, y0=problem.y * (1 + 1e-3))
    assert "bisection" in result.strategy
    assert (result.status, result.iterations, len(seen)) == (Status.MAX_ITERATIONS, 9, 9)
    assert_allclose(seen[-1], result.y)
    assert_allclose(result.y, problem.y, atol=0.05)


def test_columns_and_threads_share_the_choice():
    problem = misleading()
    solver, b, c = GPMRSolver(problem.operator), problem.b, problem.c
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda k: solver.solve(k * b, k * c), (1, 2, 3)))
    for k, result in enumerate(results, 1):
        assert_allclose(result.y / k, problem.y, atol=1e-3)
    both = GPMRSolver(misleading().operator).solve(np.c_[b, b], np.c_[c, c])
    assert ["after trying" in column.strategy for column in both.columns] == [True, False]


def test_what_does_not_adapt():
    system = coupled("stokes", 24)
    (A, B, M, N), (b, c), op = system.blocks, system.halves, system.operator
    assert "exact blocks" not in GPMRSolver(op).solve(b, c).strategy
    fixed = GPMRSolver(op, adapt=False).solve(b, c)
    (shifted,) = GPMRSolver(op).solve_shifts(b, c, [(1, 0)])
    assert fixed.strategy.startswith("exact blocks") and fixed.method == "GPMR"
    assert_allclose(shifted.residual_history, fixed.residual_history)
    assert GMRESSolver(op).solve(b, c).strategy == fixed.strategy
    own = BlockOperator(A, B, M, N, M_solve=splu(M.tocsc()))
    assert GPMRSolver(own).solve(b, c).strategy.startswith("own solve for M, ")
    bare = [
        GPMRSolver(BlockOperator(A, B, mu=-1), adapt=flag).solve(b, c) for flag in (True, False)
    ]
    assert_array_equal(*(result.residual_history for result in bare))
    with pytest.raises(TypeError, match="adapt must be True or False"):
        GPMRSolver(op, adapt="no")


def test_a_failure_says_what_was_tried():
    system = floating(40)
    K = sp.csr_array(sp.block_diag([system.K, np.ones((2, 2))]))
    d = np.r_[system.d, 1, 2]
    with pytest.warns(ConvergenceWarning, match=r"inconsistent.*It tried .*: singular.*ended with"):
        result = GPMRSolver(BlockOperator.from_matrix(K, system.m)).solve(*np.split(d, [system.m]))
    assert result.status is Status.STAGNATED and result.iterations < 1000


@pytest.mark.parametrize(
    "make", [lambda: gallery.partitioned(26, 3), lambda: gallery.stokes(18, 3)]
)
def test_factors_that_do_not_fit_give_way_to_multigrid(make, monkeypatch):
    problem = make()
    monkeypatch.setattr(machine, "free_memory", lambda: 7 << 20)
    monkeypatch.setattr(machine, "require_blas", lambda: None)
    result = GPMRSolver(problem.operator, max_memory=2**28).solve(problem.b, problem.c)
    assert "multigrid" in result.strategy
    assert (
        relative_residual(problem.operator.assemble(), result, np.r_[problem.b, problem.c]) < 2e-8
    )


@pytest.mark.parametrize("make", [misleading, lambda: gallery.stokes(16, 3)])
def test_an_operator_is_freed_without_the_collector(make):
    gc.disable()
    try:
        problem = make()
        GPMRSolver(problem.operator).solve(problem.b, problem.c)
        block = weakref.ref(setup_of(problem.operator).blocks[0].matrix)
        del problem
        assert block() is None
    finally:
        gc.enable()
