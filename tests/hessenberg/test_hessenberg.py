import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from systems import DTYPES, random_system

from gpmr_cy import gallery, hessenberg, singular_value_estimates

seeds, sizes = st.integers(0, 2**16), st.integers(1, 14)


@pytest.mark.parametrize("dtype", DTYPES)
@given(seeds, sizes, sizes, st.integers(0, 16), st.sampled_from([None, None, 0, 1]))
def test_hessenberg_relations(dtype, seed, m, n, k, zero):
    A, B, b, c = random_system(seed, m, n, dtype)
    b, c = b * (zero != 0), c * (zero != 1)
    V, U, H, F = hessenberg(A, B, b, c, k)
    tolerance = 50 * np.finfo(dtype).eps
    for X, source, basis, G, start in ((A, U, V, H, b), (B, V, U, F, c)):
        assert basis.dtype == G.dtype == dtype
        assert_allclose(X @ source[:, : G.shape[1]], basis @ G, atol=tolerance)
        assert_allclose(basis.conj().T @ basis, np.eye(basis.shape[1]), atol=tolerance)
        assert not np.tril(G, -2).any()
        if start.any():
            assert_allclose(basis[:, 0], start / np.linalg.norm(start), atol=tolerance)
    if zero is None and k < min(m, n):
        assert H.shape == F.shape == (k + 1, k)


def test_singular_value_estimates():
    A = gallery.quasi_definite(60, 40).operator.A.toarray()
    exact = np.linalg.svd(A, compute_uv=False)
    of_A, of_B = singular_value_estimates(A, 2 * A.T, 25)
    assert (of_A <= exact[:25] * (1 + 1e-12)).all()
    assert_allclose([of_A[0], of_B[0] / 2], exact[0], rtol=1e-6)
    assert_allclose(singular_value_estimates(A, A.T, 100)[0], exact, rtol=1e-10)
