"""A solve that fails, and arguments that are wrong."""

import subprocess
import sys

import numpy as np
import pytest
from differentiable import random, sample
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from gpmr_cy import ConvergenceWarning, Status

S = sample(12)
SHORT = {"fields": [72, 72], "adapt": False, "maxiter": 1}
SINGULAR = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 2]])
FAILURES = {
    "too few steps": (S.K.toarray(), S.d, SHORT, Status.MAX_ITERATIONS),
    "no solution": (SINGULAR, np.array([1.0, 0, 1]), {}, Status.STAGNATED),
    "a singular block": (
        SINGULAR,
        np.ones(3),
        {"fields": [2, 1], "solves": ["lu", "lu"]},
        Status.STAGNATED,
    ),
    "an overflow": (np.float32([[1e-30]]), np.float32([1e30]), {}, Status.NON_FINITE),
    "NaN in K": (np.diag([1, np.nan]), np.ones(2), {}, Status.NON_FINITE),
    "infinity in d": (np.eye(2), np.array([1, np.inf]), {}, Status.NON_FINITE),
    "a hook": (
        S.K.toarray(),
        S.d,
        SHORT | {"maxiter": 9, "callback": lambda _: True},
        Status.STOPPED_BY_CALLBACK,
    ),
}


@pytest.mark.filterwarnings("ignore:.*singular")
@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_raises_or_has_a_status_and_nan(library, name):
    K, d, options, reason = FAILURES[name]
    K, d = library.array(K), library.array(d)
    for transform in (lambda f: f, library.grad, lambda f: lambda K: library.vmap(f)(K[None])):
        with pytest.raises(library.ours.ConvergenceError, match="the solve failed: "):
            transform(lambda K: library.solve(K, d, **options).sum())(K)
    z, status = library.solve(K, d, return_status=True, **options)
    assert np.isnan(library.numpy(z)).all()
    assert not status.converged and list(Status)[status.code] is reason


def test_only_the_columns_that_failed_are_spoilt(library):
    loads = random([S.size, 3])
    loads[5, 1] = np.nan

    def solve(d):
        return library.solve(S.K, d, return_status=True)

    for z, status in (
        solve(library.array(loads)),
        library.vmap(solve, 1, (1, 0))(library.array(loads)),
    ):
        assert library.numpy(status.converged).tolist() == [True, False, True]
        assert library.numpy(status.iterations).tolist() == [1, 0, 1]
        assert_allclose(S.K @ library.numpy(z), np.add(loads, [0, np.nan, 0]))
    # The adjoint by itself would succeed.
    gradient = library.grad(lambda d: solve(d)[0].sum())(library.array(loads))
    tangent = library.jvp(
        lambda d: solve(d)[0], (library.array(loads),), (library.array(random([S.size, 3])),)
    )[1]
    for derivative in (gradient, tangent):
        assert (np.isnan(library.numpy(derivative)) == [False, True, False]).all()


def test_an_adjoint_that_fails_by_itself_is_reported(library):
    zero = library.array(np.zeros(S.size))
    with pytest.raises(library.ours.ConvergenceError, match="for a derivative failed"):
        library.grad(lambda d: library.solve(S.K, d, **SHORT).sum())(zero)
    with pytest.warns(ConvergenceWarning, match="for a derivative failed"):
        gradient = library.grad(
            lambda d: library.solve(S.K, d, return_status=True, **SHORT)[0].sum()
        )(zero)
    assert np.isnan(library.numpy(gradient)).all()


def test_nan_from_elsewhere_in_a_gradient_is_passed_on(library):
    gradient = library.grad(lambda d: np.nan * library.solve(S.K, d).sum())(library.array(S.d))
    assert np.isnan(library.numpy(gradient)).all()


V, R, C = np.ones(2), np.arange(2), np.arange(2)


@pytest.mark.parametrize(
    ("K", "d", "options", "words"),
    [
        (np.ones((2, 3)), V, {}, "K must be square"),
        (np.ones((2, 2, 2)), V, {}, "K must be square"),
        (np.eye(3), V, {}, "d must have 3 rows"),
        (np.eye(2), np.ones((2, 1, 1)), {}, "d must be a vector or columns"),
        ((V, (R, C)), 1.0, {}, "d must be a vector or columns"),
        ((V,), V, {}, "as a tuple"),
        ((V, 3), V, {}, "as a tuple"),
        ((np.eye(2), (R, C)), V, {}, "values of K must be a vector"),
        ((V, (R[:1], C)), V, {}, "rows of K must have shape"),
        ((V, C, R), V, {}, "indptr of K must have shape"),
        ((V, (R, V)), V, {}, "columns of K must be integers"),
        ((V, (R, C + 1)), V, {}, "K has the index 2"),
        ((V, (R + 1, C)), V, {}, "invalid index"),
        ((V, (R - 1, C)), V, {}, "invalid index"),
        ((V, C + 1, np.arange(3)), V, {}, "K has the index 2"),
        ((V, C, np.array([0, 3, 2])), V, {}, "invalid indptr"),
        ((V, C, np.array([0, 1, 1])), V, {}, "indptr ends at 1"),
        ((V, C, np.array([0, 1, 3])), V, {}, "indptr ends at 3"),
        (aslinearoperator(np.eye(2)), V, {}, "K must be a sparse or a dense matrix"),
        (np.eye(2), V, {"tol": 1}, "no option 'tol'"),
        (np.eye(2), V, {"rtol": -1}, "rtol must not be negative"),
        (np.eye(2), V, {"fields": [1, 1, 1]}, "fields"),
        (np.eye(2), V, {"return_status": "yes"}, "return_status"),
    ],
)
def test_bad_arguments(library, K, d, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        library.solve(K, d, **options)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_library_is_named_with_its_extra(name, tmp_path):
    script = f"import sys; sys.modules['{name}'] = None; import gpmr_cy.{name}"
    ended = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"with the extra [{name}]" in ended.stderr
