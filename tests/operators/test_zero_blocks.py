import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from systems import S_A, S_B, S_b, S_c, dense, dominant, stacked

from gpmr_cy import BlockOperator, GPMRSolver

M, N = dominant(0, 3), dominant(1, 2)


@pytest.mark.parametrize("absent", ["", "N", "M", "A", "B", "AB", "MN", "AN"])
def test_none_in_from_blocks_is_what_bmat_takes_it_for(absent):
    parts = {"M": M, "A": S_A, "B": S_B, "N": N}
    parts = {k: None if k in absent else scipy.sparse.csr_array(X) for k, X in parts.items()}
    blocks = [[parts["M"], parts["A"]], [parts["B"], parts["N"]]]
    zeroed = [X * (k not in absent) for k, X in zip("ABMN", (S_A, S_B, M, N), strict=True)]
    assert_array_equal(BlockOperator.from_blocks(blocks).assemble().toarray(), dense(*zeroed))


@pytest.mark.parametrize("zero", [0, 0.0, np.float32(0)])
def test_the_scalar_zero(zero):
    op = BlockOperator(S_A, S_B, M, zero)
    expected = np.linalg.solve(dense(S_A, S_B, M, mu=0), np.r_[S_b, S_c])
    assert_allclose(stacked(GPMRSolver(op).solve(S_b, S_c)), expected)
    assert (op.mu, op.N.shape) == (0, (2, 2))
    assert_allclose(op.replace(B=zero) @ np.ones(5), [*(M.sum(1) + S_A.sum(1)), 0, 0])
    assert BlockOperator(S_A.astype("f"), S_B.astype("f"), zero).dtype == np.float32


@pytest.mark.parametrize(
    "make, error, message",
    [
        (lambda: BlockOperator(S_A, S_B, N=2), TypeError, "N must be a matrix.*not the number 2"),
        (lambda: BlockOperator(0, 0, M), ValueError, "to tell the sizes"),
        (lambda: BlockOperator.from_blocks([M, S_A, S_B, N]), ValueError, "two rows of two"),
        (lambda: BlockOperator.from_blocks(7), ValueError, "two rows of two"),
    ],
)
def test_bad_blocks_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_none_beside_a_matrix_warns_and_stays_the_identity():
    with pytest.warns(UserWarning, match="N=None is the identity.*N=0.*from_blocks") as caught:
        op = BlockOperator(S_A, S_B, M, None)
    assert caught[0].filename == __file__
    assert_array_equal(op.assemble().toarray(), dense(S_A, S_B, M))
    with pytest.warns(UserWarning, match="M=None is the inverse of M_solve"):
        BlockOperator(S_A, S_B, M=None, N=N, M_solve=np.eye(3))


@pytest.mark.parametrize(
    "parts",
    [{"M": M}, {"M": None, "N": None}, {"M": M, "N": None, "mu": 1}, {"M": None, "N": 0}],
)
def test_an_unambiguous_none_does_not_warn(parts):
    assert BlockOperator(S_A, S_B, **parts).shape == (5, 5)
