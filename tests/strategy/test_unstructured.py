"""What the defaults choose on tetrahedra with physical loads, from the entries and by measuring."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from sparse_matrices import canonical, diagonal
from tetrahedra import System, assembled, basis, flow, mass, on_one_mesh, stiffness, system, tied

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, gallery
from gpmr_cy._multigrid.hidden_fields import labels_of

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


def heated(n, buoyancy=1e-2):
    """A temperature, a velocity that it drives, and a pressure."""
    plain = flow(n)
    K, m = plain.K, plain.sizes[0]
    heat, one = K[: m // 3, : m // 3], diagonal(np.full(m // 3, buoyancy))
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


@pytest.mark.parametrize("front", ["matrix", "blocks"])
def test_an_unnamed_field_in_other_units_costs_no_iterations(front):
    """The temperature shares a block with the velocity, and the unknowns are shuffled."""
    problem = heated(9, buoyancy=3)
    m, size = sum(problem.sizes[:2]), len(problem.load)
    order = np.r_[np.random.default_rng(0).permutation(m), m:size]
    K, d = problem.K[order][:, order], problem.load[order]
    if front == "matrix":
        result = MatrixSolver(K, rtol=1e-8).solve(d)
    else:
        result = GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-8).solve(d[:m], d[m:])
    named = problem.solver().solve(problem.load)
    assert_iterates(result, System(K, d, ()), "schur", 1.2 * named.iterations)


def test_fields_without_constraints_are_found_by_their_units():
    nodes = basis(22, "P1")
    Q, L = assembled(mass, nodes), assembled(stiffness, nodes)
    problem = system(
        [[L + Q, 1e-4 * Q], [1e4 * Q, 2 * L + Q]], np.tile(Q @ (nodes.doflocs[0] - 0.5), 2)
    )
    solver = problem.solver(fields=None)
    assert f"fields={list(problem.sizes)}" in repr(solver)
    assert_iterates(solver.solve(problem.load), problem, "for N", 50)


@pytest.mark.parametrize("kind", ["materials", "upwinding"])
def test_lopsided_entries_of_one_field_make_no_fields(kind):
    n = 20
    steps, E = sp.csr_array(np.diff(np.eye(n), axis=0)), diagonal(np.ones(n))
    G = sp.vstack([sp.kron(steps, E), sp.kron(E, steps)])
    is_stiff = abs(G) @ (np.arange(n * n) < n * n // 2) > 0
    K = G.T @ diagonal(np.where(is_stiff & (kind == "materials"), 1e6, 1)) @ G
    K = K + (kind == "upwinding") * 100 * sp.kron(diagonal(np.ones(n)) - np.eye(n, k=-1), E)
    assert labels_of(canonical(K), K.diagonal()) is None


def test_a_solve_for_one_field_leaves_a_constraint_its_complement():
    plain = flow(6)
    m, n = plain.sizes
    K = plain.K - 1e-9 * diagonal(np.r_[np.zeros(m), np.ones(n)])
    result = MatrixSolver(K, plain.sizes, solves=["lu", None], rtol=1e-8).solve(plain.load)
    assert "schur for N" in result.strategy and "after trying" not in result.strategy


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
