"""CuPy's kernels take subnormal numbers in single precision for zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from systems import dense, host, normal, quietly

from gpmr_cy import BlockOperator, GPMRSolver
from gpmr_cy._backends import Request, choose_backend
from gpmr_cy._data.precision import Precision

RNG = np.random.default_rng(0)
A, B = (0.2 * normal(RNG, shape, np.float32) for shape in ((12, 9), (9, 12)))
K, D = dense(A, B).astype(float), np.linspace(1, 2, 21)


def residual(result, d, weight=1):
    z = np.r_[host(result.x), host(result.y)].astype(complex)
    return np.linalg.norm(d - weight * K @ z)


def test_the_kernels_flush_in_single_precision_alone(cupy):
    for dtype, tiny, expected in ((np.float32, 1e-39, 0), (np.float64, 1e-310, 1e-310)):
        backend = choose_backend("cuda", Request(Precision.of_dtype(dtype)))
        assert backend.measured(backend.load(np.full(3, tiny, dtype), "v")).largest() == expected


@pytest.mark.parametrize("size, weight", [(1e-39, 1), (1e-35, 1), (1e-39j, 1), (1e-8, 1e30)])
@pytest.mark.parametrize("on_device", [False, True])
@pytest.mark.parametrize("options", [{}, {"restart": 4}])
def test_a_tiny_right_hand_side_or_solution(cupy, size, weight, on_device, options):
    d = (size * D).astype(np.complex64 if size.imag else np.float32)
    op = BlockOperator(np.float32(weight) * A, np.float32(weight) * B, lam=weight, mu=weight)
    given, states = cupy.asarray(d) if on_device else d, []

    def note(state):
        states.append((state.residual_norm, host(state.solution()[0])))

    solver = GPMRSolver(op, backend="cuda", rtol=1e-4, callback=note, **options)
    result, norm = solver.solve(given[:12], given[12:]), np.linalg.norm(d.astype(complex))
    assert isinstance(result.x, cupy.ndarray) == on_device and result.x.dtype == d.dtype
    assert residual(result, d, weight) <= result.tolerance == pytest.approx(1e-4 * norm, 1e-6, 0)
    assert_allclose(result.residual_norm, residual(result, d, weight), rtol=0.05)
    assert_allclose(result.residual_history[[0, -1]], [norm, states[-1][0]], rtol=1e-6)
    assert_allclose(states[-1][1], host(result.x), rtol=1e-3)


def test_guesses_columns_shifts_and_an_absolute_tolerance(cupy):
    d = np.column_stack([D, 1e-38 * D]).astype(np.float32)
    solver = GPMRSolver(BlockOperator(A, B), backend="cuda", rtol=1e-5)
    both = solver.solve(d[:12], d[12:])
    assert_allclose(both.x[:, 1] / np.float64(1e-38), both.x[:, 0], atol=1e-3)
    b, c = d[:12, 1], d[12:, 1]
    assert solver.solve(b, c, x0=both.x[:, 1], y0=both.y[:, 1]).iterations == 0
    assert_allclose(solver.solve_shifts(b, c, [(1, 1), (2, 2)])[0].x, both.x[:, 1], atol=1e-41)
    result = GPMRSolver(solver.op, backend="cuda", rtol=0, atol=1e-40).solve(b, c)
    assert 1e-42 < residual(result, d[:, 1]) <= 1e-40


def test_digits_that_a_subnormal_solution_lacks_prove_nothing(cupy):
    d = (1e-43 * D).astype(np.float32)
    result = quietly(GPMRSolver(BlockOperator(A, B), backend="cuda", rtol=1e-4), d[:12], d[12:])
    assert not result.converged
    assert_allclose(result.residual_norm, residual(result, d), rtol=1e-3)


def test_entries_that_would_be_lost_are_refused(cupy):
    tiny, d = np.float32(1e-38), D.astype(np.float32)
    with pytest.raises(ValueError, match=r"rows of N have entries below 1\.2e-38"):
        GPMRSolver(BlockOperator(A, tiny * B, mu=2e-38), backend="cuda").solve(
            d[:12], tiny * d[12:]
        )
    assert GPMRSolver(BlockOperator(A, tiny * B), backend="cuda").solve(d[:12], d[12:]).converged
