import numpy as np
import pytest
from differentiable import random, sample
from numpy.testing import assert_allclose

from gpmr_cy import gpmr

torch = pytest.importorskip("torch")

from with_torch import array, dense, own_sparse, solve  # noqa: E402

from gpmr_cy._autodiff import function  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Sparse ... tensor support")
S = sample()


def constructed_csr(values):
    return torch.sparse_csr_tensor(array(S.K.indptr), array(S.K.indices), values, S.K.shape)


@pytest.mark.parametrize("layout", ["coo", "csr"])
@pytest.mark.parametrize("dtype", "dD")
def test_its_gradient_checks(layout, dtype, monkeypatch):
    monkeypatch.setattr(function, "_TERMS", 1)  # a column at a time
    s = sample(2, dtype)
    point = array(s.values).requires_grad_(), array(random([4, 2], dtype)).requires_grad_()

    def own(values, d):
        return solve(s.given(values) if layout == "coo" else (values, s.K.indices, s.K.indptr), d)

    assert torch.autograd.gradcheck(own, point, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(own, point, check_fwd_over_rev=True)


def test_what_would_take_the_solve_for_a_constant_is_refused():
    with pytest.raises(RuntimeError, match=r"use torch\.func"):
        torch.autograd.functional.jacobian(lambda d: solve(S.K, d), array(S.d), vectorize=True)
    with pytest.raises(RuntimeError, match="cannot be recorded"):
        torch.func.linearize(lambda d: solve(S.K, d), array(S.d))


@pytest.mark.parametrize("layout", ["coo", "csr from coo", "csr from dense"])
def test_second_derivatives_with_sparse_tensors_are_right_or_refused(layout):
    def matrix(values):
        if layout == "csr from dense":
            return dense(values, S.rows, S.columns, S.size).to_sparse_csr()
        K = 2 * torch.sparse_coo_tensor(array([S.rows, S.columns]), values / 2, S.K.shape)
        return K if layout == "coo" else K.to_sparse_csr()

    values, d = array(S.values).requires_grad_(), array(S.d).requires_grad_()
    with pytest.raises(RuntimeError, match="lose second derivatives"):
        torch.autograd.functional.hessian(lambda v: solve(matrix(v), d).sum(), values)

    def mixed(values, d):
        return torch.autograd.grad(solve(matrix(values), d).square().sum(), d, create_graph=True)

    assert torch.autograd.gradcheck(mixed, (values, d))
    full = array(S.K.toarray() + 1).requires_grad_()
    assert torch.autograd.gradgradcheck(lambda K: solve(K.to_sparse(), d), full)


@pytest.mark.parametrize("layout", ["coo", "csr"])
@pytest.mark.parametrize("dtype", "dDf")
def test_the_gradient_of_a_sparse_tensor_has_its_pattern(layout, dtype, factorisations):
    s = sample(dtype=dtype)
    K, full = own_sparse(s.K, layout).requires_grad_(), array(s.K.toarray()).requires_grad_()
    abs(solve(K, s.d)).sum().backward()
    abs(torch.linalg.solve(full, array(s.d))).sum().backward()
    assert (K.grad.layout, K.grad._nnz(), len(factorisations)) == (K.layout, s.K.nnz, 1)
    assert_allclose(
        K.grad.to_dense(), full.grad * (full != 0), atol=1e-5 if dtype == "f" else 1e-12
    )


@pytest.mark.parametrize("layout", ["coo", "repeated", "csr", "csc"])
def test_a_gradient_goes_through_its_sparse_constructors(layout):
    def matrix(values):
        if layout == "csr":
            return constructed_csr(values)
        if layout == "csc":
            return torch.sparse_csc_tensor(array(S.K.indptr), array(S.K.indices), values, S.K.shape)
        copies = 1 + (layout == "repeated")
        places = array([S.rows, S.columns]).repeat(1, copies)
        return torch.sparse_coo_tensor(places, values.repeat(copies), S.K.shape)

    assert torch.autograd.gradcheck(
        lambda v: solve(matrix(v), S.d), array(S.values).requires_grad_()
    )


def test_the_csr_constructor_is_bypassed():
    """Its backward pass would make the gradient dense."""
    values, passes = array(S.values).requires_grad_(), []
    assert torch.autograd.gradgradcheck(lambda v: solve(constructed_csr(v), S.d), values)
    (K := constructed_csr(values)).grad_fn.register_hook(lambda *_: passes.append(0))
    solve(K, S.d).sum().backward()
    assert not passes


def test_func_takes_a_first_gradient_through_the_coo_constructor():
    def total(values):
        places = array([S.rows, S.columns])
        K = torch.sparse_coo_tensor(places, values, S.K.shape, check_invariants=False)
        return solve(K, S.d).sum()

    expected = torch.func.grad(lambda v: solve(S.given(v), S.d).sum())(array(S.values))
    assert_allclose(torch.func.grad(total)(array(S.values)), expected)
    with pytest.raises(RuntimeError, match="lose second derivatives"):
        torch.func.grad(lambda v: torch.func.grad(total)(v).sum())(array(S.values))


def test_a_change_in_place_before_backward_is_noticed():
    values = 1 * array(S.values).requires_grad_()
    z = solve(S.given(values), S.d)
    values *= 2
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        z.sum().backward()


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # PyTorch looks at it itself
def test_without_gradients_and_compiled():
    values, expected = array(S.values).requires_grad_(), np.linalg.solve(S.K.toarray(), S.d)
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            assert_allclose(solve(S.given(values), S.d), expected)
    d = array(S.d).requires_grad_()
    torch.compile(lambda v, d: solve(S.given(2 * v), d).sum(), backend="aot_eager")(
        values, d
    ).backward()
    assert_allclose(d.grad, np.linalg.solve(2 * S.K.toarray().T, np.ones(S.size)))


def test_other_sparse_tensors_are_refused():
    for K in (torch.eye(2).to_sparse(1), torch.ones(2, 2, 2).to_sparse()):
        with pytest.raises(ValueError, match="two sparse dimensions"):
            solve(K, np.ones(2))


def test_only_a_null_space_must_be_detached():
    points = array(random([S.size, 2])).requires_grad_()
    assert_allclose(S.K @ solve(S.K, S.d, coordinates=points).numpy(), S.d)
    with pytest.raises(TypeError, match="null_space must be a constant"):
        solve(S.K, S.d, null_space=points)


def test_the_plain_solvers_point_here():
    with pytest.warns(UserWarning, match=r"gpmr_cy\.torch\.solve"):
        gpmr(own_sparse(S.K, "coo").requires_grad_(), S.d)
