"""The check on the error of each field, whoever chose the solves and whatever ends it."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator, spilu

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, Status, gallery
from gpmr_cy._solver import field_errors
from gpmr_cy._solver.plans import PlanSequence

PROBLEM = gallery.control(80)
RTOL = 1e-8


def operator(**solves):
    op = PROBLEM.operator
    return BlockOperator(op.A, op.B, op.M, op.N, **solves)


def solve(op, **options):
    return GPMRSolver(op, rtol=RTOL, **options).solve(PROBLEM.b, PROBLEM.c)


def errors(result):
    pairs = zip(result, (PROBLEM.x, PROBLEM.y), strict=True)
    return np.array([abs(found - exact).max() / abs(exact).max() for found, exact in pairs])


def own_solves():
    op, options = PROBLEM.operator, {"drop_tol": 1e-3}
    solves = {"M_solve": spilu(op.M.tocsc(), **options), "N_solve": spilu(op.N.tocsc(), **options)}
    return BlockOperator(*map(aslinearoperator, (op.A, op.B)), op.M, op.N, **solves)


WAYS = {
    "chosen": (operator, {}),
    "as given": (operator, {"adapt": False}),
    "named": (lambda: operator(M_solve="amg", N_solve="amg"), {}),
    "own": (own_solves, {}),
    "short cycles": (lambda: operator(M_solve="amg", N_solve="amg"), {"restart": 12}),
    "mixed precision": (
        lambda: operator(M_solve="amg", N_solve="amg"),
        {"inner_precision": "single"},
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_field_is_accurate_and_its_error_estimated(way):
    make, options = WAYS[way]
    result = solve(make(), **options)
    assert errors(result).max() < 3e3 * RTOL
    assert (abs(np.log10(errors(result) / result.error_estimates)) < 1.5).all()


@pytest.mark.parametrize("options", [{}, {"restart": 12}, {"restart": 6}])
def test_no_limit_leaves_a_field_wrong_in_silence(options):
    op, doubts = operator(), 0
    needed = solve(op, **options).iterations
    for maxiter in range(1, needed):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = solve(op, maxiter=maxiter, **options)
        assert caught or errors(result).max() < 3e3 * RTOL
        if result.status is Status.CONVERGED and caught:
            assert caught[0].category is ConvergenceWarning
            assert "still in doubt" in str(caught[0].message) and "maxiter" in str(
                caught[0].message
            )
            doubts += 1
    assert doubts


def test_restarts_that_crawl_are_given_up(monkeypatch):
    monkeypatch.setattr(field_errors, "_FIELD_ERROR", 1e-3)
    monkeypatch.setattr(field_errors, "_MOST_EFFORT", 1.2)
    op = operator(M_solve="amg", N_solve="amg")
    with pytest.warns(ConvergenceWarning, match="still in doubt.*Raise restart"):
        result = solve(op, restart=4)
    assert (
        result.converged and result.iterations < 1.5 * solve(op, restart=4, scale=False).iterations
    )


def test_a_change_of_plan_does_not_end_the_check(monkeypatch):
    needed = solve(operator(), scale=False).iterations
    steps = itertools.count(1)
    monkeypatch.setattr(field_errors, "_FIELD_ERROR", 1)
    monkeypatch.setattr(PlanSequence, "is_too_slow", lambda *_: next(steps) == needed + 1)
    result = solve(operator())
    assert "too slow" in result.strategy and errors(result).max() < 3 * RTOL


def test_columns_report_the_largest_estimates():
    b, c = (np.column_stack([half, half[::-1]]) for half in (PROBLEM.b, PROBLEM.c))
    result = GPMRSolver(operator(), rtol=RTOL).solve(b, c)
    each = [column.error_estimates for column in result.columns]
    assert result.error_estimates == tuple(np.max(each, axis=0))


def test_small_systems_cuts_and_the_plain_norm_have_none():
    for problem, options in (
        (gallery.control(10), {}),
        (gallery.partitioned(40), {}),
        (PROBLEM, {"scale": False}),
    ):
        assert (
            GPMRSolver(problem.operator, **options).solve(problem.b, problem.c).error_estimates
            is None
        )


def test_a_cut_with_a_solve_for_each_field_is_checked():
    problem = gallery.partitioned(40)
    op = problem.operator.replace(M_solve="amg", N_solve="amg")
    assert GPMRSolver(op).solve(problem.b, problem.c).error_estimates
