"""What both libraries must do alike, against their own dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from differentiable import random, sample
from numpy.testing import assert_allclose

from gpmr_cy import AMG, MatrixSolver, gallery, gpmr

FORMS = {
    "coo": lambda lib, s, v: s.given(v),
    "csr": lambda lib, s, v: (v, s.K.indices, s.K.indptr),
    "dense": lambda lib, s, v: lib.dense(v, s.rows, s.columns, s.size),
}


def rivals(lib, s, form="coo", **options):
    def dense(values, d):
        dtype = lib.xp.promote_types(values.dtype, d.dtype)
        K, one = FORMS["dense"](lib, s, values), lib.xp.ones((1,), dtype=dtype)
        return lib.xp.linalg.solve(K * one, d * one)

    return lambda values, d: lib.solve(FORMS[form](lib, s, values), d, **options), dense


def loss_of(solve):
    return lambda *arguments: (abs(solve(*arguments) - 0.3) ** 3).sum()


def flat(lib, tree):
    if isinstance(tree, tuple | list):
        return [leaf for branch in tree for leaf in flat(lib, branch)]
    return [lib.numpy(tree)]


def agree(lib, transform, pair, tolerance=1e-9):
    ours, theirs = (flat(lib, transform(solve)) for solve in pair)
    for own, expected in zip(ours, theirs, strict=True):
        assert (own.dtype, own.shape) == (expected.dtype, expected.shape)
        assert_allclose(own, expected, atol=tolerance * abs(expected).max(), equal_nan=False)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
@pytest.mark.parametrize("types", ["dd", "DD", "dD", "Dd", "ff", "FF", "fd"])
def test_values_tangents_and_gradients(library, form, columns, types):
    s = sample(dtype=types[0])
    point, change = (
        (library.array(values), library.array(random([s.size, *columns], types[1], seed)))
        for seed, values in enumerate([s.values, random([s.K.nnz], types[0], 5)])
    )

    def transform(solve):
        return library.jvp(solve, point, change), library.grad(loss_of(solve), (0, 1))(*point)

    agree(library, transform, rivals(library, s, form), 1e-4 if types[0] in "fF" else 1e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("outer", ["jacfwd", "jacrev"])
@pytest.mark.parametrize("inner", ["jacfwd", "jacrev"])
def test_second_derivatives(library, form, outer, inner):
    s = sample(2)
    first, second = getattr(library, inner), getattr(library, outer)
    point = library.array(s.values), library.array(s.d)
    pair = rivals(library, s, form)
    if library.xp.__name__ == "torch":  # its own solve has wrong tangents of tangents
        pair = pair[0], lambda v, d: library.xp.linalg.inv(FORMS["dense"](library, s, v)) @ d
    agree(library, lambda solve: second(first(loss_of(solve), (0, 1)), (0, 1))(*point), pair)


def test_complex_second_and_third_derivatives(library):
    s = sample(2, complex)
    values, d = library.array(s.values), library.array(s.d)

    def transform(solve):
        function, found = loss_of(solve), []
        for _ in range(3):
            found.append((gradient := library.grad(function))(values, d))
            function = loss_of(gradient)
        return found

    agree(library, transform, rivals(library, s))


@pytest.mark.parametrize("axes", [(None, 0), (None, 1), (0, None), (1, 0)])
@pytest.mark.parametrize("columns", [(), (2,)])
def test_batches_inside_and_outside_a_gradient(library, axes, columns):
    s = sample()
    point = [
        library.array(
            one if axis is None else np.stack([one * (1 + i / 7) + i / 50 for i in range(4)], axis)
        )
        for one, axis in zip((s.values, random([s.size, *columns])), axes, strict=True)
    ]

    def transform(solve):
        batched = library.vmap(solve, axes)
        each = library.vmap(library.grad(loss_of(solve), (0, 1)), axes)
        return batched(*point), each(*point), library.grad(loss_of(batched), (0, 1))(*point)

    agree(library, transform, rivals(library, s))


def test_nested_batches_and_a_batch_of_patterns(library):
    s = sample()
    values, loads = library.array([s.values, 2 * s.values]), library.array(random([3, s.size]))
    over_loads = lambda solve: library.vmap(solve, (None, 0))  # noqa: E731
    agree(
        library, lambda f: library.vmap(over_loads(f), (0, None))(values, loads), rivals(library, s)
    )
    agree(
        library, lambda f: over_loads(library.vmap(f, (0, None)))(values, loads), rivals(library, s)
    )
    places = library.array([(s.rows, s.columns), (s.columns, s.rows)])
    z = library.vmap(lambda own: library.solve((values[0], own), library.array(s.d)))(places)
    K = s.K.toarray()
    assert_allclose(library.numpy(z), [np.linalg.solve(X, s.d) for X in (K, K.T)])


def test_entries_in_any_order_repeated_and_zero(library):
    s = sample()
    order = np.random.default_rng(0).permutation(np.r_[: s.K.nnz, :7])
    rows, columns = np.r_[s.rows[order], 8], np.r_[s.columns[order], 0]
    s = s._replace(rows=rows, columns=columns, values=np.r_[s.values[order], 0])
    point = library.array(s.values), library.array(s.d)
    agree(library, lambda solve: library.grad(loss_of(solve))(*point), rivals(library, s))


def test_constant_matrices_and_integers(library):
    s = sample()
    expected = np.linalg.solve(s.K.T.toarray(), np.ones(s.size))
    for K in (s.K, sp.lil_matrix(s.K), s.K.toarray()):
        gradient = library.grad(lambda d, K=K: library.solve(K, d).sum())(library.array(s.d))
        assert_allclose(library.numpy(gradient), expected)
    assert_allclose(library.numpy(library.solve([[2, 0], [1, 4]], [1, 1])), [0.5, 0.125])
    assert library.solve(s.K, np.zeros((s.size, 0))).shape == (s.size, 0)


@pytest.mark.parametrize(
    "options",
    [
        {"fields": [40, 24], "solves": [AMG(), "schur"], "rtol": 1e-12},
        {"fields": np.arange(64) % 3, "adapt": False, "rtol": 1e-12, "restart": 30, "keep": 4},
        {"precision": "quad"},
        {"solves": ["amg"], "rtol": 1e-12, "coordinates": random([64, 2]), "recycle": True},
    ],
)
def test_options(library, options, constructions):
    s = sample(8)
    point = library.array(s.values), library.array(s.d)
    agree(
        library, lambda f: library.grad(loss_of(f), (0, 1))(*point), rivals(library, s, **options)
    )
    assert [own.keys() for own in constructions] == [options.keys()]


def test_options_may_be_arrays_of_the_library(library, constructions):
    s = sample(4)
    point, labels = (library.array(s.values), library.array(s.d)), np.arange(16) % 2
    pair = rivals(library, s, fields=library.array(labels), rtol=1e-12)
    agree(library, lambda f: library.grad(loss_of(f))(*point), pair)
    assert_allclose(constructions[0]["fields"], labels)


def test_an_absolute_tolerance_does_not_swallow_a_small_gradient(library):
    s = sample(8)
    point = library.array(s.values), library.array(s.d)
    pair = rivals(library, s, solves=["amg"], atol=1e-10, rtol=0)
    agree(library, lambda f: library.grad(lambda *x: 1e-14 * f(*x).sum())(*point), pair, 1e-6)


def test_a_null_space_is_projected_out_of_the_gradient(library):
    """A chain of conductances with no end held."""
    G, d = library.array(np.diff(np.eye(8), axis=0)), library.array(np.r_[1.0, np.zeros(6), -1])

    def ours(k):
        return library.solve(G.T @ (k[:, None] * G), d, null_space=np.ones(8), rtol=1e-12)

    def regular(k):
        return library.xp.linalg.solve(G.T @ (k[:, None] * G) + 1, d)

    for k in (2 + random([7]), 2 + random([7], seed=1)):
        agree(
            library, lambda f, k=k: library.hessian(loss_of(f))(library.array(k)), (ours, regular)
        )


@pytest.mark.filterwarnings("ignore:Sparse CSR tensor support")
@pytest.mark.parametrize("layout", ["coo", "csr"])
@pytest.mark.parametrize("dtype", "dDf")
def test_the_plain_solvers_take_their_sparse_matrices(library, layout, dtype):
    s = sample(5, dtype)
    K, expected = library.own_sparse(s.K, layout), np.linalg.solve(s.K.toarray(), s.d)
    result = MatrixSolver(K).solve(library.array(s.d))
    assert result.direct and result.z.dtype == dtype
    for z in (result.z, gpmr(K, s.d)[0], library.numpy(library.solve(K, s.d))):
        assert_allclose(z, expected, atol=1e-4 if dtype == "f" else 1e-12)


def test_each_field_of_a_large_flow(library):
    """Its plan is multigrid, and a dense matrix of its size would take 20 GB."""
    K = sp.coo_array(gallery.stokes(24, dim=3).operator.assemble())
    m = np.count_nonzero(K.diagonal())
    z, adjoint = random([K.shape[0]]), random([K.shape[0]], seed=1)
    z[m:] -= z[m:].mean()
    adjoint[m:] -= adjoint[m:].mean()
    weights = library.array(K.T @ adjoint)

    options = {"fields": [m, len(z) - m], "null_space": K.diagonal() == 0, "rtol": 1e-10}

    def loss(values, d):
        return weights @ library.solve((values, (K.row, K.col)), d, **options)

    found = flat(library, library.grad(loss, (0, 1))(library.array(K.data), library.array(K @ z)))
    assert_allclose(found[0], -adjoint[K.row] * z[K.col], atol=1e-5)
    assert_allclose(found[1], adjoint, atol=1e-5)
