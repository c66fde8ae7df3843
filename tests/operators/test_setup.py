"""What is worked out before iterating is worked out once."""

import collections

import numpy as np
import pytest
from systems import dominant, random_system

from gpmr_cy import BlockOperator, GPMRSolver, gallery, partition, register_backend
from gpmr_cy._backends import registry
from gpmr_cy._partition import search
from gpmr_cy.backends import CpuBackend


@pytest.fixture
def calls(monkeypatch):
    """Of the backend `counting`."""
    counts = collections.Counter()

    def counted(name):
        return lambda *args: counts.update([name]) or getattr(CpuBackend, name)(*args)

    methods = {name: counted(name) for name in ("matrix", "inverse", "plan_solve", "basis")}
    monkeypatch.setattr(registry, "_backends", registry.registered_backends())
    register_backend("counting", type("Counting", (CpuBackend,), methods))
    return counts


def test_columns_and_shifts_share_one_system(calls):
    problem = gallery.partitioned(70)
    solver = GPMRSolver(problem.operator, backend="counting")
    solver.solve(*(np.outer(half, [1, 2, 3]) for half in (problem.b, problem.c)))
    assert (calls["inverse"], calls["plan_solve"]) == (2, 12)  # whole, restricted, and halves
    calls.clear()
    solver.solve_shifts(problem.b, problem.c, [(1, 1), (2, 2), (3, 3)])
    assert calls == {"inverse": 2, "basis": 2}


def test_an_update_keeps_what_it_does_not_touch(calls):
    problem = gallery.partitioned(20)
    op = problem.operator
    GPMRSolver(op, backend="counting", interface=False).solve(problem.b, problem.c)
    calls.clear()
    changed = op.replace(A=0.5 * op.A, mu=2)
    GPMRSolver(changed, backend="counting", interface=False).solve(problem.b, problem.c)
    assert (calls["matrix"], calls["plan_solve"]) == (1, 0)


def test_shifts_with_an_inexact_solve_waste_no_solve():
    (A, B, b, c), solves = random_system(0, 9, 7), []
    op = BlockOperator(A, B, dominant(0, 9), M_solve=lambda v: solves.append(0) or v / 2)
    pairs = [(1, 1), (2, 1)]
    GPMRSolver(op).solve_shifts(b, c, pairs)
    together = len(solves)
    for lam, mu in pairs:
        GPMRSolver(op.replace(lam=lam, mu=mu)).solve(b, c)
    assert len(solves) == 2 * together


def test_a_split_for_more_digits_needs_no_trial_in_doubles(monkeypatch):
    monkeypatch.setattr(search, "passes_trial", lambda *_: pytest.fail("a trial ran"))
    assert partition(gallery.convection_diffusion(8), precision="quad").strategy == "weighted"
