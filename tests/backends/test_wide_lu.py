"""The LU in the working precision, against solutions that are known exactly."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from sparse_matrices import identity

from gpmr_cy import BlockOperator, GPMRSolver, gallery
from gpmr_cy._backends.multiprecision.storage import ObjectStorage, PackedStorage
from gpmr_cy._backends.multiprecision.wide_lu import WideLU
from gpmr_cy._data.matrices import CsrMatrix
from gpmr_cy._data.precision import Precision
from gpmr_cy._factors import SingularBlockError

gmpy2 = pytest.importorskip("gmpy2")
each_storage = pytest.mark.parametrize("kind", [PackedStorage, ObjectStorage])


def solved(M, rhs, kind=PackedStorage, bits=113):
    storage = kind(Precision(bits, M.dtype.kind == "c"))
    with gmpy2.context(precision=bits):
        lu = WideLU(CsrMatrix.sharing("M", M), storage.from_doubles(M.data), storage)
        return lu, storage.to_numbers(lu.solve(storage.from_doubles(rhs)))


@each_storage
@given(st.integers(1, 40), st.booleans(), st.sampled_from([64, 113, 237, 500]), st.integers(0, 99))
def test_shuffled_rows_in_any_units_with_repeated_entries(kind, n, is_complex, bits, seed):
    rng = np.random.default_rng(seed)

    def integers(*shape):
        real, imag = rng.integers(-3, 4, (2, *shape)).astype(float)
        return real + 1j * imag if is_complex else real

    dense = integers(n, n) * (rng.random((n, n)) < 0.15)
    dense += np.diag(1 + np.ceil(abs(dense).sum(axis=1) + abs(dense.diagonal())))
    dense, z = rng.permutation(dense) * 2.0 ** rng.integers(-300, 300, (n, 1)), integers(n)
    M = scipy.sparse.csr_array(dense)
    halves = (M.data / 2).repeat(2), M.indices.repeat(2), 2 * M.indptr
    _, x = solved(scipy.sparse.csr_array(halves, M.shape), dense @ z, kind, bits)
    assert abs(x - z).max() < gmpy2.exp2(9 - bits)


@each_storage
@pytest.mark.parametrize("rows", [[[1, 2], [2, 4]], [[1, 0], [1, 0]], [[0, 0], [1, 1]], [[0]]])
def test_a_singular_block_is_named(kind, rows):
    with pytest.raises(SingularBlockError, match="M is singular"):
        solved(scipy.sparse.csr_array(np.array(rows, float)), np.ones(len(rows)), kind)


@pytest.mark.parametrize("shift, most", [(4, 30), (2**-30, 60)])
def test_the_factors_stay_sparse_wherever_the_pivots_are(shift, most):
    """In its own order, or in a random one, this mesh has over 80 entries an unknown."""
    line, rng = (
        scipy.sparse.csr_array(-np.eye(40, k=1) - np.eye(40, k=-1)),
        np.random.default_rng(0),
    )
    order, z = rng.permutation(1600), rng.integers(-9, 9, 1600).astype(float)
    M = scipy.sparse.csr_array(scipy.sparse.kronsum(line, line) + shift * identity(1600))
    M = M[order][:, order]
    lu, x = solved(M, M @ z)
    assert lu.entries < most * 1600
    assert abs(x - z).max() < 1e-20


def test_a_block_with_a_floating_inclusion():
    """Its conductivity is 2^60 times that around it, so doubles cannot tell what holds it."""
    edges = scipy.sparse.triu(gallery.convection_diffusion(20), 1).tocoo()
    M, z = np.diag(np.ones(400, int)).astype(object), np.arange(402).astype(object) % 7
    for i, j in zip(edges.row, edges.col, strict=True):
        conductivity = 2**60 if 100 <= i < j < 300 else 1
        M[np.ix_([i, j], [i, j])] += conductivity * np.array([[1, -1], [-1, 1]], object)
    A = np.eye(400, 2, -199, int)
    b, c = M @ z[:400] + A @ z[400:], A.T @ z[:400] - z[400:]
    x, y = GPMRSolver(BlockOperator(A, A.T, M, mu=-1), rtol=1e-32).solve(b, c)
    assert abs(np.r_[x, y] - z).max() < 1e-12
