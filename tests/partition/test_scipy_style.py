import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import newton_krylov
from scipy.sparse.linalg import LinearOperator, aslinearoperator, gmres, spilu, splu, spsolve

from gpmr_cy import gallery, gpmr
from gpmr_cy._strategy import scipy_style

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


@pytest.mark.usefixtures("without_whole_factors")
def test_tolerances_and_keywords():
    assert 1e-9 < residual(gpmr(A=C, b=d)[0]) <= 1e-5 * np.linalg.norm(d)
    assert 1e-3 < residual(gpmr(C, d, rtol=1e-12, atol=0.1)[0]) <= 0.1
    exact, _ = gpmr(C, d, rtol=1e-13)
    assert (gpmr(C, d, exact)[0] == exact).all()
    assert gpmr(C, d, "Mb")[1] == gpmr(C, 0 * d)[1] == 0


@pytest.mark.usefixtures("without_whole_factors")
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
    with pytest.raises(ValueError, match="M must have shape"):
        gpmr(C, d, M=C[1:, 1:])
    with pytest.raises(TypeError, match="for an operator, give M"):
        gpmr(aslinearoperator(C), d, M_solve="amg")
    with pytest.raises(ValueError, match="square"):
        gpmr(C[1:], d)
    with pytest.raises(ValueError, match="length 196"):
        gpmr(C, d[1:])


@pytest.mark.parametrize("as_operator", [False, True])
@pytest.mark.parametrize("kind", ["none", "sparse", "dense", "operator", "exact"])
def test_everything_that_gmres_takes(kind, as_operator):
    jacobi = scipy.sparse.csr_array(np.diag(1 / C.diagonal()))
    M = {
        "none": None,
        "sparse": jacobi,
        "dense": jacobi.toarray(),
        "operator": LinearOperator(C.shape, spilu(C.tocsc(), drop_tol=0.1).solve),
        "exact": LinearOperator(C.shape, splu(C.tocsc()).solve),
    }[kind]
    for rhs, x0 in ((d, None), (1j * d[:, None], "Mb")):
        z, info = gpmr(aslinearoperator(C) if as_operator else C, rhs, x0, M=M, rtol=1e-11)
        assert info == 0
        assert_allclose(z, spsolve(C.tocsc(), rhs), rtol=1e-8, atol=1e-8)


def test_an_operator_is_preconditioned_by_m_and_counts_cycles_as_scipy():
    plain, preconditioned, cut_short, iterates = [], [], [], []
    op, M = aslinearoperator(C), LinearOperator(C.shape, spilu(C.tocsc(), drop_tol=0.02).solve)
    gpmr(op, d, callback=plain.append)
    gpmr(op, d, callback=preconditioned.append, M=M)
    assert len(preconditioned) < len(plain) / 2
    assert (
        gpmr(op, d, rtol=1e-12, maxiter=1, callback=cut_short.append, callback_type="pr_norm")[1]
        == 1
    )
    assert len(cut_short) == 20
    z, _ = gpmr(op, d, restart=10, callback=iterates.append, callback_type="x")
    assert len(iterates) > 2
    assert_allclose(iterates[-1], z)
    assert_allclose(gpmr(op, d, "Mb", M=M, rtol=10)[0], M @ d)


def test_m_serves_where_the_factors_do_not_fit(monkeypatch):
    def too_large(*_, **__):
        raise MemoryError

    monkeypatch.setattr(scipy_style, "solved_once", too_large)
    with pytest.raises(MemoryError):
        gpmr(C, d)
    assert_allclose(C @ gpmr(C, d, M=np.eye(196) / 4, rtol=1e-10)[0], d, atol=1e-8)


def test_callers_that_take_any_krylov_method():
    def residual(u):
        return C @ u + u**3 - d

    assert abs(residual(newton_krylov(residual, 0 * d, method=gpmr, f_tol=1e-10))).max() < 1e-10
    skfem = pytest.importorskip("skfem")
    assert_allclose(
        C @ skfem.solve(C, d, solver=skfem.solver_iter_krylov(gpmr, rtol=1e-10)), d, atol=1e-8
    )


def test_an_m_that_is_not_used_may_be_infinite():
    """As is the Jacobi preconditioner that scikit-fem makes for a saddle point."""
    K, M = np.array([[2.0, 1], [1, 0]]), np.diag([0.5, np.inf])
    assert_allclose(gpmr(K, [3, 1], M=M)[0], 1)
    with pytest.raises(ValueError, match="M contains NaN or infinity"):
        gpmr(aslinearoperator(K), [3, 1], M=M)


@pytest.mark.parametrize("atol", [None, "legacy"])
def test_the_keywords_of_older_scipy(atol):
    assert_allclose(C @ gpmr(aslinearoperator(C), d, tol=1e-12, atol=atol)[0], d, atol=1e-10)


@pytest.mark.parametrize("x0", [None, 3 * d])
@pytest.mark.parametrize("b", [d.astype("f"), 0 * d])
def test_an_infinite_tolerance_accepts_the_guess(x0, b):
    """As SciPy 1.17 does; 1.10 returns something else."""
    expected = x0 if x0 is not None and b.any() else 0
    for name in ("atol", "rtol"):
        ours, info = gpmr(C.astype("f"), b, x0, **{name: np.inf})
        assert (ours.dtype, info) == (b.dtype, 0)
        assert_allclose(ours, expected, rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
def test_empty_and_zero_matrices(form):
    z, info = gpmr(form(np.zeros((0, 0), "f")), np.zeros(0, "f"))
    assert (z.shape, z.dtype, info) == ((0,), "f", 0)
    for size in (1, 3):
        z, info = gpmr(zero := form(np.zeros((size, size))), np.zeros(size))
        assert (z.tolist(), info) == ([0] * size, 0)
        with pytest.warns(RuntimeWarning, match="is inconsistent"):
            z, info = gpmr(zero, np.ones(size))
        assert z.tolist() == [0] * size and info > 0


def test_long_doubles(gmpy2):
    A, b = np.array([[4, 1], [2, 3]], np.longdouble), np.ones(2, np.longdouble)
    z, info = gpmr(aslinearoperator(A), b)
    assert (z.dtype, info) == (float, 0)
    assert_allclose(z, 0.2)
    eps = float(np.finfo(np.longdouble).eps)
    assert abs(5 * gmpy2.mpq(gpmr(A, b, rtol=9 * eps)[0][0]) - 1) < 99 * eps
