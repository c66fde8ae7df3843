import collections
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sparse_matrices import diagonal, laplacian, staggered_flow
from systems import normal

from gpmr_cy import ConvergenceWarning, DirectSolveWarning, GPMRSolver, gallery, gpmr, partition
from gpmr_cy._factors.factorize import Draft
from gpmr_cy._partition import candidates, search
from gpmr_cy._strategy import plan_cache


def solve(C, d, **how):
    split = partition(C, **how)
    return split.join(*GPMRSolver(split.operator, rtol=1e-12).solve(*split.split(d)))


@pytest.mark.parametrize("strategy", ["auto", "plain", "whole"])
@pytest.mark.parametrize(
    "C",
    [
        2 * np.eye(50) + np.eye(50, k=1),
        np.diag(np.arange(1.0, 9)),
        np.array([[3.0]]),
        np.eye(2)[::-1],
    ],
)
def test_degenerate_graphs(C, strategy):
    z = np.arange(1.0, len(C) + 1)
    assert_allclose(solve(scipy.sparse.csr_array(C), C @ z, strategy=strategy), z)


@pytest.mark.parametrize("dtype", [float, complex])
@given(st.integers(0, 2**16), st.integers(2, 80))
def test_scrambled_and_badly_scaled_matrices(dtype, seed, n):
    rng = np.random.default_rng(seed)
    C = (normal(rng, (n, n), dtype) * (rng.random((n, n)) < 2 / n) + np.eye(n))[rng.permutation(n)]
    C = C * 10 ** rng.uniform(-4, 4, (n, 1)) * 10 ** rng.uniform(-4, 4, n)
    z, info = gpmr(scipy.sparse.csr_array(C), d := C @ np.ones(n), rtol=1e-10)
    assert info == 0
    assert np.linalg.norm(C @ z - d) <= 1.01e-10 * np.linalg.norm(d)


def test_a_given_mask_is_taken_as_given():
    C, first = gallery.convection_diffusion(6), np.arange(36) % 3 == 0
    split = partition(C, first=first)
    assert_array_equal(split.operator.M.toarray(), C.toarray()[np.ix_(first, first)])
    assert_array_equal(split.join(*split.split(np.arange(36))), np.arange(36))
    for bad in (first[1:], np.arange(36)):
        with pytest.raises((TypeError, ValueError), match="first"):
            partition(C, first=bad)


def test_a_singular_block_is_repaired(monkeypatch):
    """Two equations of the first half differ only in their coupling to the second."""
    monkeypatch.setattr(candidates, "bisect", lambda *_: np.arange(40) < 20)
    C = (2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)) + np.eye(40)
    C[18:20, 17:21] = [[0, 1, 1, 0], [0, 1, 1, 1e-3]]
    C[17, 18] = -1
    split = partition(C)
    assert split.strategy.endswith("repaired")
    assert_allclose(solve(C, C @ np.ones(40)), 1)


def test_a_block_that_resonates_is_repaired(monkeypatch):
    """Its null vector covers it, so the unknowns of that cannot all change sides."""
    monkeypatch.setattr(candidates, "bisect", lambda *_: np.arange(400) < 200)
    C = laplacian(20)
    C = laplacian(20, shift=-np.linalg.eigvalsh(C[:200, :200].toarray())[0])
    assert partition(C).strategy.endswith("repaired")
    assert_allclose(solve(C, C @ np.ones(400)), 1)


@pytest.fixture
def work(monkeypatch):
    """Counts the costly steps."""
    counts = collections.Counter()
    for owner, name in ((candidates, "match"), (search, "passes_trial"), (Draft, "_attempt")):

        def counted(*args, name=name, step=getattr(owner, name)):  # noqa: B008
            counts[name.strip("_")] += 1
            return step(*args)

        monkeypatch.setattr(owner, name, counted)
    return counts


@pytest.mark.parametrize(
    ("C", "strategy"),
    [
        (gallery.convection_diffusion(40), "weighted"),
        (laplacian(60, shift=-3.999), "paired, weighted"),
        (laplacian(14, 3, -5.999 + 1e-3j), "paired, weighted"),
        (staggered_flow(40), "paired, weighted"),
    ],
)
@pytest.mark.usefixtures("without_whole_factors")
def test_each_block_is_factorised_once_and_the_solve_is_the_trial(C, strategy, work):
    z, info = gpmr(C, C @ np.ones(C.shape[0]), rtol=1e-11)
    assert (info, work) == (0, {"attempt": 2})
    assert_allclose(z, 1, rtol=1e-5)
    assert partition(C).strategy == strategy
    assert work == {"attempt": 4, "passes_trial": 1}


def test_a_zero_diagonal_is_matched_unless_the_matrix_is_symmetric():
    C = laplacian(30, 1, -2)
    assert partition(C).strategy.startswith("paired")
    assert partition(C + scipy.sparse.triu(C) / 2).strategy.startswith("matched")


@pytest.mark.usefixtures("without_whole_factors")
def test_the_next_split_follows_if_the_solve_crawls_on_the_first(monkeypatch):
    """The first split cuts every edge."""
    C, red = laplacian(101), np.arange(101**2) % 2 == 0
    cuts = iter([red, np.arange(101**2) < 5100])
    monkeypatch.setattr(candidates, "bisect", lambda *_: next(cuts))
    monkeypatch.setattr(plan_cache, "PATIENCE_WITH_A_CUT", 10)
    z, info = gpmr(C, C @ np.ones(101**2), rtol=1e-12)
    assert (info, next(cuts, None)) == (0, None)
    assert_allclose(z, 1)


def test_the_last_resort_says_so(monkeypatch):
    monkeypatch.setattr(search, "TRIAL_ITERATIONS", 2)
    C = gallery.convection_diffusion(20)
    with pytest.warns(DirectSolveWarning, match="whole matrix") as caught:
        split = partition(C)
    assert caught[0].filename == __file__
    result = GPMRSolver(split.operator).solve(*split.split(C @ np.ones(400)))
    assert (result.direct, result.iterations) == (True, 1)
    assert_allclose(split.join(*result), 1)


def neumann(n):
    C = abs(gallery.convection_diffusion(n)).sign()
    return scipy.sparse.csr_array(diagonal(C @ np.ones(n * n)) - C)


@pytest.mark.parametrize(
    "C",
    [
        np.zeros((3, 3)),
        np.ones((4, 4)),
        np.eye(30, k=1),
        neumann(30),
        gallery.convection_diffusion(20)[[0, *range(399)]],
        scipy.sparse.block_diag([neumann(3), gallery.convection_diffusion(15)]),
    ],
)
def test_a_singular_matrix_gets_a_clear_message(C):
    d = np.random.default_rng(0).uniform(1, 2, C.shape[0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            assert gpmr(C, d)[1] > 0
            message = str(next(w.message for w in caught if w.category is ConvergenceWarning))
        except np.linalg.LinAlgError as error:
            message = str(error)
    assert "matrix is singular" in message


def test_a_consistent_singular_system_is_solved_with_a_warning():
    C = scipy.sparse.block_diag([neumann(3), gallery.convection_diffusion(15)], format="csr")
    with pytest.warns(scipy.linalg.LinAlgWarning, match="singular") as caught:
        z, info = gpmr(C, d := C @ np.arange(234.0), rtol=1e-10)
    assert (info, caught[0].filename) == (0, __file__)
    assert np.linalg.norm(C @ z - d) <= 1e-10 * np.linalg.norm(d)
