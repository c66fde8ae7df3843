import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from systems import S_A, S_B, S_b, S_c, dense, dominant, random_system, stacked

from gpmr_cy import BlockOperator, GPMRSolver
from gpmr_cy._factors import factorised


def test_products_and_assembly():
    (A, B, b, c), M = random_system(0, 4, 3), dominant(0, 4)
    op, K = BlockOperator(A, B, M, lam=2, mu=1j), dense(A, B, M, None, 2, 1j)
    assert (op.shape, op.block_sizes, op.dtype) == ((7, 7), (4, 3), complex)
    assert_allclose(op @ np.r_[b, c], K @ np.r_[b, c])
    assert_allclose(op.assemble().toarray(), K)
    assert_allclose(BlockOperator.from_matrix(K, 2).assemble().toarray(), K)


def test_factors_are_lazy_and_survive_replacement(monkeypatch):
    calls, original = [], factorised.Draft.factors
    monkeypatch.setattr(factorised.Draft, "factors", lambda *a: calls.append(0) or original(*a))
    (A, B, b, c), M, N = random_system(0, 6, 5), dominant(0, 6), dominant(1, 5)
    op = BlockOperator(A, B, M, N)
    assert not calls
    for changed, K in (
        (op.replace(A=2 * A, mu=-1), dense(2 * A, B, M, N, mu=-1)),
        (op.replace(B=1j * B, lam=3), dense(A, 1j * B, M, N, lam=3)),
        (op, dense(A, B, M, N)),
    ):
        assert_allclose(K @ stacked(GPMRSolver(changed, rtol=1e-13).solve(b, c)), np.r_[b, c])
    GPMRSolver(op, precision="single").solve(b, c)
    assert len(calls) == 2


def broken_indptr():
    matrix = scipy.sparse.csr_array(S_A)
    matrix.indptr[1] = 99
    return matrix


@pytest.mark.parametrize(
    "changes, error, message",
    [
        ({"B": S_A}, ValueError, "B must have shape"),
        ({"M": np.eye(2)}, ValueError, "M must have shape"),
        ({"A": "text"}, TypeError, "A must be a matrix"),
        ({"A": np.ones(3)}, ValueError, "A must be two-dimensional"),
        ({"A": [[1, 2], [3]]}, ValueError, "A is not a rectangular"),
        ({"A": [[1, None]] * 3}, TypeError, "A must hold numbers"),
        ({"A": broken_indptr()}, ValueError, "A has an invalid indptr"),
        ({"A": np.ma.masked_equal(S_A, 0)}, ValueError, "A has masked"),
        ({"lam": np.nan}, ValueError, "lam must be finite"),
        ({"mu": [1, 2]}, TypeError, "mu must be a number"),
        ({"M": aslinearoperator(np.eye(3))}, TypeError, "give M_solve"),
        ({"N_solve": 3}, TypeError, "N_solve must be a callable"),
        ({"N_solve": np.eye(3)}, ValueError, "N_solve must have shape"),
        ({"M_solve": (None, None, None)}, ValueError, "pair"),
        ({"M_solve": lambda v: v[:1]}, ValueError, "M_solve must return a vector of length 3"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        GPMRSolver(BlockOperator(**{"A": S_A, "B": S_B} | changes)).solve(S_b, S_c)


def test_cutting_a_matrix_leaves_it_alone_and_shares_nothing():
    arrays = np.array([2.0, 1, 0, 1, 3, 4]), np.array([1, 0, 2, 0, 1, 2]), np.array([0, 4, 5, 6])
    for K in (scipy.sparse.csr_array(arrays), scipy.sparse.csr_array(np.diag([1.0, 2, 3]))):
        before, entries = K.toarray(), (K.data.tolist(), K.indices.tolist())
        op = BlockOperator.from_matrix(K, 2)
        assert (K.data.tolist(), K.indices.tolist()) == entries
        K.data[:] = 7
        assert (op.assemble().toarray() == before).all()
