import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from systems import S_A, S_B, S_b, S_c, host, quietly

from gpmr_cy import (
    BlockOperator,
    ConvergenceWarning,
    GPMRSolver,
    SparseMatrix,
    gallery,
    hessenberg,
    partition,
)
from gpmr_cy._backends.multiprecision import storage

gmpy2 = pytest.importorskip("gmpy2")
mpq = gmpy2.mpq


@pytest.fixture(params=["packed", "objects"], autouse=True)
def each_storage(request, monkeypatch):
    monkeypatch.setenv("GPMR_CY_MPFR", request.param)
    expected = storage.PackedStorage if request.param == "packed" else storage.ObjectStorage
    assert storage.storage_type() is expected


def rationals(rng, *shape):
    return rng.integers(-9, 10, shape).astype(object) * Fraction(1, 21)


def largest_error(result, real, imag=None):
    """Against rationals, in exact arithmetic."""
    values, imag = [*result.x, *result.y], 0 * real if imag is None else imag
    return max(
        abs(mpq(v.real) - mpq(re)) + abs(mpq(v.imag) - mpq(im))
        for v, re, im in zip(values, real, imag, strict=True)
    )


def as_complex(real, imag):
    with gmpy2.context(precision=4000):
        return np.frompyfunc(lambda re, im: gmpy2.mpc(mpq(re), mpq(im)), 2, 1)(real, imag)


@pytest.mark.parametrize("bits", [113, 237, 1000])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("has_blocks", [False, True])
def test_forward_error_against_rational_solutions(bits, is_complex, has_blocks):
    rng, m = np.random.default_rng(bits), 7
    (K, J), (z, w) = rationals(rng, 2, 12, 12), rationals(rng, 2, 12)
    if not has_blocks:
        K[:m, :m] = K[m:, m:] = J[:m, :m] = J[m:, m:] = 0
    K += np.eye(12, dtype=int)
    J, w = J * is_complex, w * is_complex
    condition = np.linalg.cond(K.astype(float) + 1j * J.astype(float))
    K, d = (
        (as_complex(K, J), as_complex(K @ z - J @ w, K @ w + J @ z)) if is_complex else (K, K @ z)
    )
    op = BlockOperator.from_matrix(K, m) if has_blocks else BlockOperator(K[:m, m:], K[m:, :m])
    eps = mpq(1, 2 ** (bits - 1))
    result = GPMRSolver(op, precision=bits, rtol=8 * eps).solve(d[:m], d[m:])
    assert type(result.x[0]) is (gmpy2.mpc if is_complex else gmpy2.mpfr)
    assert result.x[0].real.precision == bits
    assert largest_error(result, z, w) <= 8 * mpq(condition) * eps


def hilbert(n):
    return np.array([[Fraction(1, i + j + 1) for j in range(n)] for i in range(n)])


@pytest.mark.parametrize("inner", [None, "double"])
def test_a_system_of_condition_1e25(inner):
    K, z = hilbert(18), np.ones(18, int).astype(object)  # 1.7e25, and the first block 5e14
    op, d = BlockOperator.from_matrix(K, 11), K @ z
    result = quietly(GPMRSolver(op, precision="double", rtol=1e-15), d[:11], d[11:])
    assert abs(np.r_[result.x, result.y] - 1).max() > 1e-2
    solver = GPMRSolver(op, precision="octuple", inner_precision=inner, rtol=1e-65)
    result = solver.solve(d[:11], d[11:])
    assert largest_error(result, z) < 1e-40
    assert result.inner_precision in (("quad", "octuple") if inner else (None,))


@pytest.mark.parametrize(
    "M",
    [
        hilbert(16),
        np.array([[1, 1], [1, 1 + Fraction(1, 10**30)]]),
        np.diag(["1e500", "1e-500"]).astype(object),
    ],
)
def test_blocks_that_doubles_cannot_invert(M):
    M = np.array([[Fraction(v or 0) for v in row] for row in M])
    m = len(M)
    op = BlockOperator(np.zeros((m, 1)), np.ones((1, m)), M)
    result = GPMRSolver(op, precision=4000, rtol="1e-600").solve(M.sum(axis=1), [m + 1])
    assert largest_error(result, np.ones(m + 1, int).astype(object)) < 1e-100


def test_a_tolerance_beyond_doubles():
    solver = GPMRSolver(BlockOperator(S_A, S_B, lam="1/3"), precision=2000, rtol="1e-400")
    result = solver.solve(S_b.astype(int).astype(object) - Fraction(2, 3), S_c)
    assert largest_error(result, np.ones(5, int).astype(object)) < mpq(1, 10**590)
    assert "e-" in repr(result)
    assert 0 < result.tolerance < mpq(1, 10**398)


def test_no_input_passes_through_a_double():
    mpmath = pytest.importorskip("mpmath")
    with mpmath.workprec(200):
        third = mpmath.mpf(1) / 3
    long = np.longdouble(1) / 3
    for value, exact in [
        (2**80 + 1, mpq(2**80 + 1)),
        (np.int64(2**62 + 1), mpq(2**62 + 1)),
        (Fraction(1, 3), mpq(1, 3)),
        (Decimal("0.1"), mpq(1, 10)),
        ("-1.5D-400", mpq(-15, 10**401)),
        (0.1, mpq(0.1)),
        (long, mpq(*long.as_integer_ratio())),
        (third, mpq(1, 3)),
    ]:
        sparse = SparseMatrix(([value], ([0], [0])), (1, 1))
        for op, b, c, expected in (
            (BlockOperator([[0]], [[0]]), [value], [0.5], exact),
            (BlockOperator([[value]], [[0]]), [0], [-1], exact),
            (BlockOperator(sparse, [[0]]), [0], [-1], exact),
            (BlockOperator([[0]], [[0]], lam=value), [1], [0], 1 / exact),
        ):
            x = GPMRSolver(op, precision=1600, rtol="1e-470").solve(b, c).x[0]
            assert abs(mpq(x) / expected - 1) < 1e-59, value


def test_the_data_choose_the_backend_and_precision():
    with gmpy2.context(precision=200):
        b = np.array([gmpy2.mpfr(v) for v in S_b])
    for data, precision in (
        (b, 200),
        (S_b.astype(int).astype(object), "quad"),
        ([4, 2, 10**30], "double"),
    ):
        result = GPMRSolver(BlockOperator(S_A, S_B)).solve(data, S_c)
        assert (result.precision, result.backend == "cpu") == (precision, precision == "double")
    assert hessenberg(S_A, S_B, b, S_c, 1)[0][0, 0].precision == 200


@pytest.mark.parametrize(
    "product",
    [
        lambda v: S_A @ host(v),
        lambda v: (S_A @ host(v)).astype(object),
        scipy.sparse.csr_array(S_A).dot,
    ],
)
def test_an_operator_that_hands_back_doubles_is_reported(product):
    op = BlockOperator(LinearOperator((3, 2), product, dtype=float), S_B)
    with pytest.raises(TypeError, match=r"^A .*gmpy2 numbers"):
        GPMRSolver(op, precision="quad").solve(S_b, S_c)


@pytest.mark.parametrize("raises", [False, True])
def test_worker_threads_get_the_precision_and_keep_their_context(raises):
    with gmpy2.context(precision=200):
        b, c = (np.array([gmpy2.mpfr(v) / 7 for v in half]) for half in (S_b, S_c))

    def work():
        context = gmpy2.get_context()
        context.precision = 20
        before = repr(context)
        solver = GPMRSolver(
            BlockOperator(S_A, S_B), rtol=1e-50, callback=lambda _: 1 / (not raises)
        )
        try:
            return solver.solve(b, c)
        finally:
            assert threading.current_thread() is not threading.main_thread()
            assert (gmpy2.get_context(), repr(gmpy2.get_context())) == (context, before)

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
    if raises:
        assert isinstance(outcome.exception(), ZeroDivisionError)
    else:
        assert largest_error(outcome.result(), np.full(5, Fraction(1, 7))) < 1e-57


def test_partition_restart_warm_start_and_hooks():
    C = gallery.convection_diffusion(15).tocoo()
    values = np.array([Fraction(v).limit_denominator(1000) for v in C.data])
    precise = SparseMatrix((values, (C.row, C.col)), C.shape)
    split, restarts = partition(precise), []
    solver = GPMRSolver(
        split.operator, rtol=1e-28, restart=9, on_restart=lambda s: restarts.append(s.solution()[0])
    )
    b, c = split.split(precise.toarray().sum(axis=1))
    result = solver.solve(b, c, x0=np.full(len(b), "0.9"))
    assert result.interface
    assert len(restarts) == result.restarts > 0
    assert abs(split.join(*result) - 1).max() < 1e-25


@pytest.mark.parametrize(
    "outer, inner, rtol", [(237, "double", 1e-60), (237, "quad", 1e-60), (53, "single", 1e-14)]
)
@pytest.mark.parametrize("make", [lambda: gallery.red_black(6), lambda: gallery.helmholtz(6, 3)])
def test_mixed_precision(make, outer, inner, rtol):
    op, seen = make().operator, []
    z = np.arange(op.shape[0]).astype(object)
    with gmpy2.context(precision=500):
        d = (
            np.frompyfunc(lambda v: gmpy2.mpc(v) if v.imag else gmpy2.mpfr(v.real), 1, 1)(
                op.assemble().toarray()
            )
            @ z
        )
    solver = GPMRSolver(
        op,
        precision=outer,
        inner_precision=inner,
        rtol=rtol,
        restart=10,
        callback=lambda state: seen.append(state.solution()[0]),
    )
    result = solver.solve(d[:18], d[18:])
    assert largest_error(result, z) < 1e4 * rtol
    assert (result.inner_precision, len(seen)) == (inner, result.iterations)
    assert (seen[-1] == result.x).all()


def test_mixed_precision_keeps_its_limits():
    problem = gallery.red_black(8)
    solver = GPMRSolver(
        problem.operator, precision="quad", inner_precision="single", rtol=1e-30, maxiter=40
    )
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        result = solver.solve(problem.b, problem.c)
    assert result.iterations == 40
    assert float(result.residual_norm) == pytest.approx(float(result.residual_history[-1]), rel=0.1)
    with pytest.raises(ValueError, match="inner_precision"):
        GPMRSolver(problem.operator, inner_precision="quad").solve(problem.b, problem.c)
