"""`recycle`: fewer steps over a sequence, within a bound, and never a wrong answer."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from sparse_matrices import diagonal, identity, laplacian
from systems import dense, krylov_basis, minimiser, normal, quietly, random_system, stacked
from two_fields import coupled, enclosed_flow

import gpmr_cy
from gpmr_cy import BlockOperator, GMRESSolver, GPMRSolver, Status, gallery
from gpmr_cy._operators.block_operator import setup_of

MESH = gallery.convection_diffusion(40)


def counts(solver, solves, tolerance=1e-7, seed=0, sizes=1):
    """For unrelated solutions, each of whose fields is checked."""
    K, m, rng = solver.op.assemble(), solver.op.block_sizes[0], np.random.default_rng(seed)
    found = []
    for _ in range(solves):
        z = normal(rng, K.shape[0]) * sizes
        result = solver.solve(*np.split(K @ z, [m]))
        for error, exact in zip(np.split(stacked(result) - z, [m]), np.split(z, [m]), strict=True):
            assert np.linalg.norm(error) <= tolerance * np.linalg.norm(exact)
        found.append(result.iterations)
    return found


def on_a_cut(K=MESH):
    return BlockOperator.from_matrix(K, K.shape[0] // 2)


def kept(op):
    return setup_of(op).lineage.get("recycler", lambda: None).space


def test_a_first_solve_is_gmres_on_the_schur_complement():
    (A, B, b, c), seen = random_system(0, 30, 20, complex, coupling=0.9), []
    op = BlockOperator(A, B, lam=2, mu=1j)
    GPMRSolver(op, recycle=True, scale=False, callback=lambda s: seen.append(s.solution())).solve(
        b, c
    )
    T, r = 1j * np.eye(20) - B @ A / 2, c - B @ b / 2
    for k, (x, y) in enumerate(seen[:6], 1):
        assert_allclose(y, minimiser(T, r, krylov_basis(T, r[:, None], k)), atol=1e-9)
        assert_allclose(2 * x + A @ y, b, atol=1e-12)


@pytest.mark.parametrize("method", [GPMRSolver, GMRESSolver])
@pytest.mark.parametrize("interface", [True, False])
def test_unrelated_right_hand_sides_take_fewer_steps(method, interface):
    op = on_a_cut()
    (plain,) = counts(method(op, rtol=1e-11, interface=interface), 1)
    assert counts(method(op, rtol=1e-11, interface=interface, recycle=True), 11)[-1] <= plain / 3


@pytest.mark.parametrize("dtype", [float, complex])
def test_on_every_backend(target, dtype):
    A, B, _, _ = random_system(0, 24, 16, dtype, coupling=1.1)
    solver = target.solver(target.operator(A, B), rtol=1e-12, recycle=10)
    first, *_, last = counts(solver, 3)
    assert last < first
    assert counts(target.solver(solver.op.replace(lam=1.01), rtol=1e-12, recycle=10), 1)[0] <= first


@pytest.mark.parametrize(
    "options",
    [
        {"restart": 8},
        {"restart": 12, "keep": 4},
        {"inner_precision": "single"},
        {"max_memory": 12_000},
        {"scale": False, "adapt": False},
    ],
)
def test_with_other_options(options):
    op = on_a_cut()
    plain = counts(GPMRSolver(op, rtol=1e-11, **options), 5)
    assert sum(counts(GPMRSolver(op, rtol=1e-11, recycle=True, **options), 5)) < 0.8 * sum(plain)


def test_in_quad(gmpy2):
    solver = GPMRSolver(
        on_a_cut(gallery.convection_diffusion(16)), precision="quad", rtol=1e-30, recycle=6
    )
    first, *_, last = counts(solver, 4, 1e-13)
    assert last < first


@pytest.mark.parametrize("name", ["control", "darcy", "biot", "stokes"])
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e6)])
@pytest.mark.usefixtures("without_whole_factors")
def test_two_fields(name, units):
    system = coupled(name, 24).in_units(*units)
    solvers = (GPMRSolver(system.operator, rtol=1e-11, recycle=on) for on in (False, True))
    plain, recycled = (counts(s, 6, 1e-6, sizes=system.per_field(1, units[1])) for s in solvers)
    assert sum(recycled) <= 1.05 * sum(plain)


def test_the_space_survives_new_values_and_has_its_own_transpose():
    op = on_a_cut()
    first = counts(GPMRSolver(op, rtol=1e-11, recycle=True), 8)[0]
    adjoint = counts(GPMRSolver(op.T, rtol=1e-11, recycle=True), 8)
    new = op.replace(M=op.M + 1e-3 * identity(800))
    assert counts(GPMRSolver(new, rtol=1e-11, recycle=True), 1, seed=1)[0] < 0.7 * first
    assert counts(GPMRSolver(new.T, rtol=1e-11, recycle=True), 1, seed=1)[0] < 0.7 * adjoint[0]
    counts(GPMRSolver(op, rtol=1e-11, recycle=True), 2)


def test_a_space_that_new_values_make_too_dear_is_soon_given_up():
    op, cycles = gallery.control(128).operator, []
    for k in range(6):
        op = op.replace(M=1.001 * op.M)
        d = op @ normal(np.random.default_rng(k), op.shape[0])
        solver = GPMRSolver(op, rtol=1e-10, recycle=True)
        cycles.append(solver.solve(*np.split(d, op.block_sizes[:1])).method)
    assert ["GCR" in name for name in cycles[:1] + cycles[4:]] == [True, False, False]


@pytest.mark.parametrize("most", [1, 5, 30])
def test_the_space_is_bounded(most):
    solver = GPMRSolver(op := on_a_cut(), rtol=1e-11, recycle=most, interface=False)
    for seed in range(8):
        counts(solver, 1, seed=seed)
        assert 0 < kept(op).size <= most
        assert kept(op).nbytes <= (5 * most + 10) * 800 * 8


@pytest.mark.parametrize(
    "name", [name for name in gpmr_cy.__all__ if re.match("(?!Matrix).*Solver", name)]
)
def test_every_solver_gains_from_a_related_right_hand_side(name):
    problem = gallery.quasi_definite()
    solver = getattr(gpmr_cy, name)(problem.operator, rtol=1e-10, recycle=True)
    first = solver.solve(problem.b, problem.c)
    again = solver.solve(3 * problem.b, 3 * problem.c + 1e-7)
    assert again.iterations < 0.6 * first.iterations
    assert_allclose(again.x, 3 * problem.x, atol=1e-4)


def test_it_is_off_by_default_and_is_not_pickled():
    op, d = on_a_cut(), np.ones(1600)
    before = GPMRSolver(op) @ d
    first, second = counts(solver := GPMRSolver(op, rtol=1e-11, recycle=True), 2)
    assert_array_equal(GPMRSolver(op) @ d, before)
    assert counts(pickle.loads(pickle.dumps(solver)), 2) == [first, second]


def test_an_operator_that_changes_unannounced():
    (A, B, b, c), factor = random_system(0, 30, 20), [1.0]
    op = BlockOperator(LinearOperator(A.shape, lambda v: factor[0] * A @ v, dtype=float), B)
    for factor[0] in (1, 1, -2, -2, 0.5):
        result = GPMRSolver(op, rtol=1e-11, recycle=True).solve(b, c)
        assert_allclose(
            stacked(result), np.linalg.solve(dense(factor[0] * A, B), np.r_[b, c]), atol=1e-8
        )


@pytest.mark.parametrize("kind", ["flow", "floating"])
def test_singular_systems_do_not_swell(kind):
    L = laplacian(20)
    K, m = enclosed_flow(10) if kind == "flow" else (L - diagonal(L @ np.ones(400)), 200)
    solver, rng = (
        GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-9, recycle=True),
        np.random.default_rng(0),
    )
    for number in range(16):
        d = K @ normal(rng, K.shape[0]) + (number == 9)
        result = quietly(solver, d[:m], d[m:])
        assert result.converged == (number != 9)
        assert abs(stacked(result)).max() < (1e4 if number == 9 else 100)


def test_a_stop_or_an_error_leaves_a_sound_space():
    def fail(state):
        raise KeyError

    op, (b, c) = on_a_cut(), np.ones((2, 800))
    assert quietly(GPMRSolver(op, recycle=True, maxiter=3), b, c).status is Status.MAX_ITERATIONS
    with pytest.raises(KeyError):
        GPMRSolver(op, recycle=True, callback=fail).solve(b, c)
    counts(GPMRSolver(op, rtol=1e-11, recycle=True), 3)


def test_threads_may_share_a_solver():
    solver = GPMRSolver(on_a_cut(), rtol=1e-11, recycle=True)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda seed: counts(solver, 4, seed=seed), range(4)))


def test_columns_feed_the_space():
    solver = GPMRSolver(on_a_cut(gallery.convection_diffusion(80)), rtol=1e-11, recycle=True)
    (first,) = counts(GPMRSolver(solver.op, rtol=1e-11), 1)
    solver @ normal(np.random.default_rng(1), (6400, 6))
    assert counts(solver, 1)[0] < first / 3


@pytest.mark.parametrize(
    ("value", "error"), [(-1, ValueError), (2.5, TypeError), (None, TypeError), ("yes", TypeError)]
)
def test_bad_values_are_refused(value, error):
    with pytest.raises(error, match="recycle must be"):
        GPMRSolver(on_a_cut(), recycle=value)
