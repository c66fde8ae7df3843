"""What the defaults choose on tetrahedra with physical loads, from the entries and by measuring."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_matrices import diagonal
from tetrahedra import System, flow, on_one_mesh, system, tied

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, gallery

PROBLEMS = {
    "slow flow": (lambda: flow(9), "diagonal schur", 70),
    "porous bed": (lambda: flow(9, drag=1e6, depth=0.5), "additive schur", 80),
    "time step": (lambda: flow(9, 1e-3, drag=20, wind=1), "commutator schur", 50),
    "phase field": (lambda: on_one_mesh("phase field", 20), "square schur", 35),
    "control": (lambda: on_one_mesh("control", 20), "square schur", 35),
    "tied bodies": (lambda: tied(13), "augmented schur", 70),
}


def assert_iterates(result, problem, words, most):
    assert words in result.strategy and "multigrid" in result.strategy
    assert "after trying" not in result.strategy and result.iterations <= most
    assert np.linalg.norm(problem.K @ result.z - problem.load) <= 1e-8 * np.linalg.norm(
        problem.load
    )


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_gets_its_approximation(name, is_named):
    make, words, most = PROBLEMS[name]
    problem = make()
    solver = problem.solver() if is_named else problem.solver(fields=None)
    assert_iterates(result := solver.solve(problem.load), problem, words, most)
    if is_named:
        assert max(problem.errors(result.z)) < 1e-4


def test_a_refuted_approximation_stays_last_for_later_solves():
    problem = flow(9, drag=1e6, depth=0.5)
    (solver := problem.solver()).solve(problem.load)
    for own in (solver, solver.replace(1.01 * problem.K)):
        text = own.explain()
        assert text.index("whole matrix") < text.index("(amg) for M, diagonal schur")


def test_multigrid_that_fails_its_trial_is_never_run():
    problem = flow(10, 2e-4, wind=1)
    result = problem.solver().solve(problem.load)
    assert result.direct and result.iterations <= 2 and "after trying" not in result.strategy


def heated(n):
    """A temperature, a velocity that it drives, and a pressure."""
    plain = flow(n)
    K, m = plain.K, plain.sizes[0]
    heat, one = K[: m // 3, : m // 3], diagonal(np.full(m // 3, 1e-2))
    lift = sp.vstack([0 * one, 0 * one, one])
    rows = [[heat, None, None], [lift, K[:m, :m], K[:m, m:]], [None, K[m:, :m], None]]
    return system(rows, plain.load[: m // 3])


def test_the_order_of_the_labels_does_not_matter():
    problem, counts = heated(9), set()
    for names in itertools.permutations("abc"):
        result = MatrixSolver(problem.K, np.repeat(names, problem.sizes), rtol=1e-8).solve(
            problem.load
        )
        heat, velocity, pressure = (f"field {name}" for name in names)
        order = f"{velocity}, multigrid (amg) for {heat}], diagonal schur for {pressure}"
        assert_iterates(result, problem, order, 70)
        counts.add(result.iterations)
    assert len(counts) == 1


def test_two_constraints_share_the_second_half():
    plain = flow(9)
    m, n = plain.sizes
    problem = System(plain.K, plain.load, (m, n // 2, n - n // 2))
    assert_iterates(
        result := problem.solver().solve(plain.load), problem, "schur for field 1 and field 2", 70
    )
    assert len(result.error_estimates) == 3 and max(problem.errors(result.z)) < 1e-4


def test_constraints_inside_a_block_are_found():
    """In the transpose nothing drives the flow, so a whole half of the solution is zero."""
    problem = heated(9)
    m = problem.sizes[0]
    op = BlockOperator.from_matrix(problem.K, m)
    for own, K in ((op, problem.K), (op.T, problem.K.T)):
        result = GPMRSolver(own, rtol=1e-8, maxiter=80).solve(problem.load[:m], problem.load[m:])
        assert_iterates(result, System(K, problem.load, ()), "diagonal schur", 80)


def test_new_values_may_lose_the_constraints_that_were_found():
    problem = heated(9)
    (m, size, pressures), d = problem.sizes, problem.load
    entries = np.r_[np.zeros(size), np.ones(pressures)]
    N = problem.K[m:, m:]
    op = BlockOperator.from_blocks(
        [[problem.K[:m, :m], None], [problem.K[m:, :m], N - 1e-9 * diagonal(entries)]]
    )
    assert "schur" in GPMRSolver(op).solve(d[:m], d[m:]).strategy
    solver = GPMRSolver(op.replace(N=N + diagonal(entries)))
    assert "1. fields from the diagonal" in solver.explain()
    assert solver.solve(d[:m], d[m:]).converged


@pytest.mark.parametrize("solve", ["lu", "own"])
def test_a_solve_for_one_field_leaves_the_other_to_multigrid(solve):
    problem = gallery.thermoelastic(28, 3)
    op = problem.operator
    inverse = diagonal(1 / op.N.diagonal()) if solve == "own" else solve
    op = BlockOperator(op.A, op.B, op.M, op.N, N_solve=inverse)
    result = GPMRSolver(op, rtol=1e-9).solve(problem.b, problem.c)
    assert "multigrid (amg) for M" in result.strategy
    assert np.allclose(result.x, problem.x, atol=1e-5)
    assert "multigrid" not in GPMRSolver(op, adapt=False).explain()


def test_beside_a_solve_of_the_users_a_block_that_fails_its_trial_keeps_factors(monkeypatch):
    monkeypatch.setattr("gpmr_cy._strategy.trials.left_in_block", lambda *_: 0.2)
    op = gallery.thermoelastic(22, 3).operator
    op = BlockOperator(op.A, op.B, op.M, op.N, N_solve=lambda v: v)
    assert "plan: lu for M" in GPMRSolver(op).explain()
