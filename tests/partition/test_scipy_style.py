import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, gmres

from gpmr_cy import gallery, gpmr

C = gallery.convection_diffusion(14)
d = C @ np.linspace(1, 2, 196)


def residual(z):
    return np.linalg.norm(d - C @ z)


@pytest.mark.parametrize("matrix_type", ["f", "d", "F", "D", "l"])
@pytest.mark.parametrize("vector_type", ["f", "d", "D", "l"])
def test_shapes_and_types_are_scipys(matrix_type, vector_type):
    A, b = (
        np.array([[5, 1, 0], [2, 6, 1], [0, 1, 4]], matrix_type),
        np.array([[1], [2], [3]], vector_type),
    )
    (ours, info), (theirs, _) = gpmr(A, b), gmres(A, b, atol=0)
    assert (ours.shape, ours.dtype, info) == (theirs.shape, theirs.dtype, 0)
    assert_allclose(ours, theirs, rtol=1e-3)


def test_tolerances_and_keywords():
    assert 1e-9 < residual(gpmr(A=C, b=d)[0]) <= 1e-5 * np.linalg.norm(d)
    assert 1e-3 < residual(gpmr(C, d, rtol=1e-12, atol=0.1)[0]) <= 0.1
    exact, _ = gpmr(C, d, rtol=1e-13)
    assert (gpmr(C, d, exact)[0] == exact).all()
    assert gpmr(C, d, "Mb")[1] == gpmr(C, 0 * d)[1] == 0


def test_maxiter_and_callbacks():
    seen = []
    assert gpmr(C, d, maxiter=3)[1] == 3
    z, info = gpmr(C, d, restart=2, maxiter=3, callback=seen.append, callback_type="pr_norm")
    assert (info, len(seen)) == (3, 6)
    assert seen[-1] == pytest.approx(residual(z) / np.linalg.norm(d))
    assert gpmr(C, d, restart=2, maxiter=3, callback=lambda norm: seen.append(norm) or True)[1] == 3
    assert len(seen) == 9
    seen.clear()
    z, _ = gpmr(C, d, restart=2, maxiter=3, callback=seen.append, callback_type="x")
    assert np.shape(seen) == (3, 196)
    assert (seen[-1] == z).all()


def test_what_cannot_apply_names_the_remedy():
    with pytest.raises(ValueError, match="M_solve"):
        gpmr(C, d, M=C)
    with pytest.raises(TypeError, match="BlockOperator"):
        gpmr(aslinearoperator(C), d)
    with pytest.raises(ValueError, match="square"):
        gpmr(C[1:], d)
    with pytest.raises(ValueError, match="length 196"):
        gpmr(C, d[1:])
