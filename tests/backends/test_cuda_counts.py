"""What an iteration asks of a device, counted with its kernels on the CPU."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from systems import normal, quietly, stacked

from gpmr_cy import BlockOperator, GMRESSolver, GPMRSolver, Schur, gallery
from gpmr_cy._backends import choose_backend
from gpmr_cy._backends.cuda import costs, solves, supernodes
from gpmr_cy._data.matrices import checked_matrix
from gpmr_cy._factors import Factorised
from gpmr_cy.backends import Precision, Request


def steps_of(cupy, op, b, c, method=GPMRSolver, **options):
    """The result, and the counts of each iteration after the first."""
    seen = []
    solver = method(
        op, backend="cuda", callback=lambda _: seen.append(cupy.counts.copy()), **options
    )
    result = quietly(solver, b, c)
    return result, [after - before for before, after in itertools.pairwise(seen)]


@pytest.mark.parametrize(
    "make, method, launches",
    [
        (gallery.red_black, GPMRSolver, 2 * (7 + 1)),
        (gallery.partitioned, GPMRSolver, 2 * (7 + 3)),
        (gallery.red_black, GMRESSolver, 7 + 4),
    ],
)
def test_nothing_grows_with_the_basis(emulated_cupy, make, method, launches):
    problem = make(20)
    _, steps = steps_of(emulated_cupy, problem.operator, problem.b, problem.c, method)
    assert len(steps) > 12
    assert {(s["launches"], s["downloads"], s["bytes uploaded"]) for s in steps} == {
        (launches, 1, 0)
    }
    assert steps[-1]["bytes downloaded"] <= 2 * 8 * (len(steps) + 2)


def test_on_the_interface_the_serial_chain_does_not_grow_with_the_mesh(emulated_cupy):
    chains = set()
    for size in (30, 100):
        problem = gallery.partitioned(size)
        result, steps = steps_of(emulated_cupy, problem.operator, problem.b, problem.c, maxiter=3)
        assert "factors applied as a dense product" in result.strategy
        chains |= {(step["launches"], step["serial steps"]) for step in steps}
    assert len(chains) == 1
    assert chains.pop()[1] <= 90


def test_whole_solves_by_supernodes(emulated_cupy, monkeypatch):
    monkeypatch.setattr(costs, "favours_host", lambda *_: False)  # as for a large block
    problem = gallery.partitioned(30)
    options = {"interface": False, "maxiter": 3}
    result, steps = steps_of(emulated_cupy, problem.operator, problem.b, problem.c, **options)
    assert "factors applied by supernodes" in result.strategy
    assert all(s["launches"] <= 70 and s["serial steps"] <= 220 for s in steps), steps
    assert {(step["downloads"], step["bytes uploaded"]) for step in steps} == {(1, 0)}


@pytest.mark.parametrize("grid", [(200, 2), (20, 3)])
def test_supernodes_make_the_chain_far_shorter_than_the_separators(grid):
    lu = Factorised(checked_matrix(gallery.convection_diffusion(*grid), "M")).factors()
    for schedule in solves.schedules(lu, lu.plan(float, slice(None), slice(None))):
        assert schedule.depth <= 60 < grid[0] ** (grid[1] - 1) / 3


@pytest.mark.parametrize("on_host", [False, True])
@pytest.mark.parametrize("kind", ["general", "hermitian", "symmetric"])
def test_each_way_solves_with_wide_supernodes_and_transposes(cupy, monkeypatch, kind, on_host):
    monkeypatch.setattr(costs, "favours_host", lambda *_: on_host)
    monkeypatch.setattr(supernodes, "_WIDEST", 64)
    rng = np.random.default_rng(0)
    M = scipy.linalg.block_diag(gallery.convection_diffusion(7).toarray(), 20 * np.eye(100))
    M = M.astype(complex)
    M[40:, 40:] += 0.1 * normal(rng, (109, 109), complex)
    M = {"general": M, "hermitian": M + M.conj().T, "symmetric": M + M.T}[kind]
    block, x = Factorised(checked_matrix(scipy.sparse.csr_array(M), "M")), normal(rng, 149, complex)
    backend = choose_backend("cuda", Request(Precision(53, True)))
    for own, dense in (block, M), (block.transposed(), M.T), (block.transposed(True), M.conj().T):
        (found,) = backend.applied([backend.inverse(own)], [backend.load(x, "x")])
        assert_allclose(found.get(), np.linalg.solve(dense, x), atol=1e-13)


def test_a_factor_that_is_one_long_chain_stays_on_the_host(emulated_cupy):
    M = scipy.sparse.csr_array(np.eye(3000) - 0.5 * np.eye(3000, k=-1) - 0.1 * np.eye(3000, k=-2))
    A, z = scipy.sparse.csr_array(0.3 * np.eye(3000, 9)), np.cos(np.arange(3009))
    op = BlockOperator(A, A.T, M)
    halves = np.split(op @ z, [3000])
    result, steps = steps_of(emulated_cupy, op, *halves, interface=False, adapt=False, rtol=1e-12)
    assert "factors applied on the host" in result.strategy
    assert all(step["serial steps"] <= 90 and step["downloads"] == 2 for step in steps)
    assert_allclose(stacked(result), z, atol=1e-9)


def test_matrices_and_factors_are_uploaded_once(emulated_cupy):
    problem, counts = gallery.partitioned(20), emulated_cupy.counts
    b, c = map(emulated_cupy.asarray, (problem.b, problem.c))
    GPMRSolver(problem.operator).solve(b, c)
    counts.clear()
    GPMRSolver(problem.operator).solve(b, c)
    assert counts["bytes uploaded"] < problem.b.nbytes


@pytest.mark.parametrize("approximation", ["diagonal", "sparse", "commutator"])
def test_multigrid_schur_and_scaling_move_no_vector(emulated_cupy, approximation):
    """Not even at the ends of a solve whose second field is in other units."""
    problem, counts = gallery.biot(40), emulated_cupy.counts
    op, schur = problem.operator, Schur(approximation, solve="amg")
    own = BlockOperator(op.A, 1e-9 * op.B, op.M, 1e-9 * op.N, M_solve="amg", N_solve=schur)
    halves = problem.b, 1e-9 * problem.c
    solver = GPMRSolver(own, adapt=False, maxiter=2)
    for _ in range(2):  # the first uploads the matrices
        on_device = list(map(emulated_cupy.asarray, halves))
        counts.clear()
        result = quietly(solver, *on_device)
    assert counts["bytes uploaded"] + counts["bytes downloaded"] < problem.c.nbytes / 2, counts
    assert "balanced norm" in result.strategy
