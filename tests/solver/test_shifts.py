import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from systems import dense, dominant, random_system, relative_residual

from gpmr_cy import BlockOperator, ConvergenceWarning, GMRESSolver, GPCGSolver, GPMRSolver, gallery

SHIFTS = [(1, 1), (2, -1), (1, 0), (1j, 3), (50, 50)]


@pytest.mark.parametrize("method", [GPMRSolver, GPCGSolver, GMRESSolver])
@pytest.mark.parametrize("blocks", ["none", "matrices", "solve only"])
def test_each_pair_is_verified_on_its_own_system(target, method, blocks):
    (A, B, b, c), M, N = random_system(0, 8, 5), dominant(0, 8), dominant(1, 5)
    parts = {
        "none": {},
        "matrices": {"M": M, "N": N},
        "solve only": {"M": M, "N_solve": np.linalg.inv(N)},
    }
    M, N = (M, N) if parts[blocks] else (None, None)
    results = target.solver(target.operator(A, B, **parts[blocks]), method).solve_shifts(
        b, c, SHIFTS
    )
    for result, pair in zip(results, SHIFTS, strict=True):
        assert relative_residual(dense(A, B, M, N, *pair), result, np.r_[b, c]) < 1.5e-8


def test_the_whole_path_costs_the_products_of_one_run():
    problem, products = gallery.red_black(20), []
    A, pairs = problem.operator.A, [(1 + s, 1 + 2 * s) for s in np.linspace(1, 0, 20)]
    op = problem.operator.replace(
        A=LinearOperator(A.shape, lambda v: products.append(0) or A @ v, dtype=float)
    )
    results = GPMRSolver(op).solve_shifts(problem.b, problem.c, pairs)
    assert len(products) == max(result.iterations for result in results) + len(pairs)
    for result, (lam, mu) in zip(results, pairs, strict=True):
        alone = GPMRSolver(op.replace(lam=lam, mu=mu)).solve(problem.b, problem.c)
        assert_allclose(result.residual_history, alone.residual_history)


@pytest.mark.parametrize("options", [{}, {"restart": 6}])
def test_on_the_interface_and_with_restarts(options):
    problem, pairs = gallery.partitioned(24), [(1, 1), (3, 2)]
    results = GPMRSolver(problem.operator, **options).solve_shifts(problem.b, problem.c, pairs)
    for result, (lam, mu) in zip(results, pairs, strict=True):
        K = problem.operator.replace(lam=lam, mu=mu).assemble()
        assert result.interface
        assert relative_residual(K, result, np.r_[problem.b, problem.c]) < 1.5e-8


def test_a_singular_pair_fails_alone():
    solver = GPMRSolver(BlockOperator([[1]], [[1]]))
    with pytest.warns(ConvergenceWarning):
        results = solver.solve_shifts([1], [0], [(2, 1), (1, 1), (1, 3)])
    assert [result.converged for result in results] == [True, False, True]
    assert solver.solve_shifts([1], [0], []) == []
    with pytest.raises(TypeError, match="shifts"):
        solver.solve_shifts([1], [0], [1, 2])
