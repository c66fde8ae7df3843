"""Small inputs on which other Krylov libraries went wrong, on every backend."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from systems import S_A, S_B, S_b, S_c, dense, host, random_system, relative_residual, stacked

from gpmr_cy import ConvergenceWarning, Status

I2 = np.eye(2)
SHIFT = np.roll(np.eye(4), 1, axis=0)
E1 = np.eye(4)[0]
COMPLEX_A = [[1j, 2], [0, 1 - 1j], [1, 0]]
COMPLEX_B = [[1, 0, 2j], [0, 3, 1 + 1j]]

EXACT = {
    "sides break down in turn": (
        [[2, 0], [0, 3]],
        [[1, 1], [1, 2]],
        [1, 0],
        [1, 0],
        {},
        [-5, 3, 3, -1],
    ),
    "short side fills up": ([[1], [2], [3]], [[1, 1, 1]], [1, 0, 0], [6], {}, [2, 2, 3, -1]),
    "c is zero": (S_A, S_B, S_b, [0, 0], {}, [-4, -2, 2, 0, 4]),
    "b is zero": (S_A, S_B, [0, 0, 0], S_c, {}, [5, 3, -1, 1, -3]),
    "saddle point": ([[1], [1]], [[1, 1]], [1, 3], [0], {"mu": 0}, [-1, 1, 2]),
    "zero N": ([[1], [1]], [[1, 1]], [1, 3], [0], {"N": [[0]]}, [-1, 1, 2]),
    "negative shifts": (S_A, S_B, [2, 0, 0], [2, 3], {"lam": -1, "mu": -1}, [1] * 5),
    "integer lists": (
        [[1, 2], [0, 1], [1, 0]],
        [[1, 0, 2], [0, 3, 1]],
        [4, 2, 2],
        [4, 5],
        {},
        [1] * 5,
    ),
    "columns": (S_A, S_B, S_b[:, None], S_c[:, None], {}, [1] * 5),
}


@pytest.mark.parametrize("case", EXACT)
def test_known_solutions(target, case):
    *system, parts, expected = EXACT[case]
    result = target.solve(*system, **parts)
    assert result.converged
    assert_allclose(stacked(result), expected, atol=1e-11)


def test_history_of_S(target):
    history = host(target.solve(S_A, S_B, S_b, S_c).residual_history)
    assert_allclose(history, [65**0.5, 0.774, 0.0406, 0], rtol=2e-3, atol=1e-13)


@pytest.mark.parametrize("A, B", [(2 * I2, 3 * I2), (0 * I2, 0 * I2)])
def test_solved_in_one_step(target, A, B):
    result = target.solve(A, B, [3, 0], [4, 0])
    assert result.iterations == 1
    assert_allclose(dense(A, B) @ stacked(result), [3, 0, 4, 0], atol=1e-13)


@pytest.mark.parametrize("guess", [{}, {"x0": np.ones(3), "y0": np.ones(2)}])
def test_zero_right_hand_side(target, guess):
    b, c = np.zeros(3), np.zeros(2)
    result = target.solver(target.operator(S_A, S_B)).solve(b, c, **guess)
    assert (result.converged, result.iterations) == (True, 0)
    assert not stacked(result).any()
    assert not np.shares_memory(result.x, b)


def test_solution_as_guess(target):
    x0, y0 = np.ones(3), np.ones(2)
    result = target.solver(target.operator(S_A, S_B)).solve(S_b, S_c, x0=x0, y0=y0)
    assert (result.converged, result.iterations) == (True, 0)
    assert_array_equal(stacked(result), 1)
    assert not np.shares_memory(result.x, x0)


def test_guess_with_diagonal_blocks(target):
    M, N, guess = 2 * np.eye(3), 3 * I2, {"x0": [1, 2, 3], "y0": [4, 5]}
    result = target.solver(target.operator(S_A, S_B, M, N), rtol=1e-13).solve(S_b, S_c, **guess)
    assert_allclose(dense(S_A, S_B, M, N) @ stacked(result), [*S_b, *S_c])
    with pytest.raises(ValueError, match="M is needed"):
        target.solver(target.operator(S_A, S_B, M_solve=lambda v: v / 2)).solve(S_b, S_c, **guess)


@pytest.mark.parametrize(
    "dtype, scale",
    [("d", 1e170), ("d", 1e-170), ("f", 1e25), ("f", 1e-25), ("D", 1e-170), ("F", 1e25)],
)
def test_scaled_right_hand_side(target, dtype, scale):
    A, B, b, c = (np.asarray(X, dtype) for X in (S_A, S_B, scale * S_b, scale * S_c))
    result = target.solver(target.operator(A, B)).solve(b, c)
    assert (result.converged, result.iterations) == (True, 3)
    assert_allclose(stacked(result), scale, rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    "dtype, s", [("d", 1e-14), ("d", 1e200), ("D", 1e-200), ("f", 1e-30), ("F", 1e30)]
)
def test_everything_scaled(target, dtype, s):
    A, B, b, c = (np.asarray(s * X, dtype) for X in (S_A, S_B, S_b, S_c))
    result = target.solver(target.operator(A, B, lam=s, mu=s)).solve(b, c)
    assert (result.converged, result.iterations) == (True, 3)
    assert_allclose(stacked(result), 1, rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("restart", [None, 2, 3, 50])
@pytest.mark.parametrize("callback", [None, lambda state: None])
def test_maxiter_counts_iterations(target, restart, callback):
    solver = target.solver(target.operator(S_A, S_B), maxiter=2, restart=restart, callback=callback)
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        result = solver.solve(S_b, S_c)
    assert (result.status, result.iterations, result.restarts) == (Status.MAX_ITERATIONS, 2, 0)
    residual = np.linalg.norm(dense(S_A, S_B) @ stacked(result) - [*S_b, *S_c])
    assert_allclose([residual, float(result.residual_norm)], 0.0406, rtol=2e-3)


def test_callback_sees_iterates_and_stops(target):
    seen = []

    def callback(state):
        true = np.linalg.norm(dense(S_A, S_B) @ stacked(state.solution()) - [*S_b, *S_c])
        seen.append([true, float(state.residual_norm)])
        return state.iteration == 2

    result = target.solver(target.operator(S_A, S_B), callback=callback).solve(S_b, S_c)
    assert_allclose(seen, [[0.774] * 2, [0.0406] * 2], rtol=2e-3)
    assert (result.status, result.iterations) == (Status.STOPPED_BY_CALLBACK, 2)


def test_plateau(target):
    op = target.operator(SHIFT, SHIFT, lam=0, mu=0)
    result = target.solver(op).solve(E1, E1)
    assert_allclose(host(result.residual_history), [2**0.5] * 4 + [0], atol=1e-14)
    with pytest.warns(ConvergenceWarning, match="raise restart"):
        result = target.solver(op, restart=2).solve(E1, E1)
    assert (result.status, result.iterations) == (Status.STAGNATED, 2)


def test_singular(target):
    with pytest.warns(ConvergenceWarning, match="singular"):
        result = target.solve([[1]], [[1]], [1], [0])
    assert not result.converged
    assert abs(stacked(result)).max() < 10
    assert float(result.residual_norm) == pytest.approx(0.5**0.5)
    assert target.solve([[1]], [[1]], [2], [2]).converged


def test_complex(target):
    result = target.solve(COMPLEX_A, COMPLEX_B, [2 + 2j, 1, 1 + 1j], [3 + 1j, 6], lam=1j, mu=2 - 1j)
    assert_allclose(stacked(result), 1)
    assert_allclose(host(result.residual_history)[1:3], [2.11, 0.247], rtol=3e-3)


@pytest.mark.parametrize("c, lam", [(S_c * (1 + 2j), 1), (S_c, 1 + 2j)])
def test_one_complex_input_promotes(target, c, lam):
    M, N = np.diag([2.0, 3, 4]) + np.eye(3, k=1), np.array([[1.0, 2], [3, 4]])
    result = target.solve(S_A, S_B, S_b, c, M=M, N=N, lam=lam)
    assert_allclose(dense(S_A, S_B, M, N, lam) @ stacked(result), [*S_b, *c])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["A", "B", "M", "b", "c"])
def test_non_finite_input_is_named(target, name, bad):
    data = {"A": S_A.copy(), "B": S_B.copy(), "b": S_b.copy(), "c": S_c.copy(), "M": np.eye(3)}
    data[name].flat[1] = bad
    data["B"] = scipy.sparse.csr_array(data["B"])
    with pytest.raises(ValueError, match=f"^{name} contains NaN"):
        target.solve(**data)


def as_operator(shape, function):
    return LinearOperator(shape, function, dtype=float)


def test_operator_that_returns_nan(target):
    calls = []

    def product(v):
        calls.append(None)
        return np.full(3, np.nan) if len(calls) >= 2 else S_A @ v

    with pytest.warns(ConvergenceWarning, match="NaN"):
        result = target.solve(as_operator((3, 2), product), S_B, S_b, S_c)
    assert (result.status, result.iterations) == (Status.NON_FINITE, 1)
    assert np.isfinite(stacked(result)).all()
    assert len(calls) <= 4


def test_operators_that_alias(target):
    buffer = {}

    def overwriting(v):
        v *= 0.25
        return v

    def reusing(factor):
        def product(v):
            buffer.setdefault(v.dtype, np.empty_like(v))[:] = factor * v[::-1]
            return buffer[v.dtype]

        return product

    b, c, flip = np.array([1.0, 2]), np.array([3.0, 5]), I2[::-1]
    for f, g, A, B in (
        (lambda v: v, overwriting, I2, I2 / 4),
        (reusing(2), reusing(3), 2 * flip, 3 * flip),
    ):
        result = target.solve(as_operator((2, 2), f), as_operator((2, 2), g), b, c)
        assert_allclose(dense(A, B) @ stacked(result), [1, 2, 3, 5])


def test_untidy_arrays(target):
    A = scipy.sparse.csr_array(([2.0, 0.5, 0.5, 1, 1], [1, 0, 0, 1, 0], [0, 3, 4, 5]), (3, 2))
    A.indptr = A.indptr.astype(np.int64)
    M = scipy.sparse.csc_matrix(([0.5, 0.5, 1, 1], [0, 0, 1, 2], [0, 2, 3, 4]), (3, 3))
    arrays = [A.data, A.indices, A.indptr, M.data, M.indices, M.indptr]
    b, c = np.repeat(S_b, 2)[::2], S_c.astype(">f8")
    before = [array.copy() for array in arrays]
    for array in [*arrays, b, c]:
        array.flags.writeable = False
    assert_allclose(stacked(target.solve(A, np.asfortranarray(S_B), b, c, M=M)), 1)
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("index", [-1, 10**6])
def test_index_out_of_range(target, layout, index):
    A = scipy.sparse.coo_matrix(S_A).asformat(layout)
    (A.col if layout == "coo" else A.indices)[0] = index
    with pytest.raises(ValueError, match=r"A has the index .* out of range"):
        target.operator(A, S_B)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("where", ["callback", "operator"])
def test_exceptions_propagate(target, error, where):
    armed = [True]

    def fail(place):
        if place == where and armed and armed.pop():
            raise error

    op = target.operator(as_operator((3, 2), lambda v: fail("operator") or S_A @ v), S_B)
    solver = target.solver(op, callback=lambda state: fail("callback"))
    with pytest.raises(error):
        solver.solve(S_b, S_c)
    assert_allclose(stacked(solver.solve(S_b, S_c)), 1)


def test_block_solve_that_runs_gpmr(target):
    inner = target.solver(target.operator(S_A, S_B), rtol=1e-14)
    A, B, b, c = random_system(0, 5, 2)
    result = target.solve(A, B, b, c, M_solve=inner)
    assert relative_residual(dense(A, B, dense(S_A, S_B)), result, np.r_[b, c]) < 1e-11


@pytest.mark.filterwarnings("ignore::gpmr_cy.ConvergenceWarning")
@pytest.mark.parametrize("knows_M", [True, False])
@pytest.mark.parametrize("fault", ["noise", "left scaling"])
def test_never_converged_above_the_tolerance(target, fault, knows_M):
    A, B, b, c = random_system(1, 12, 9)
    rng, M = np.random.default_rng(0), 2 * np.eye(12)
    solve = {
        "noise": lambda v: v / 2 * (1 + 1e-3 * rng.standard_normal(12)),
        "left scaling": (lambda v: 1e-12 * v, lambda v: 0.5e12 * v),
    }[fault]
    op = target.operator(A, B, M if knows_M else None, M_solve=solve)
    result = target.solver(op, rtol=1e-8).solve(b, c)
    assert result.converged == (knows_M or fault != "noise")
    assert result.converged == (relative_residual(dense(A, B, M), result, np.r_[b, c]) <= 1e-8)


def test_singular_block_in_a_nonsingular_system(target):
    M = np.ones((2, 2))
    with pytest.raises(ValueError, match=r"M is singular.*M_solve"):
        target.solver(target.operator(I2, I2, M, mu=3), adapt=False).solve([1, 2], [3, 4])
    for solve in (None, lambda v: v):
        if solve or target.comm is None:  # nothing adapts across ranks
            result = target.solve(I2, I2, [1, 2], [3, 4], M=M, mu=3, M_solve=solve)
            assert_allclose(dense(I2, I2, M, mu=3) @ stacked(result), [1, 2, 3, 4])
