"""Hubs, stars, dense rows, power laws and floating parts: right answers, in linear memory."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import SHAPES, shape

from gpmr_cy import BlockOperator, GPMRSolver, gpmr, partition

pytestmark = pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
LAPLACIANS = "hub", "stars", "power_law"


def by_fields(K, d):
    first = np.count_nonzero(K.diagonal() > 0) if K[[-1], [-1]] <= 0 else len(d) // 2
    return GPMRSolver(BlockOperator.from_matrix(K, first), rtol=1e-10) @ d


def by_multigrid(K, d):
    return GPMRSolver(partition(K, strategy="whole", M_solve="amg").operator, rtol=1e-10) @ d


FRONTS = {"gpmr": lambda K, d: gpmr(K, d, rtol=1e-10)[0], "fields": by_fields}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("front", FRONTS)
@settings(max_examples=6)
@given(st.integers(0, 2**16), st.integers(300, 1500))
def test_the_answer_is_that_of_a_dense_solve(name, front, seed, size):
    K = shape(name, size, seed)
    d = K @ np.random.default_rng(seed).standard_normal(K.shape[0])
    z = FRONTS[front](K, d)
    assert np.linalg.norm(d - K @ z) <= 1e-10 * np.linalg.norm(d)
    if name == "floating_parts":
        assert abs(z).max() < 1e3
        return
    exact = np.linalg.solve(K.toarray(), d)
    for field in (slice(size // 2), slice(size // 2, size), slice(-3, None)):
        assert abs(z - exact)[field].max() < 1e-2 * abs(exact[field]).max()


@pytest.mark.parametrize(
    "name, solve",
    [(name, FRONTS["gpmr"]) for name in SHAPES] + [(name, by_multigrid) for name in LAPLACIANS],
)
@settings(max_examples=2)
@given(st.integers(0, 2**16))
def test_memory_is_a_multiple_of_the_entries(name, solve, seed):
    K = shape(name, 25_000, seed)
    d = K @ np.random.default_rng(seed).standard_normal(K.shape[0])
    pytest.importorskip("pyamg")  # so that its import is not counted
    tracemalloc.start()
    try:
        z = solve(K, d)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.linalg.norm(d - K @ z) <= 1e-10 * np.linalg.norm(d)
    assert peak < 600 * K.nnz
