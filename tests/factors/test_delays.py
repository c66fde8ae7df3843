"""Pivots that are refused in great numbers must not fill the factors."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from shapes import shape
from sparse_matrices import backward_error, canonical, diagonal, identity
from two_fields import joined

from gpmr_cy import BlockOperator, gpmr
from gpmr_cy import _machine as machine
from gpmr_cy._factors import factorize as factorizing
from gpmr_cy._factors import multifrontal
from gpmr_cy._factors.analysis import Analysis
from gpmr_cy._factors.balanced import Balanced
from gpmr_cy._factors.factorize import Draft, factorize
from gpmr_cy._kernels.frontal import DelayError
from gpmr_cy._watch import Watch

SIZE = 1500
ROWS = sp.csr_array(np.random.default_rng(0).random((3, SIZE)))


def under_dense_rows(hessian, size=1, tilt=0):
    return canonical(joined(hessian, size * ROWS.T, size * ROWS + tilt * ROWS.power(2), None)[0])


def cancelling():
    """Its second pivots are small in any scales, since they are differences."""
    return under_dense_rows(sp.kron(identity(SIZE // 2), sp.csr_array([[1, -1], [-1, 1 + 1e-5]])))


def degenerate():
    """A constraint is given twice, so its normal equations are singular in doubles."""
    A = shape("late_barrier", SIZE)[SIZE:, :SIZE][[0, *range(100)]]
    barrier = diagonal(np.where(np.arange(SIZE) % 2, 1e-11, 1e11))
    return canonical(joined(barrier, A.T, A, -1e-8 * identity(101))[0])


EVEN = diagonal(np.linspace(1, 2, SIZE))
HARD = {
    "dense rows": lambda: under_dense_rows(EVEN, 1e4),
    "unsymmetric": lambda: under_dense_rows(EVEN, 1e6, tilt=1e6),
    "complex": lambda: under_dense_rows((1 + 1j) * EVEN, 1e4),
    "indefinite": lambda: under_dense_rows(diagonal(np.sin(np.arange(SIZE) + 1)), 1e9),
    "late barrier": lambda: canonical(shape("late_barrier", SIZE)),
    "cancelling": cancelling,
    "degenerate": degenerate,
}


@pytest.mark.parametrize("name", HARD)
def test_the_factors_stay_as_foreseen(name):
    draft = Draft.of(Balanced(matrix := HARD[name]()))
    with pytest.raises(DelayError):
        multifrontal.factorize(draft.block, draft.analysis, 0.01)
    lu = draft.factors()
    assert lu.entries * matrix.dtype.itemsize < 2 * draft.bytes_needed[0] + 2**19
    assert backward_error(matrix, lu.solve) < (1e-7 if name == "degenerate" else 1e-10)


def test_the_factors_do_not_depend_on_the_threads():
    matrix, solutions = canonical(shape("late_barrier", 20_000)), []
    for threads in (1, 2):
        with Watch.starting_now(threads=threads).active():
            solutions.append(factorize(matrix).solve(np.ones(matrix.shape[0])))
    assert_array_equal(*solutions)


def test_an_analysis_for_earlier_values_is_given_up():
    early, late = (under_dense_rows(EVEN, size) for size in (1, 1e4))
    block = Balanced(late)
    lu = Draft(block, Analysis.of(Balanced(early)), lambda: Draft.of(block)).factors()
    assert lu.entries < 20 * SIZE


def test_a_singular_matrix_is_given_no_room_to_grow(monkeypatch):
    hessian = diagonal(1.0 * (np.arange(SIZE) < 10))
    monkeypatch.setattr(machine, "free_memory", lambda: 2**20)  # too little for growth
    assert factorize(under_dense_rows(hessian)) is None
    twice = 2.0**14 * ROWS[[0, 0, 1]]
    lu = factorize(canonical(joined(identity(SIZE), twice.T, twice, None)[0]))
    assert lu is None or lu.condition > 1e13


@pytest.fixture
def nothing_else_serves(monkeypatch):
    monkeypatch.setattr(factorizing, "_REFINABLE_ERROR", 0)


def test_growth_is_the_last_resort(nothing_else_serves, monkeypatch):
    lu = factorize(matrix := HARD["dense rows"]())
    assert lu.entries > SIZE**2 / 4
    assert backward_error(matrix, lu.solve) < 1e-12
    assert factorize(matrix, may_grow=False) is None
    monkeypatch.setattr(machine, "free_memory", lambda: 2**22)
    with pytest.raises(MemoryError, match="factorising M ran out of memory"):
        BlockOperator.from_matrix(matrix, SIZE + 3).factorize()


@pytest.mark.usefixtures("without_whole_factors")
def test_the_blocks_of_a_trial_split_never_grow(nothing_else_serves, monkeypatch):
    grown, attempt = [], Draft._attempt

    def noted(draft, threshold, is_bounded, *others):
        grown.extend([] if is_bounded else [draft.block.size])
        return attempt(draft, threshold, is_bounded, *others)

    monkeypatch.setattr(Draft, "_attempt", noted)
    matrix = HARD["dense rows"]()
    assert gpmr(matrix, matrix @ np.ones(SIZE + 3))[1] == 0
    assert set(grown) <= {SIZE + 3}
