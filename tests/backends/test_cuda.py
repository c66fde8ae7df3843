"""The cuda backend: on a device with `-m gpu`, and otherwise with its kernels run on the CPU."""

import importlib
import sys

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu
from systems import DTYPES, S_A, S_B, S_b, S_c, dense, normal, quietly, random_system, stacked

from gpmr_cy import BlockOperator, GPMRSolver, available_backends, gallery, gpmr, hessenberg
from gpmr_cy._backends.cuda import backend, basis, kernels


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("make", [gallery.red_black, gallery.partitioned, gallery.oseen])
def test_histories_are_those_of_the_cpu(cupy, make, dtype):
    op = make(6 if make is gallery.oseen else 24).operator
    b, c = (normal(np.random.default_rng(0), size, dtype) for size in op.block_sizes)
    is_single = np.finfo(dtype).bits == 32
    options = {
        "precision": "single" if is_single else "double",
        "rtol": 1e-2 if is_single else 1e-4,
    }
    cpu, gpu = (GPMRSolver(op, backend=name, **options).solve(b, c) for name in ("cpu", "cuda"))
    assert (type(gpu.x), gpu.x.dtype, gpu.interface) == (np.ndarray, dtype, cpu.interface)
    assert_allclose(gpu.residual_history, cpu.residual_history, rtol=1e-2 if is_single else 1e-8)


def test_device_input_selects_the_backend_and_repeats_exactly(cupy):
    A, B, b, c = random_system(0, 300, 40)
    solver = GPMRSolver(BlockOperator(cupy.asarray(A), cupy.asarray(B)))
    first, second = (solver.solve(cupy.asarray(b), c) for _ in range(2))
    assert (first.backend, type(first.x)) == ("cuda", cupy.ndarray)
    assert_allclose(dense(A, B) @ stacked(first), np.r_[b, c], atol=1e-6)
    assert_array_equal(stacked(first), stacked(second))
    assert isinstance(hessenberg(A, B, cupy.asarray(b), c, 2)[0], cupy.ndarray)


def test_a_strided_view_and_a_python_float_in_single_precision(cupy):
    A, B, c = (cupy.asarray(X.astype("f")) for X in (S_A, S_B, S_c))
    b = cupy.asarray(np.repeat(S_b, 2).astype("f"))[::2]
    result = GPMRSolver(BlockOperator(A, B, lam=0.3), rtol=1e-6).solve(b, c)
    assert result.x.dtype == np.float32
    assert_allclose(dense(S_A, S_B, lam=0.3) @ stacked(result), [*S_b, *S_c], rtol=1e-5)


@pytest.mark.parametrize("field", [1, 1 + 2j])
def test_the_users_device_solves(cupy, field):
    inverse = cupy.asarray(np.diag([1.0, 2, 4]))
    op = BlockOperator(S_A, S_B, M_solve=lambda v: inverse @ v)
    result = GPMRSolver(op).solve(cupy.asarray(field * S_b), S_c)
    assert_allclose(
        dense(S_A, S_B, np.diag([1, 0.5, 0.25])) @ stacked(result), [*field * S_b, *S_c]
    )


def test_rows_and_levels_of_every_width(cupy):
    """Enough rows for several blocks, and a first level too wide for one."""
    M = scipy.sparse.block_diag([gallery.convection_diffusion(3)] * 70, format="csr")
    A, B, b, c = random_system(0, 630, 20)
    result = GPMRSolver(BlockOperator(A, B, M), backend="cuda", rtol=1e-12).solve(b, c)
    assert_allclose(dense(A, B, M.toarray()) @ stacked(result), np.r_[b, c], atol=1e-10)


def test_running_out_of_memory_restarts_or_says_so(emulated_cupy, monkeypatch):
    monkeypatch.setattr(basis, "_SMALLEST_CHUNK", 0)
    problem, memory = gallery.red_black(20), emulated_cupy.memory
    solver = GPMRSolver(problem.operator, backend="cuda", rtol=1e-5)
    assert solver.solve(problem.b, problem.c).restarts == 0
    memory.limit = memory.used + 30 * 8 * 400
    result = solver.solve(problem.b, problem.c)
    assert result.converged
    assert result.restarts > 0
    memory.limit = memory.used + 3 * 8 * 400
    with pytest.raises(MemoryError, match="GPU is out of memory"):
        solver.solve(problem.b, problem.c)


def test_the_current_device_is_used(emulated_cupy):
    solver, on_first = GPMRSolver(BlockOperator(S_A, S_B)), emulated_cupy.asarray(S_b)
    solver.solve(on_first, S_c)
    emulated_cupy.memory.device = 1
    assert solver.solve(emulated_cupy.asarray(S_b), S_c).x.device.id == 1
    with pytest.raises(ValueError, match="b is on device 0"):
        solver.solve(on_first, S_c)


@pytest.mark.slow
@pytest.mark.parametrize(
    "original, broken",
    [
        ("__syncthreads();  // all are written", ""),
        ("__syncthreads();  // all have read", "//"),
        ("__syncthreads();  // the level is solved", ""),
        ("return {a.re, -a.im};", "return a;"),
    ],
)
def test_a_removed_barrier_or_conjugate_is_noticed(emulated_cupy, monkeypatch, original, broken):
    def history(backend):
        size = 8 if "level" in original else 20  # one block takes all the levels of a small factor
        problem = gallery.helmholtz(size, 5) if "a.im" in original else gallery.partitioned(size)
        solver = GPMRSolver(problem.operator, backend=backend, interface=False, maxiter=3)
        return quietly(solver, problem.b, problem.c).residual_history

    assert_allclose(history("cuda"), history("cpu"))
    source = kernels.source()
    assert source.count(original) == 1
    monkeypatch.setattr(kernels, "source", lambda: source.replace(original, broken))
    with pytest.raises((AssertionError, RuntimeError)):
        assert_allclose(history("cuda"), history("cpu"))


def test_the_stand_in_is_strict(emulated_cupy):
    launch, x = kernels.Kernels(emulated_cupy, np.dtype("f")), emulated_cupy.zeros(8, "f")
    for bad in (np.zeros(8, "f"), x[::2], emulated_cupy.zeros(8, "d")):
        with pytest.raises(TypeError):
            launch.launch("divide", 1, bad, 2, 4)
    with pytest.raises(TypeError):
        launch._functions["divide", False]((1,), (256,), (x, 2.0, np.int64(8)))
    with pytest.raises(TypeError):
        x[...] = np.zeros(8, "f")


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    op = BlockOperator(S_A, S_B)
    assert "cuda" not in available_backends()
    assert GPMRSolver(op).solve(S_b, S_c).backend == "cpu"
    with pytest.raises(ImportError, match=r"CuPy is not installed.*cuda13"):
        GPMRSolver(op, backend="cuda").solve(S_b, S_c)


def test_a_driver_alone_is_not_enough(emulated_cupy, monkeypatch):
    def no_compiler(_):
        raise OSError("libnvrtc.so.13: cannot open shared object file")

    monkeypatch.setattr(emulated_cupy, "isfinite", no_compiler)
    backend._compile_something.cache_clear()
    assert "cuda" not in available_backends()
    with pytest.raises(ImportError, match=r"libnvrtc.*extra \[cuda12\]"):
        GPMRSolver(BlockOperator(S_A, S_B), backend="cuda").solve(S_b, S_c)


@pytest.fixture
def cupyx(cupy):
    return map(importlib.import_module, ("cupyx.scipy.sparse", "cupyx.scipy.sparse.linalg"))


@pytest.mark.parametrize("layout", ["csr_matrix", "csc_matrix", "coo_matrix"])
def test_sparse_matrices_and_operators_of_cupy(cupy, cupyx, layout):
    (sparse, linalg), problem = cupyx, gallery.partitioned(8)
    op, z = problem.operator, np.r_[problem.x, problem.y]
    A, B, M, N, K = (
        getattr(sparse, layout)(scipy.sparse.csr_matrix(X))
        for X in (op.A, op.B, op.M, op.N, op.assemble())
    )
    for own in (
        BlockOperator(A, B, M, N),
        BlockOperator(linalg.aslinearoperator(A), B, M, N),
        BlockOperator.from_matrix(K, len(problem.b)),
        op.replace(M=M),
    ):
        result = GPMRSolver(own, rtol=1e-12).solve(problem.b, problem.c)
        assert (result.backend, type(result.x)) == ("cuda", cupy.ndarray)
        assert_allclose(stacked(result), z, atol=1e-9)
    found, info = gpmr(K, cupy.asarray(np.r_[problem.b, problem.c]), rtol=1e-12)
    assert info == 0
    assert_allclose(found, z, atol=1e-9)


@pytest.mark.parametrize("given", ["object", "method", "lambda"])
@pytest.mark.parametrize("has_matrix", [False, True])
def test_a_real_factor_of_cupy_in_a_complex_system(cupy, cupyx, given, has_matrix):
    (_, linalg), M = cupyx, gallery.convection_diffusion(4)
    A, B, b, c = random_system(0, 16, 5)
    A, b = (1 + 2j) * A, (3 - 1j) * b
    lu = linalg.SuperLU(splu(scipy.sparse.csc_matrix(M)))
    solve = {"object": lu, "method": lu.solve, "lambda": lambda v: lu.solve(v)}[given]
    op = BlockOperator(A, B, *[M][:has_matrix], M_solve=solve)
    result = GPMRSolver(op, rtol=1e-12).solve(cupy.asarray(b) if given == "lambda" else b, c)
    assert_allclose(stacked(result), np.linalg.solve(dense(A, B, M.toarray()), np.r_[b, c]))


@pytest.mark.gpu
def test_another_stream():
    if "cuda" not in available_backends():
        pytest.skip("there is no CUDA device")
    import cupy

    problem = gallery.partitioned(30)
    with cupy.cuda.Stream(non_blocking=True):
        solver = GPMRSolver(problem.operator, rtol=1e-12)
        x = solver.solve(cupy.asarray(problem.b), cupy.asarray(problem.c)).x.get()
    assert_allclose(x, problem.x, atol=1e-8)
