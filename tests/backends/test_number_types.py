"""The arrays of numpy-quaddtype and of ml_dtypes."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from gpmr_cy import BlockOperator, GPMRSolver, SparseMatrix, gpmr, hessenberg, partition

gmpy2 = pytest.importorskip("gmpy2")
quaddtype, ml_dtypes = map(pytest.importorskip, ("numpy_quaddtype", "ml_dtypes"))
QUAD = quaddtype.QuadPrecDType()
ML_TYPES = [
    kind
    for kind in vars(ml_dtypes).values()
    if isinstance(kind, type) and issubclass(kind, np.generic)
]


def exact(values):
    fraction = np.frompyfunc(lambda value: Fraction(*map(int, value.as_integer_ratio())), 1, 1)
    return fraction(np.asarray(values).astype(object))


def sevenths(*shape, seed=0):
    return np.random.default_rng(seed).integers(-9, 10, shape).astype(QUAD) / 7


def system():
    """Each `K z` is rounded by numpy-quaddtype's own arithmetic."""
    K, z = sevenths(9, 9) + 9 * np.eye(9), sevenths(9, seed=1)
    return K, z, K @ z


def assert_quad(found, expected):
    assert (found.dtype, found.shape) == (QUAD, expected.shape)
    assert abs(exact(found) - exact(expected)).max() < 1e-30


def test_every_bit_comes_back():
    info = np.finfo(QUAD)
    codes = np.random.default_rng(0).integers(0, 2**64, 400, np.uint64).view(QUAD)
    edges = np.array([info.max, -info.tiny, info.smallest_subnormal, info.tiny / 3, 0], QUAD)
    z = np.concatenate([codes[np.isfinite(codes)], edges])[::-1]
    back = BlockOperator(np.zeros((len(z) - 1, 1)), np.zeros((1, len(z) - 1))) @ z
    assert back.tobytes() == z.tobytes()


@pytest.mark.parametrize("power", [0, -16000, 16000])
def test_a_wider_solve_sees_the_exact_values(power):
    b = np.ldexp(sevenths(3), power)
    x, _ = GPMRSolver(BlockOperator(np.zeros((3, 1)), np.zeros((1, 3))), precision=400).solve(
        b, [0]
    )
    assert x[0].precision == 400
    assert abs(exact(x) - exact(b)).max() <= abs(exact(b)).max() / 2**395


def test_dense_blocks_vectors_and_shifts():
    (K, z, d), seen = system(), []
    op = BlockOperator(K[:5, 5:], K[5:, :5], 3 * K[:5, :5], K[5:, 5:], lam=np.ones(1, QUAD)[0] / 3)
    solver = GPMRSolver(op, rtol=1e-32, callback=lambda state: seen.append(state.solution()[0]))
    result = solver.solve(d[:5], list(d[5:]), x0=z[:5] / 2)
    assert (result.precision, op.dtype) == ("quad", QUAD)
    for found, expected in (
        (result.x, z[:5]),
        (seen[-1], z[:5]),
        (pickle.loads(pickle.dumps(result)).y, z[5:]),
        (op.A, K[:5, 5:]),
        (op @ z, d),
        (op.T @ z, K.T.copy() @ z),  # its own product takes no notice of strides
        (solver @ np.stack([d, 2 * d], 1), np.stack([z, 2 * z], 1)),
        (K @ (solver @ np.stack([d, z], 1)), np.stack([d, z], 1)),
        (GPMRSolver(op, inner_precision="double", rtol=1e-32) @ d, z),
    ):
        assert_quad(found, expected)


def as_scipy(K, kind=scipy.sparse.csr_array):
    """SciPy lets such a matrix be made, though it can do nothing with it."""
    n = len(K)
    return kind((K.ravel(), np.tile(np.arange(n), n), n * np.arange(n + 1)), K.shape)


@pytest.mark.parametrize(
    "make",
    [
        np.asfortranarray,
        as_scipy,
        lambda K: as_scipy(K.T, scipy.sparse.csc_array),
        lambda K: SparseMatrix((K.ravel(), np.divmod(np.arange(81), 9)), K.shape).T.T,
    ],
)
def test_whole_matrices(make):
    K, z, d = system()
    assert_quad(gpmr(make(K), d, rtol=1e-32)[0], z)
    split = partition(make(K))
    assert_quad(split.join(*GPMRSolver(split.operator, rtol=1e-32).solve(*split.split(d))), z)


def test_sparse_vectors_are_kept_from_scipy_which_would_crash_on_them():
    K, z, d = system()
    op, column = BlockOperator.from_matrix(K, 5), (np.zeros(9, int), np.arange(10))
    assert_quad(op @ scipy.sparse.csr_array((z, *column), (9, 1)), d[:, np.newaxis])
    assert_quad(op @ as_scipy(K), K @ K)
    assert_quad((split := partition(K)).join(*split.split_solution(as_scipy(K))), K)


def test_one_vector_is_enough_to_choose_the_type():
    K, z = np.round(7 * system()[0].astype(float)), sevenths(9)
    d = K @ z
    assert_quad(gpmr(scipy.sparse.csr_array(K), d, rtol=1e-32)[0], z)
    V, U, H, _ = hessenberg(K[:5, 5:], K[5:, :5], d[:5], d[5:], 2)
    assert_quad(V @ H, K[:5, 5:] @ U[:, :2])


def test_what_the_type_cannot_hold_is_answered_in_another():
    K, z, d = system()
    op = BlockOperator.from_matrix(K, 5)
    in_double = GPMRSolver(op, precision="double", rtol=1e-14) @ d
    assert in_double.dtype == float
    assert abs(in_double - z.astype(float)).max() < 1e-13
    assert type((GPMRSolver(op) @ (1j * np.ones(9)))[0]) is gmpy2.mpc
    huge = GPMRSolver(BlockOperator([[0]], [[0]], lam="1e-6000")).solve(d[:1], d[:1]).x[0]
    assert abs(exact(huge) / exact(d[0]) / 10**6000 - 1) < 1e-30


@pytest.mark.parametrize("factor", [1, 1j])
def test_an_operator_that_declares_the_type_gets_it(factor):
    K, z = system()[0], np.arange(9.0)
    K[:5, :5], K[5:, 5:] = np.eye(5), np.eye(4)

    def product(v):
        assert v.dtype == QUAD
        return K[:5, 5:] @ v

    op = BlockOperator(LinearOperator((5, 4), product, dtype=QUAD), K[5:, :5])
    with gmpy2.context(precision=113):
        d = np.frompyfunc(gmpy2.mpfr, 1, 1)(exact(K @ z)) * factor
    found = GPMRSolver(op, rtol=1e-32) @ d
    assert abs(found - z * factor).max() < 1e-28


def test_the_long_double_backend_is_exact_too():
    third = np.ones(2, quaddtype.QuadPrecDType(backend="longdouble")) / 3
    assert exact(BlockOperator([[0]], [[0]]) @ third)[0] == Fraction(
        *(np.longdouble(1) / 3).as_integer_ratio()
    )


@pytest.mark.parametrize("dtype", [QUAD, ml_dtypes.bfloat16])
def test_numbers_that_are_not_finite_are_refused(dtype):
    bad = np.array([np.nan, np.inf]).astype(dtype)
    with pytest.raises(ValueError, match="b contains NaN"):
        GPMRSolver(BlockOperator([[1]], [[2]])).solve(bad[:1], [1])
    with pytest.raises(ValueError, match="lam must be finite"):
        BlockOperator([[1]], [[2]], lam=bad[1])


@pytest.mark.parametrize("kind", ML_TYPES)
def test_every_type_of_ml_dtypes(kind):
    ones = np.full((1, 1), -1 if kind.__name__ == "int1" else 1).astype(kind)
    value = complex(ones.astype(np.complex64)[0, 0])
    op = BlockOperator(ones, as_scipy(ones), lam=3, mu=ones[0, 0])
    result = GPMRSolver(op).solve(ones[0], list(ones[0]))
    expected = np.linalg.solve([[3, value], [value, value]], [value, value])
    np.testing.assert_allclose(np.r_[result.x, result.y], expected, atol=1e-5)
    assert result.precision == ("double" if "int" in kind.__name__ else "single")


def test_bfloat16_data_are_exact_and_operators_may_return_them():
    K = system()[0].astype(float).astype(ml_dtypes.bfloat16)
    d, wide = K[0], K.astype(float)
    z = GPMRSolver(BlockOperator.from_matrix(K, 5), precision="double", rtol=1e-14) @ d
    np.testing.assert_allclose(z, np.linalg.solve(wide, d.astype(float)), atol=1e-13)
    inverse = np.linalg.inv(wide[:5, :5])
    op = BlockOperator.from_matrix(wide, 5, M_solve=lambda v: (inverse @ v).astype(K.dtype))
    np.testing.assert_allclose(GPMRSolver(op, rtol=1e-12) @ d, z, atol=1e-11)
