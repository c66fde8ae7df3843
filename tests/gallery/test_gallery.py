import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpmr_cy import GPMRSolver, gallery


def test_convection_diffusion_is_the_kronecker_sum():
    T = [2 * np.eye(4) + (w - 1) * np.eye(4, k=1) - (w + 1) * np.eye(4, k=-1) for w in (2, 1.4)]
    assert_allclose(
        gallery.convection_diffusion(4).toarray(),
        np.kron(np.eye(4), T[0]) + np.kron(T[1], np.eye(4)),
    )


def test_red_black_is_the_shifted_and_scaled_matrix():
    C = (gallery.convection_diffusion(5).toarray() + 0.1 * np.eye(25)) / 4.1
    order = np.r_[0:25:2, 1:25:2]
    assert_allclose(gallery.red_black(5).operator.assemble().toarray(), C[np.ix_(order, order)])


@pytest.mark.parametrize("name", ["operator-small", "oseen", "helmholtz", "quasi-definite"])
def test_the_solutions_are_the_ones_given(name):
    problem = gallery.problem(name)
    x, y = GPMRSolver(problem.operator, rtol=1e-13).solve(problem.b, problem.c)
    assert_allclose(np.r_[x, y], np.r_[problem.x, problem.y], atol=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["stokes", "darcy", "biot", "thermoelastic"])
def test_staggered_problems_have_a_definite_first_field(name, dim):
    problem = getattr(gallery, name)(4, dim)
    op, z = problem.operator, np.r_[problem.x, problem.y]
    assert_allclose(op.M.toarray(), op.M.toarray().T)
    assert np.linalg.eigvalsh(op.M.toarray()).min() > 0
    least = np.linalg.lstsq(op.assemble().toarray(), np.r_[problem.b, problem.c], rcond=1e-12)[0]
    assert_allclose(least, z, atol=1e-9)
