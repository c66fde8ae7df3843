import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from systems import S_A, S_B, S_b, S_c, stacked

from gpmr_cy import BlockOperator, GPMRSolver, SparseMatrix


class OnlyMatmul:
    def __init__(self, matrix):
        self.matrix, self.shape = matrix, matrix.shape

    def __matmul__(self, v):
        return self.matrix @ v


FORMS = [
    *(
        getattr(scipy.sparse, f"{f}_{kind}")
        for f in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("array", "matrix")
    ),
    np.ndarray.tolist,
    aslinearoperator,
    OnlyMatmul,
    lambda X: SparseMatrix((X[X != 0], np.nonzero(X)), X.shape),
]


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_block(form):
    assert_allclose(stacked(GPMRSolver(BlockOperator(form(S_A), form(S_B))).solve(S_b, S_c)), 1)


def test_later_changes_to_a_matrix_have_no_effect():
    A = scipy.sparse.csr_array(S_A)
    op = BlockOperator(A, S_B)
    A.indices[:] = op.A.indices[:] = 10**6
    assert_allclose(stacked(GPMRSolver(op).solve(S_b, S_c)), 1)
