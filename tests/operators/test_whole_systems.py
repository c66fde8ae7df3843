"""`from_matrix` on interleaved fields, and on an operator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spilu, splu
from systems import stacked

from gpmr_cy import BlockOperator, GPMRSolver, gallery

K = gallery.convection_diffusion(10).tocsc()
MASK, Z = np.arange(100) % 3 > 0, np.cos(np.arange(100))
FIELDS = {
    "count": (40, np.arange(40)),
    "mask": (MASK, np.flatnonzero(MASK)),
    "zeros and ones": (MASK.astype(int).tolist(), np.flatnonzero(MASK)),
    "indices": ([70, 3, 41, 4], np.array([70, 3, 41, 4])),
    "slice": (slice(0, None, 2), np.arange(0, 100, 2)),
    "everything": (100, np.arange(100)),
    "a full mask": (np.ones(100, bool), np.arange(100)),
}


def solves_for(first, factorise=splu):
    second = np.setdiff1d(np.arange(100), first)
    halves = {"M_solve": first, "N_solve": second}
    return second, {k: factorise(K[v][:, v].tocsc()) for k, v in halves.items() if len(v)}


class Counted(LinearOperator):
    def __init__(self):
        super().__init__(float, K.shape)
        self.matrix, self.products = K, 0

    def _matvec(self, v):
        self.products += 1
        return self.matrix @ v


@pytest.mark.parametrize("form", ["sparse", "dense", "operator"])
@pytest.mark.parametrize("name", FIELDS)
def test_fields(name, form):
    m, first = FIELDS[name]
    second, solves = solves_for(first)
    whole = {"sparse": K, "dense": K.toarray(), "operator": aslinearoperator(K)}[form]
    op, order = (
        BlockOperator.from_matrix(whole, m, **solves if form == "operator" else {}),
        np.r_[first, second],
    )
    assert_allclose(op.M @ Z[first], K[first][:, first] @ Z[first])
    for own, d in ((op, K @ Z), (op, K @ (1j * Z)), (op.T, K.T @ Z)):
        result = GPMRSolver(own, rtol=1e-12).solve(d[first], d[second])
        assert_allclose(stacked(result), Z[order] * (1j if d.dtype == complex else 1), atol=1e-9)


@pytest.mark.parametrize("factorise", [splu, lambda X: spilu(X, drop_tol=0.3)])
def test_an_iteration_takes_two_products(factorise):
    whole, seen = Counted(), []
    second, solves = solves_for(first := np.flatnonzero(MASK), factorise)
    op = BlockOperator.from_matrix(whole, MASK, **solves)
    solver = GPMRSolver(op, rtol=1e-10, callback=lambda _: seen.append(whole.products))
    result = solver.solve(Z[first], Z[second])
    assert set(np.diff(seen)) == {2}
    assert whole.products <= 2 * result.iterations + 12


def test_an_operator_that_changes_between_solves():
    whole, (_, solves) = Counted(), solves_for(np.arange(50))
    solver = GPMRSolver(BlockOperator.from_matrix(whole, 50, **solves), rtol=1e-12)
    x, y = solver.solve(Z[:50], Z[50:])
    whole.matrix = 2 * K
    assert_allclose(stacked(solver.solve(Z[:50], Z[50:], x0=x, y0=y)), np.r_[x, y] / 2, atol=1e-10)


def test_an_operator_on_a_device(cupy):
    class OnDevice:
        shape, entries = K.shape, cupy.asarray(K.toarray())

        def matvec(self, v):
            return self.entries @ v

    second, solves = solves_for(first := np.flatnonzero(MASK))
    op, d = BlockOperator.from_matrix(OnDevice(), MASK, **solves), K @ Z
    result = GPMRSolver(op, rtol=1e-12).solve(cupy.asarray(d[first]), d[second])
    assert_allclose(result.y.get(), Z[second], atol=1e-9)


def test_it_can_be_pickled():
    op = BlockOperator.from_matrix(aslinearoperator(K), 50, M_solve=np.eye(50), N_solve=np.eye(50))
    assert_array_equal(pickle.loads(pickle.dumps(op)) @ Z, op @ Z)


def test_null_vectors_are_in_the_order_of_the_matrix():
    problem = gallery.stokes(4)
    (m, n), order = problem.operator.block_sizes, np.random.default_rng(0).permutation(40)
    shuffled = problem.operator.assemble()[order][:, order]
    op = BlockOperator.from_matrix(shuffled, np.argsort(order)[:m], null_space=1.0 * (order >= m))
    result = GPMRSolver(op, rtol=1e-12).solve(problem.b, problem.c[order[order >= m] - m])
    assert_allclose(result.y, problem.y[order[order >= m] - m], atol=1e-9)
    assert len(result.y) == n


@pytest.mark.parametrize(
    "m, message",
    [
        (0, "between 1 and 100"),
        (2.5, "an integer, a mask"),
        (MASK[1:], "length 100"),
        (np.zeros(100, bool), "at least one"),
        ([3, 100], "index 100"),
        ([3, 5, 3], "index 3 more than once"),
    ],
)
def test_bad_fields(m, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BlockOperator.from_matrix(K, m)


def test_an_operator_needs_solves():
    with pytest.raises(TypeError, match="give M_solve too"):
        BlockOperator.from_matrix(aslinearoperator(K), 50)
