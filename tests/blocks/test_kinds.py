import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, splu
from systems import S_A, S_B, S_b, S_c, dense, dominant, stacked

from gpmr_cy import BlockOperator, GPMRSolver


@pytest.mark.parametrize("field", [1, 1j])
@pytest.mark.parametrize("block_field", [1, 1 + 1j])
@pytest.mark.parametrize("kind", ["object", "method", "function", "operator", "matrix", "pair"])
def test_every_kind_of_solve(kind, block_field, field):
    M = dominant(0, 3) * block_field
    lu, inverse = splu(scipy.sparse.csc_matrix(M)), np.linalg.inv(M)
    solve = {
        "object": lu,
        "method": lu.solve,
        "function": lambda v: lu.solve(v),
        "operator": LinearOperator((3, 3), lu.solve, dtype=M.dtype),
        "matrix": inverse,
        "pair": (lambda v: 4 * v, inverse / 4),
    }[kind]
    result = GPMRSolver(BlockOperator(S_A, S_B, lam=2, M_solve=solve)).solve(S_b * field, S_c)
    assert_allclose(dense(S_A, S_B, M, lam=2) @ stacked(result), [*S_b * field, *S_c])
