"""Inexact block solves."""

import numpy as np
import pyamg
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spilu, splu
from systems import dense, dominant, fgmres_steps, random_system, relative_residual, stacked

from gpmr_cy import BlockOperator, DQGPMRSolver, GMRESSolver, GPMRSolver, gallery


def ilu(block):
    return spilu(scipy.sparse.csc_matrix(block), drop_tol=0.02).solve


def multigrid(block):
    hierarchy = pyamg.ruge_stuben_solver(scipy.sparse.csr_matrix(block))
    return hierarchy.aspreconditioner().matvec


def inner_iteration(block):
    """Five steps of minimal residual descent, which is not linear."""

    def solve(r):
        x = 0 * r
        for _ in range(5):
            q = block @ r
            x, r = x + (step := (q @ r) / (q @ q)) * r, r - step * q
        return x

    return solve


def exact(block):
    return splu(scipy.sparse.csc_matrix(block)).solve


def counted(f, g, calls):
    return {
        "M_solve": lambda v: calls.append(0) or f(v),
        "N_solve": lambda v: calls.append(0) or g(v),
    }


def in_turn(A, f, g):
    def precondition(v):
        y = g(v[A.shape[0] :])
        return np.r_[f(v[: A.shape[0]] - A @ y), y]

    return precondition


@pytest.mark.parametrize(
    "first, second", [(ilu, ilu), (multigrid, multigrid), (inner_iteration,) * 2, (ilu, exact)]
)
def test_no_more_solves_than_block_triangular_gmres(first, second):
    problem, calls = gallery.partitioned(40), []
    op, m, d = problem.operator, len(problem.b), np.r_[problem.b, problem.c]
    f, g, K = first(op.M), second(op.N), op.assemble()
    inexact = BlockOperator(op.A, op.B, op.M, op.N, **counted(f, g, calls))
    result = GPMRSolver(inexact, rtol=1e-10).solve(problem.b, problem.c)
    assert result.method == "flexible GPMR"
    assert relative_residual(K, result, d) <= 1e-10
    assert len(calls) <= 1.1 * 2 * fgmres_steps(K, in_turn(op.A, f, g), d, 1e-10)
    at_once = fgmres_steps(K, lambda v: np.r_[f(v[:m]), g(v[m:])], d, 1e-10)
    assert (
        abs(GMRESSolver(inexact, rtol=1e-10).solve(problem.b, problem.c).iterations - at_once) <= 1
    )


@pytest.mark.parametrize("scale", [-1, 1, 1e-6, 1e9])
@pytest.mark.parametrize("first", [multigrid, exact])
@pytest.mark.parametrize("load", [1, 0])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_solve_for_a_zero_block_may_have_any_scale_and_sign(mirrored, load, first, scale):
    flow, calls = gallery.stokes(24), []
    op, b, c = flow.operator, flow.b, load * flow.c
    f, K = first(op.M), op.assemble()
    steps = fgmres_steps(K, in_turn(op.A, f, np.negative), np.r_[b, c], 1e-9)
    solves = (f, lambda v: scale * v)[:: -1 if mirrored else 1]
    blocks, rhs = ((op.B, op.A, 0, op.M), (c, b)) if mirrored else ((op.A, op.B, op.M, 0), (b, c))
    own = BlockOperator(*blocks, **counted(*solves, calls))
    result = GPMRSolver(own, rtol=1e-9, scale=False).solve(*rhs)
    assert relative_residual(own.assemble(), result, np.r_[rhs]) <= 1e-9
    assert len(calls) <= 1.1 * 2 * steps + 2 * (abs(scale) != 1)


def test_exact_solves_are_unchanged():
    problem = gallery.partitioned(40)
    op = problem.operator
    own = BlockOperator(op.A, op.B, op.M, op.N, M_solve=exact(op.M), N_solve=exact(op.N))
    ours, theirs = (GPMRSolver(o, rtol=1e-10).solve(problem.b, problem.c) for o in (op, own))
    assert (theirs.method, theirs.interface) == ("GPMR", ours.interface)
    assert_allclose(theirs.residual_history, ours.residual_history, rtol=1e-4)


@pytest.mark.parametrize("halves", [(1, 1), (0, 1), (1, 0)])
@pytest.mark.parametrize("options", [{}, {"restart": 3}])
@pytest.mark.parametrize("method", [GPMRSolver, GMRESSolver])
def test_on_every_backend(target, method, options, halves):
    (A, B, b, c), M, N = random_system(0, 8, 6, complex), dominant(1, 8, complex), dominant(2, 6)
    op = target.operator(A, B, M, N, lam=2j, M_solve=lambda v: v / 2, N_solve=lambda v: v / 3)
    b, c = b * halves[0], c * halves[1]
    result = target.solver(op, method, rtol=1e-7, **options).solve(b, c, x0=np.ones(8))
    assert_allclose(stacked(result), np.linalg.solve(dense(A, B, M, N, 2j), np.r_[b, c]), atol=1e-6)


def test_methods_that_need_exact_solves_say_so():
    (A, B, b, c), M = random_system(0, 8, 6), dominant(1, 8)
    with pytest.raises(ValueError, match="M_solve is not an exact solve"):
        DQGPMRSolver(BlockOperator(A, B, M, M_solve=lambda v: v / 2)).solve(b, c)


def test_stokes_with_the_pressure_mass_matrix_stays_level():
    skfem = pytest.importorskip("skfem")
    from skfem.models import general, poisson

    counts = []
    for level in (3, 4, 5):
        velocity = skfem.Basis(
            skfem.MeshTri().refined(level), skfem.ElementVector(skfem.ElementTriP2())
        )
        pressure = velocity.with_element(skfem.ElementTriP1())
        walls = velocity.mesh.facets_satisfying(lambda x: x[0] < 0.999, boundaries_only=True)
        free = velocity.complement_dofs(velocity.get_dofs(walls))
        M = poisson.vector_laplace.assemble(velocity)[free][:, free]
        B = general.divergence.assemble(velocity, pressure)[:, free]
        op = BlockOperator(
            B.T,
            B,
            M,
            scipy.sparse.csr_array((pressure.N,) * 2),
            N_solve=exact(poisson.mass.assemble(pressure)),
        )
        b = M @ np.sin(9 * velocity.doflocs[:, free].sum(axis=0))
        result = GPMRSolver(op, rtol=1e-8).solve(b, np.zeros(pressure.N))
        assert relative_residual(op.assemble(), result, np.r_[b, np.zeros(pressure.N)]) <= 1e-8
        counts.append(result.iterations)
    assert counts[2] <= 1.1 * counts[1] <= 90, counts
