import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu
from sparse_matrices import identity
from systems import DTYPES, ROOT, normal, stacked

from gpmr_cy import BlockOperator, GPMRSolver, gallery, hessenberg
from gpmr_cy._kernels import maps, residuals

threaded = pytest.mark.skipif(not maps.OPENMP, reason="built without OpenMP")


def solve(problem, **options):
    return stacked(GPMRSolver(problem.operator, rtol=1e-10, **options).solve(problem.b, problem.c))


@pytest.mark.skipif(
    sys.platform != "linux" or "GPMR_CY_SERIAL_BUILD" in os.environ,
    reason="OpenMP is optional here",
)
def test_the_build_is_threaded():
    assert maps.OPENMP


@pytest.mark.parametrize("make", [gallery.red_black, gallery.partitioned])
def test_results_do_not_depend_on_the_threads(make):
    problem = make(130)
    for threads in (2, 3):
        assert_array_equal(solve(problem, threads=threads), solve(problem, threads=1))


@pytest.mark.parametrize("dtype", DTYPES)
def test_long_bases_stay_orthonormal(dtype):
    """Long enough for several segments, and for the second projection to be left out."""
    A = (gallery.red_black(140).operator.A * normal(np.random.default_rng(0), 1, dtype)[0]).astype(
        dtype
    )
    b, c = normal(np.random.default_rng(1), (2, A.shape[0]), dtype)
    V, U, H, _ = hessenberg(A, A.T.conj(), b, c, 80)
    V, eps = V.astype(complex), np.finfo(dtype).eps
    assert abs(V.conj().T @ V - np.eye(81)).max() < 40 * eps
    assert abs(A @ U[:, :80] - V @ H).max() < 10 * eps


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [2, 8, 1037])
def test_relative_squares(dtype, n):
    rng = np.random.default_rng(0)
    (r, d), p = normal(rng, (2, n), dtype), rng.random(n)
    d[1] = p[1] = 0
    residual, given = (abs(v.real).astype(float) + abs(v.imag) for v in (r, d))
    for q in np.zeros(1), np.ones(1), rng.random(n):
        sizes = 0.5 * given + 0.25 * p + 3 * q
        ratios = (v[sizes > 0] / sizes[sizes > 0] for v in (2 * residual, 0.5 * given))
        expected = *(v @ v for v in (*ratios, sizes)), sum(sizes == 0)
        assert_allclose(residuals.relative_squares(r, 2, d, 0.5, p, 0.25, q, 3), expected, 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("simd", ["baseline", "avx2"])
def test_narrower_instruction_sets(simd, tmp_path):
    from numpy._core._multiarray_umath import __cpu_features__

    if simd == "avx2" and not all(map(__cpu_features__.get, ("AVX2", "FMA3"))):
        pytest.skip("this processor has no AVX2")
    env = {**os.environ, "GPMR_CY_SIMD": simd}
    script = (
        "import sys, pytest; from gpmr_cy._kernels.vectors import INSTRUCTION_SET as chosen\n"
        f"assert chosen == '{simd}', chosen; sys.exit(pytest.main(sys.argv[1:]))"
    )
    files = "backends/test_conformance.py", "factors/test_factors.py"
    tests = [*(ROOT / "tests" / name for name in files), __file__]
    names = "(conformance and cpu) or long_bases or relative_squares or backward_stable"
    selection = ["-q", "-p", "no:cacheprovider", "-k", names]
    subprocess.run(
        [sys.executable, "-c", script, *selection, *tests], env=env, cwd=tmp_path, check=True
    )


def test_threads_share_one_operator():
    problem = gallery.partitioned(90)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(solve, [problem] * 8))
    for answer in answers:
        assert_array_equal(answer, solve(gallery.partitioned(90)))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("make", [gallery.red_black, gallery.partitioned])
def test_forked_child(make):
    expected = solve(problem := make(100), threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(solve, [problem], {"threads": 2}).get(60), expected)


def test_a_used_operator_can_be_pickled():
    expected = solve(problem := gallery.partitioned(20))
    assert_array_equal(solve(pickle.loads(pickle.dumps(problem))), expected)


def test_ctrl_c(hears_ctrl_c):
    problem = gallery.red_black(100)
    seen = []

    def callback(state):
        seen.append(state.iteration)
        if len(seen) == 5:
            signal.raise_signal(signal.SIGINT)

    solver = GPMRSolver(problem.operator, callback=callback)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(problem.b, problem.c)
    assert seen[-1] == 5
    assert solver.solve(problem.b, problem.c).converged


@threaded
@pytest.mark.parametrize("thread_safe", [False, True])
def test_user_solves_leave_the_calling_thread_only_on_request(thread_safe):
    problem, threads = gallery.partitioned(20), set()

    def recording(block):
        lu = splu(scipy.sparse.csc_matrix(block))
        return lambda v: threads.add(threading.get_ident()) or lu.solve(v)

    op = problem.operator
    solves = {"M_solve": recording(op.M), "N_solve": recording(op.N)}
    own = BlockOperator(op.A, op.B, **solves, thread_safe=thread_safe)
    result = GPMRSolver(own, threads=2, rtol=1e-12).solve(problem.b, problem.c)
    assert_allclose(result.x, problem.x, atol=1e-8)
    assert threading.get_ident() in threads
    assert len(threads) == 1 + thread_safe


@threaded
def test_an_exception_on_the_second_thread_propagates():
    op = gallery.partitioned(20).operator
    own = BlockOperator(op.A, op.B, M_solve=lambda v: v, N_solve=lambda v: 1 / 0, thread_safe=True)
    with pytest.raises(ZeroDivisionError):
        GPMRSolver(own, threads=2).solve(np.ones(200), np.ones(200))


def peak_vectors(op, b, c, **options):
    tracemalloc.start()
    try:
        result = GPMRSolver(op, **options).solve(b, c)
        return result, tracemalloc.get_traced_memory()[1] / (8 * op.shape[0])
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-4, 1e-10])
def test_storage_follows_the_steps_taken(rtol):
    problem = gallery.red_black(300)
    result, vectors = peak_vectors(problem.operator, problem.b, problem.c, rtol=rtol)
    assert result.iterations < vectors <= 1.15 * (result.iterations + 8)


def test_a_million_unknowns_in_one_step():
    half = identity(10**6) / 2
    result, vectors = peak_vectors(BlockOperator(half, half), np.ones(10**6), np.ones(10**6))
    assert (result.converged, result.iterations) == (True, 1)
    assert vectors < 7


@pytest.mark.parametrize("keep", [0, 4])
def test_restart_caps_the_storage(keep):
    problem = gallery.red_black(300)
    result, vectors = peak_vectors(problem.operator, problem.b, problem.c, restart=12, keep=keep)
    assert result.restarts > 2
    assert vectors < 12 + keep + 8
