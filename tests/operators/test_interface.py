import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, splu
from sparse_matrices import diagonal
from systems import iterates, normal

from gpmr_cy import BlockOperator, GMRESSolver, GPMRSolver, gallery


def variants():
    op = gallery.partitioned(24).operator
    A, B, M, N = op.A, op.B, op.M, op.N
    solves = {f"{name}_solve": splu(scipy.sparse.csc_matrix(X)) for name, X in (("M", M), ("N", N))}
    return {
        "factors": op,
        "complex": gallery.helmholtz(24, 8).operator,
        "shifted": op.replace(lam=2j, mu=-1),
        "own solves": BlockOperator(A, B, **solves),
        "identity": BlockOperator(0.3 * A, 0.4 * B),
        "triangular and diagonal": BlockOperator(
            A, B, scipy.sparse.triu(M), diagonal(N.diagonal())
        ),
        "one way": op.replace(B=0 * B),
        "unmatched": op.replace(B=B[::-1]),
    }


@pytest.mark.parametrize("name", variants())
@pytest.mark.parametrize("scenario", ["plain", "restart", "c is zero", "warm start", "GMRES"])
def test_the_iterates_are_unchanged(name, scenario):
    op, rng = variants()[name], np.random.default_rng(0)
    b, c = (normal(rng, size) for size in op.block_sizes)
    options = {"restart": 7} if scenario == "restart" else {}
    method = GMRESSolver if scenario == "GMRES" else GPMRSolver
    if scenario == "warm start" and name != "own solves":
        runs = [method(op, interface=i).solve(b, c, x0=c[:1] * b, y0=c) for i in ("auto", False)]
        steps = [run.residual_history for run in runs]
    else:
        c = c * (scenario != "c is zero")
        runs, steps = zip(
            *(
                iterates(method, op, b, c, interface=i, rtol=1e-6, **options)
                for i in ("auto", False)
            ),
            strict=True,
        )
    assert runs[1].interface is None
    assert max(runs[0].interface) < 40
    assert_allclose(steps[0], steps[1], atol=1e-7)


def test_single_precision_and_refinement():
    problem = gallery.partitioned(40)
    result = GPMRSolver(problem.operator, precision="single", rtol=3e-7).solve(problem.b, problem.c)
    assert (result.x.dtype, bool(result.interface)) == (np.float32, True)
    assert_allclose(result.x, problem.x, atol=1e-3)
    result = GPMRSolver(problem.operator, inner_precision="single", rtol=1e-14).solve(
        problem.b, problem.c
    )
    assert result.interface and result.restarts
    assert_allclose(result.x, problem.x, atol=1e-10)


def test_it_is_chosen_by_cost_and_shrinks_the_basis():
    problem = gallery.partitioned(200)
    result = GPMRSolver(problem.operator).solve(problem.b, problem.c)
    assert result.basis_bytes < 0.02 * 8 * problem.operator.shape[0] * result.iterations
    coupled = gallery.red_black(20)
    assert GPMRSolver(coupled.operator).solve(coupled.b, coupled.c).interface is None
    forced = GPMRSolver(coupled.operator, interface=True, rtol=1e-12).solve(coupled.b, coupled.c)
    assert forced.interface == (201, 201)
    assert_allclose(forced.x, coupled.x, atol=1e-9)
    opaque = coupled.operator.replace(A=aslinearoperator(coupled.operator.A))
    with pytest.raises(ValueError, match="interface=True needs"):
        GPMRSolver(opaque, interface=True).solve(coupled.b, coupled.c)
