"""Solves beyond double with factors in double, against mpmath's dense ones."""

import numpy as np
import pytest

from gpmr_cy import GPMRSolver, SparseMatrix, gallery
from gpmr_cy._backends import Request
from gpmr_cy._backends.multiprecision import MultiprecisionBackend, inverse
from gpmr_cy._data.matrices import CsrMatrix, checked_matrix
from gpmr_cy._data.precision import Precision
from gpmr_cy._factors import Factorised

mpmath = pytest.importorskip("mpmath")
SIZE, INPUTS, OUTPUTS = 36, np.array([3, 4, 20, 35]), np.array([0, 17, 18])
GRID = gallery.convection_diffusion(6).toarray()
RANDOM = np.random.default_rng(0).uniform(-1, 1, (3, SIZE, SIZE))
UNITS = 2.0 ** np.round(60 * RANDOM[2, :2])
SINGULAR = (GRID - np.diag(GRID.sum(axis=1))) / 7
MATRICES = {
    "grid": GRID,
    "complex": GRID + 1j * RANDOM[0] * (GRID != 0),
    "dense row and column": GRID + RANDOM[1] * (np.arange(SIZE) * np.arange(SIZE)[:, None] == 0),
    "units": UNITS[0][:, None] * GRID,
    "ill-conditioned": SINGULAR + 1e-9 * np.eye(SIZE),
    "beyond expansions": GRID * 1e150,
}


def exact(value):
    parts = (
        mpmath.mpf(int(n)) / int(d)
        for n, d in (p.as_integer_ratio() for p in (value.real, value.imag))
    )
    return mpmath.mpc(*parts)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("bits", [113, 237, 150])
@pytest.mark.parametrize("entries", ["doubles", "thirds", "complex load", "tiny load"])
def test_a_solve_and_a_part_of_it_are_right_to_the_last_bits(gmpy2, name, bits, entries):
    is_complex = name == "complex" or entries == "complex load"
    # Without expansions, a residual has no more bits than the solution, so the condition shows.
    slack = 0 if bits != 150 else 32 if name == "ill-conditioned" else 4
    backend = MultiprecisionBackend(Request(Precision(bits, is_complex), 2))
    with backend.context(), mpmath.workprec(bits + 200):
        K = MATRICES[name]
        places = np.nonzero(K)
        values = backend.small(K[places]) / 3 if entries == "thirds" else K[places]
        matrix = checked_matrix(SparseMatrix((values, places), K.shape), "M").to_csr()
        whole = backend.inverse(Factorised(matrix))
        part = backend.restricted(
            whole, *(CsrMatrix.selection(own, SIZE) for own in (INPUTS, OUTPUTS))
        )
        dense = mpmath.zeros(SIZE)
        for i, j, value in zip(*places, values, strict=True):
            dense[int(i), int(j)] = exact(value)
        rhs = (
            backend.small(
                np.abs(K).max(axis=1)
                * (RANDOM[0, 0] + 1j * RANDOM[0, 1] if is_complex else RANDOM[0, 0])
            )
            / 7
        )
        rhs *= gmpy2.exp2(-2000 * (entries == "tiny load"))
        for solve, inputs, outputs in (whole, slice(None), slice(None)), (part, INPUTS, OUTPUTS):
            given = np.zeros(SIZE, object)
            given[inputs] = list(map(exact, rhs[inputs]))
            expected = np.array(list(mpmath.lu_solve(dense, given.tolist())))
            (found,) = backend.applied([solve], [backend.load(rhs[inputs], "b")])
            errors = abs(np.array(list(map(exact, backend.export(found)))) - expected[outputs])
            assert max(errors) <= mpmath.ldexp(max(abs(expected)), 1 - bits + slack)
        assert whole.lu


@pytest.mark.parametrize("bits", [113, 237, 150])
@pytest.mark.parametrize("inputs, outputs", [(INPUTS, OUTPUTS), ([], OUTPUTS), (INPUTS, [])])
def test_a_zero_load_leaves_nothing_of_the_solve_before(gmpy2, bits, inputs, outputs):
    backend = MultiprecisionBackend(Request(Precision(bits, False), 1))
    with backend.context():
        whole = backend.inverse(Factorised(checked_matrix(GRID, "M").to_csr()))
        ends = (CsrMatrix.selection(np.array(own, int), SIZE) for own in (inputs, outputs))
        part = backend.restricted(whole, *ends)
        for load in 1, 0:
            (found,) = backend.applied([part], [backend.load(np.full(len(inputs), load), "b")])
            expected = load * np.linalg.inv(GRID)[outputs][:, inputs].sum(axis=1)
            assert np.allclose(backend.export(found).astype(float), expected, rtol=1e-12, atol=0)
        assert whole.lu


@pytest.mark.parametrize("precision", ["quad", "octuple"])
def test_on_the_interface_only_its_numbers_are_wide(gmpy2, precision, monkeypatch):
    problem, lengths = gallery.partitioned(50), []
    solve = inverse._InExpansions.solve
    monkeypatch.setattr(inverse, "RecomputedDefect", None)
    monkeypatch.setattr(
        inverse._InExpansions, "solve", lambda *args: lengths.append(len(args[-1])) or solve(*args)
    )
    one, two = (
        GPMRSolver(problem.operator, precision=precision, rtol=1e-30, threads=threads).solve(
            problem.b, problem.c
        )
        for threads in (1, 2)
    )
    assert np.array_equal(one.z, two.z) and abs(one.x - problem.x).max() < 1e-12
    assert sum(length > 100 for length in lengths) <= 8 < one.iterations
