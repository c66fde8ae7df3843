"""Blocks and solves in the forms in which users hold them."""

import sys
from types import SimpleNamespace

import numpy as np
import pyamg
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg, lsqr, splu
from systems import S_A, S_B, S_b, S_c, dense, normal, stacked

from gpmr_cy import BlockOperator, GPMRSolver

M = scipy.sparse.csr_matrix(pyamg.gallery.poisson((12, 12)))
A = np.random.default_rng(0).standard_normal((144, 7)) / 12
Z = np.cos(np.arange(151))
SINGLE = M.astype(np.float32)


def solved(solve, matrices=(M,), true=M, factor=1, transposed=False):
    op, K = (
        BlockOperator(A, A.T, *matrices, M_solve=solve),
        dense(A, A.T, scipy.sparse.csr_array(true).toarray()),
    )
    d = (K.conj().T if transposed else K) @ (factor * Z)
    result = GPMRSolver(op.H if transposed else op, rtol=1e-12).solve(d[:144], d[144:])
    assert_allclose(stacked(result) / factor, Z, atol=1e-9)
    return result


@pytest.mark.parametrize("factor", [1, 2 - 1j, 1e-60])
@pytest.mark.parametrize("kind", ["factor", "method", "lambda", "cycle", "hierarchy", "dense"])
def test_single_precision_solves_in_a_double_system(kind, factor):
    lu, levels = splu(SINGLE.tocsc()), pyamg.ruge_stuben_solver(SINGLE)
    solve = {
        "factor": lu,
        "method": lu.solve,
        "lambda": lambda v: lu.solve(v),
        "cycle": levels.aspreconditioner(),
        "hierarchy": levels,
        "dense": scipy.linalg.lu_factor(SINGLE.toarray()),
    }[kind]
    result = solved(solve, factor=factor)
    assert result.precision == "double"
    assert result.iterations < 25


def test_a_type_error_of_the_users_own_is_passed_on():
    def broken(v):
        raise TypeError(f"no {v.dtype}")

    with pytest.raises(TypeError, match="no float64"):
        solved(broken)


@pytest.mark.parametrize("with_matrix", [False, True])
@pytest.mark.parametrize("kind", ["upper", "lower", "lu"])
def test_dense_factorisations(kind, with_matrix):
    X = 0.02 * normal(np.random.default_rng(1), (144, 144), complex)
    true = M.toarray() + np.eye(144) + X + (0 if kind == "lu" else X.conj().T)
    solve = (
        scipy.linalg.lu_factor(true)
        if kind == "lu"
        else scipy.linalg.cho_factor(true, kind == "lower")
    )
    for transposed in (False, True):
        assert solved(solve, [true][:with_matrix], true, transposed=transposed).method == "GPMR"


def test_factorisations_that_do_not_fit():
    lu, pivots = scipy.linalg.lu_factor(M.toarray())
    for solve, message in (
        ((lu, pivots + 99), "pivots do not fit"),
        ((0 * lu, pivots), "singular"),
        (scipy.linalg.lu_factor(np.eye(3)), "must have shape"),
    ):
        with pytest.raises(ValueError, match=message):
            solved(solve)


def test_a_hierarchy_brings_its_matrix():
    assert solved(pyamg.ruge_stuben_solver(M), matrices=()).method == "flexible GPMR"


def test_a_solve_that_returns_more_than_the_solution():
    solved(lambda v: cg(M, v, atol=0))
    solved(lambda v: cg(M, v, atol=0, maxiter=5))
    with pytest.raises(ValueError, match=r"M_solve returned \(x, info\) with info=5.*Give M"):
        solved(lambda v: cg(M, v, atol=0, maxiter=5), matrices=())
    with pytest.raises(TypeError, match="M_solve returned a tuple of 10"):
        solved(lambda v: lsqr(M, v))


class Tensor:
    """Like JAX's: it has `@` too, which must not make it an operator."""

    def __init__(self, array):
        self.array, self.shape = array, array.shape

    def __array__(self, dtype=None, copy=None):
        return self.array

    def __matmul__(self, v):
        return self.array @ v


class Lazy(Tensor):
    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("too large to make dense")


@pytest.mark.parametrize("kind", ["like", "frame", "nullable", "torch", "sparse torch"])
def test_array_likes_are_dense_blocks(kind):
    library = kind != "like" and pytest.importorskip("torch" if "torch" in kind else "pandas")

    def held(X):
        if "torch" in kind:
            tensor = library.tensor(X)
            return tensor.to_sparse() if "sparse" in kind and X.ndim == 2 else tensor
        table = library and (library.DataFrame if X.ndim == 2 else library.Series)(X)
        return Tensor(X) if kind == "like" else table if kind == "frame" else table.convert_dtypes()

    block = np.array([[2, 1, 0], [0, 3.5, 1], [1, 0, 4]])
    K = dense(S_A, S_B, block)
    for op in (BlockOperator(*map(held, (S_A, S_B, block))), BlockOperator.from_matrix(held(K), 3)):
        result = GPMRSolver(op, rtol=1e-13).solve(held(S_b), held(S_c))
        assert result.precision == "double"
        assert_allclose(stacked(result), np.linalg.solve(K, np.r_[S_b, S_c]))
    if kind != "like":
        assert_allclose(np.asarray(op @ held(K)), K @ K)


class Tracked(Tensor):
    """As much of PyTorch's tensor as is used, for machines without it."""

    layout = None
    ndim = property(lambda self: len(self.shape))

    def __init__(self, values, requires_grad=False):
        super().__init__(values)
        self.requires_grad, self.dtype = requires_grad, values.dtype

    def numpy(self):
        return self.__array__()

    detach = cpu = resolve_conj = resolve_neg = lambda self: self


@pytest.fixture(params=["stand-in", "real"])
def torch(request, monkeypatch):
    if request.param == "real":
        return pytest.importorskip("torch")
    own = SimpleNamespace(Tensor=Tracked, tensor=Tracked, strided=None, bfloat16="bfloat16")
    own.is_grad_enabled = lambda: True
    monkeypatch.setitem(sys.modules, "torch", own)
    return own


@pytest.mark.parametrize("tracked", range(3))
def test_a_gradient_is_not_dropped_in_silence(torch, tracked, monkeypatch):
    arrays = S_A, S_B, S_b
    A, B, b = (torch.tensor(X, requires_grad=i == tracked) for i, X in enumerate(arrays))
    with pytest.warns(UserWarning, match="no gradient flows") as caught:
        assert_allclose(stacked(GPMRSolver(BlockOperator(A, B)).solve(b, S_c)), 1)
    assert {warning.filename for warning in caught} == {__file__}
    monkeypatch.setattr(torch, "is_grad_enabled", lambda: False)
    assert GPMRSolver(BlockOperator(A, B)).solve(b, S_c).converged


def test_what_refuses_its_entries_stays_an_operator():
    op = BlockOperator(lazy := Lazy(S_A), S_B)
    assert op.A is lazy
    assert_allclose(stacked(GPMRSolver(op).solve(S_b, S_c)), 1)
