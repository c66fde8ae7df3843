import numpy as np
import pytest
from differentiable import random, sample
from numpy.testing import assert_allclose

from gpmr_cy import ConvergenceWarning, MatrixSolver, gallery, gpmr

jax = pytest.importorskip("jax")

from jax.experimental.sparse import BCOO, BCSR  # noqa: E402
from jax.test_util import check_grads  # noqa: E402
from with_jax import own_sparse, solve, xp  # noqa: E402

S = sample()
LAYOUTS = {
    "coo": BCOO.fromdense,
    "csr": BCSR.fromdense,
    "padded coo": lambda K: BCOO.fromdense(K, nse=S.K.nnz + 5),
    "padded csr": lambda K: BCSR.fromdense(K, nse=S.K.nnz + 5),
    "csr with a stray column": lambda K: with_stray_column(BCSR.fromdense(K)),
    "by rows": lambda K: BCOO.fromdense(K, n_batch=1),
    "dense rows": lambda K: BCOO.fromdense(K, n_dense=1),
    "short indices": lambda K: BCOO.fromdense(K, index_dtype=np.uint8),
}


def with_stray_column(K):
    arrays = xp.append(7, K.data), xp.append(S.size, K.indices), K.indptr.at[1:].add(1)
    return BCSR(arrays, shape=K.shape)


def with_data(K, data):
    return type(K)((data, *jax.tree.leaves(K)[1:]), shape=K.shape)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", "dD")
def test_its_sparse_matrices_pass_its_gradient_checks(layout, dtype):
    s = sample(dtype=dtype)
    K, d = LAYOUTS[layout](xp.asarray(s.K.toarray())), xp.asarray(s.d)
    expected = np.linalg.solve(s.K.toarray(), s.d)
    for z in (solve(K, d), jax.jit(solve)(K, d), MatrixSolver(K) @ d):
        assert_allclose(z, expected)
    check_grads(jax.jit(lambda data, d: solve(with_data(K, data), d)), (K.data, d), order=2)


@pytest.mark.parametrize("layout", ["coo", "csr", "padded coo", "padded csr"])
def test_the_gradient_of_a_sparse_matrix_has_its_pattern(layout):
    K = LAYOUTS[layout](dense := xp.asarray(S.K.toarray()))
    expected = jax.grad(lambda K: xp.linalg.solve(K, S.d).sum())(dense)
    gradient = jax.grad(lambda K: solve(K, S.d).sum(), allow_int=True)(K)
    assert type(gradient) is type(K)
    assert_allclose(with_data(K, gradient.data).todense(), expected * (dense != 0))
    assert not gradient.data[S.K.nnz :].any()


def test_its_own_sparse_grad_and_a_batched_matrix():
    K = own_sparse(S.K, "coo")
    gradient = jax.experimental.sparse.grad(lambda K: solve(K, S.d).sum())(K)
    expected = jax.grad(lambda K: xp.linalg.solve(K, S.d).sum())(K.todense())
    assert_allclose(gradient.todense(), expected * (K.todense() != 0))
    stack = xp.stack([K.todense(), K.todense().T])
    for kind in (BCOO, BCSR):
        z = jax.vmap(solve, (0, None))(batch := kind.fromdense(stack, n_batch=1), S.d)
        assert_allclose(z, [np.linalg.solve(one, S.d) for one in stack])
        with pytest.raises(ValueError, match="two-dimensional"):
            solve(batch, S.d)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.checkpoint], ids=["plain", "checkpoint"])
def test_time_steps_in_a_scan(wrap, factorisations, constructions):
    def total(values, solver):
        def step(z, scale):
            return solver(scale * values, xp.sin(z)), z.sum()

        z, sums = jax.lax.scan(wrap(step), xp.asarray(S.d), xp.linspace(1, 2, 5))
        return z @ z + sums.sum()

    def dense(values, d):
        return xp.linalg.solve(xp.zeros(S.K.shape).at[S.rows, S.columns].set(values), d)

    differentiated = jax.jit(jax.value_and_grad(total), static_argnums=1)
    ours = differentiated(S.values, lambda values, d: solve(S.given(values), d))
    jax.tree.map(assert_allclose, ours, differentiated(S.values, dense))
    assert (len(factorisations), len(constructions)) == (5, 1)


def test_compiled_batches(factorisations, solves):
    values, loads = np.outer([1, 2], S.values), random([8, S.size])
    gradient = jax.grad(lambda values, d: solve(S.given(values), d).sum(), 1)
    found = jax.jit(jax.vmap(jax.vmap(gradient, (None, 0)), (0, None)))(values, loads)
    expected = np.linalg.solve(S.K.toarray().T, np.ones(S.size))
    assert_allclose(found, [8 * [expected], 8 * [expected / 2]])
    assert (len(factorisations), solves) == (2, 4 * [8])
    assert jax.vmap(gradient, (0, None))(values[:0], S.d).shape == (0, S.size)


@pytest.mark.parametrize("spoilt", ["options", "values"])
def test_a_compiled_failure_gives_nan_and_a_warning_or_a_status(spoilt):
    s = sample(12)
    options = {"fields": [72, 72], "adapt": False, "maxiter": 1} if spoilt == "options" else {}
    values = s.values * (1 if options else np.inf)
    function = jax.value_and_grad(lambda *x: solve(s.given(x[0]), x[1], **options).sum(), (0, 1))
    with pytest.warns(ConvergenceWarning, match="gives NaN"):
        found = jax.block_until_ready(jax.jit(function)(values, s.d))
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(found))
    z, status = jax.jit(lambda v: solve(s.given(v), s.d, return_status=True, **options))(values)
    assert np.isnan(z).all() and not status.converged


def test_single_precision_without_x64_on_a_fine_mesh():
    K = gallery.convection_diffusion(400)
    K, d = (K + K.T).tocoo(), np.ones(400**2)
    with jax.enable_x64(False):
        z = jax.jit(lambda values: solve((values, (K.row, K.col)), d))(K.data)
    assert z.dtype == np.float32
    assert_allclose(z, MatrixSolver(K) @ d, rtol=1e-5)


def test_what_is_traced_is_refused_where_no_derivative_would_flow():
    K = own_sparse(S.K, "coo")
    for attempt in (
        lambda x: gpmr(K * x, S.d),
        lambda x: gpmr(S.K, x * S.d),
        lambda x: MatrixSolver(x * K.todense()),
    ):
        with pytest.raises(TypeError, match=r"gpmr_cy\.jax\.solve"):
            jax.grad(attempt)(1.0)
    with pytest.raises(TypeError, match="coordinates must be a constant"):
        jax.jit(lambda x: solve(K, S.d, coordinates=x))(random([S.size, 2]))
