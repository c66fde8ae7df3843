"""A further solve without the driver gives what the driver would, or leaves the solve to it."""

import dataclasses
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from gpmr_cy import (
    BlockOperator,
    ConvergenceWarning,
    GMRESSolver,
    GPCGSolver,
    GPMRSolver,
    MatrixSolver,
    Result,
    gallery,
)
from gpmr_cy._solver.routine import Routine

RNG = np.random.default_rng(0)
ABSOLUTE = {"rtol": 0, "atol": 1e-3}


@pytest.fixture
def tries(monkeypatch):
    """Whether each try has settled its solve."""
    own, settled = Routine.solve, []

    def solve(*arguments):
        settled.append((outcome := own(*arguments)) is not None)
        return outcome

    monkeypatch.setattr(Routine, "solve", solve)
    return settled


def new_solver(side=10, kind=GPMRSolver, dtype=float, coupling=1, **options):
    C = sp.csr_array(gallery.convection_diffusion(side), dtype=dtype)
    op = BlockOperator.from_matrix(C, side**2 // 2)
    return kind(op.replace(A=coupling * op.A, B=coupling * op.B), **options)


def load(solver, seed):
    rng = np.random.default_rng(seed)
    return np.split((solver.op @ rng.standard_normal(solver.shape[0])).astype(solver.dtype), 2)


def assert_same(result, expected):
    for field in dataclasses.fields(Result):
        if field.name != "timings":
            assert_array_equal(getattr(result, field.name), getattr(expected, field.name))
    assert result.timings.setup > 0 and result.timings.solve > 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"side": 32},
        {"dtype": np.float32},
        {"dtype": complex},
        {"kind": GMRESSolver},
        {"kind": GPCGSolver},
        {"adapt": False, "scale": False, "restart": 20, "atol": 1e-4},
    ],
)
def test_every_field_of_the_result_is_the_drivers(options, tries):
    (solver := new_solver(**options)).solve(*load(solver, 0))
    results = [solver.solve(*load(solver, seed)) for seed in (1, 2, 3)]
    assert tries == 3 * [True]
    for seed, result in enumerate(results, 1):
        assert_same(result, new_solver(**options).solve(*load(solver, seed)))


@pytest.mark.parametrize(
    ("factors", "options"),
    [
        pytest.param((0, 0), {}, id="zero"),
        pytest.param((1e9, 1), {"coupling": 1e-14}, id="other units"),
        pytest.param((1e8, 1e8), ABSOLUTE | {"restart": 8}, id="a restart"),
        pytest.param((1e8, 1e8), ABSOLUTE | {"maxiter": 8}, id="too few steps"),
        pytest.param((3e11, 3e11), ABSOLUTE, id="near rounding errors"),
    ],
)
def test_what_it_cannot_settle_goes_to_the_driver(factors, options, tries):
    (solver := new_solver(**options)).solve(*load(solver, 0))
    b, c = load(solver, 1)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result, expected = (
            own.solve(factors[0] * b, factors[1] * c) for own in (solver, new_solver(**options))
        )
    assert tries == [False]
    assert_same(result, expected)


@pytest.mark.parametrize(
    "options",
    [
        {"callback": lambda _: None},
        {"max_time": 100},
        {"inner_precision": "single"},
        {"restart": 3},
        {"recycle": True},
    ],
)
def test_it_is_not_tried_after_a_solve_that_needed_the_driver(options, tries):
    solver = new_solver(**options)
    assert all(solver.solve(*load(solver, seed)).converged for seed in range(3)) and not tries


def test_guesses_and_columns_go_to_the_driver(tries):
    x, y = (solver := new_solver()).solve(*(halves := load(solver, 0)))
    assert solver.solve(*(np.c_[half, -half] for half in halves)).converged
    assert solver.solve(*halves, x0=x, y0=y).iterations == 0 and not tries


def test_tries_that_keep_failing_are_given_up(tries):
    solver = new_solver()
    for seed in range(20):
        solver.solve(*load(solver, seed))
        solver.solve(np.zeros(50), np.zeros(50))
    assert 2 <= tries.count(False) <= 12


def test_a_matrix_solver_still_comes_to_its_factors(tries):
    C = gallery.convection_diffusion(12)
    solver = MatrixSolver(C, [72, 72])
    results = [solver.solve(C @ RNG.standard_normal(144)) for _ in range(100)]
    assert results[-1].direct and not tries
