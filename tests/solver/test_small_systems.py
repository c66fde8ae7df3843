"""What a small system does not pay for, and that the storage which it keeps changes no result."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from systems import random_system

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, _machine, gallery, gpmr
from gpmr_cy._backends import CpuBackend
from gpmr_cy._solver import verification

C = gallery.convection_diffusion(10)
LOADS = np.random.default_rng(0).standard_normal((40, 100))


def new_solver(**options):
    return GPMRSolver(BlockOperator.from_matrix(C, 50), **options)


def test_the_limits_of_the_machine_are_not_read(monkeypatch):
    for name in ("usable_threads", "free_memory", "_free_address_space", "run_on_threads"):
        monkeypatch.setattr(_machine, name, None)
    assert gpmr(C, LOADS[0])[1] == 0
    assert_allclose(C @ (new_solver() @ LOADS[0]), LOADS[0], atol=1e-6)


def test_a_further_solve_takes_few_python_calls():
    (solver := new_solver()).matvec(LOADS[0])
    events = []
    sys.setprofile(lambda _, event, __: events.append(event))
    try:
        solver.solve(LOADS[1, :50], LOADS[1, 50:])
    finally:
        sys.setprofile(None)
    assert 0 < events.count("call") < 300


@pytest.mark.parametrize("options", [{}, {"restart": 4}, {"inner_precision": "single"}])
def test_a_solve_owes_nothing_to_the_one_before(options):
    solver = new_solver(**options)
    loads = [LOADS[0], 1j * LOADS[1], LOADS[2], np.r_[1e9 * LOADS[3, :50], LOADS[3, 50:]], LOADS[4]]
    solutions = [solver @ d for d in loads]
    assert_array_equal(solutions, [new_solver(**options) @ d for d in loads])


def test_threads_that_share_a_solver_do_not_share_its_storage():
    solver = new_solver()
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(solver.matvec, LOADS))
    assert_array_equal(solutions, [new_solver() @ d for d in LOADS])


def test_a_solver_that_has_solved_follows_a_new_operator():
    (solver := new_solver()).matvec(d := LOADS[0])
    solver.op = BlockOperator.from_matrix(2 * C, 50)
    (whole := MatrixSolver(C)).matvec(d)
    for own in (solver, pickle.loads(pickle.dumps(solver)), whole.replace(2 * C)):
        assert_allclose(2 * C @ (own @ d), d, atol=1e-6)


@pytest.mark.parametrize("mu", [0, 1, 2.5])
@pytest.mark.parametrize("dtype", "fdFD")
def test_the_check_in_one_pass_is_that_in_several(dtype, mu, monkeypatch):
    """The first half is long enough for two threads, and `N` is the identity."""
    rng, (m, n) = np.random.default_rng(1), (9000, 30)
    phase = np.exp(1j) if dtype in "FD" else 1
    A = sp.csr_array(phase * rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.05), dtype=dtype)
    M = sp.csr_array(sp.dia_array((rng.uniform(1, 2, (1, m)), [0]), (m, m)), dtype=dtype)
    op, d = BlockOperator(A, A.T, M, lam=3 * phase, mu=mu), rng.random(m + n).astype(dtype)
    solver = GPMRSolver(op, adapt=False, rtol=0.5, precision=24 if dtype in "fF" else 53)
    once = solver.solve(d[:m], d[m:])
    residual = d - op.assemble() @ once.z
    assert_allclose(once.residual_norm, np.linalg.norm(residual), rtol=1e-4)
    monkeypatch.setattr(CpuBackend, "defect_rows", lambda *_: None)
    often = pickle.loads(pickle.dumps(solver)).solve(d[:m], d[m:])
    assert_allclose(once.residual_norms, often.residual_norms, atol=1e-4 * once.residual_norm)
    assert_allclose(once.backward_error, often.backward_error, rtol=1e-3)


@pytest.mark.parametrize("data", ["f", "d"])
def test_single_precision_is_checked_against_the_data_as_given(data, monkeypatch):
    """Near its rounding errors. Only wider data need a second residual."""
    A, B, b, c = (X.astype(data) for X in random_system(0, 60, 60))
    op = BlockOperator(sp.csr_array(A), sp.csr_array(B), lam=30, mu=30)
    own, calls = verification.accurate_defect, []
    monkeypatch.setattr(verification, "accurate_defect", lambda *a: calls.append(a) or own(*a))
    result = GPMRSolver(op, precision="single", rtol=5e-7).solve(b, c)
    residual = np.r_[b, c].astype(float) - op.assemble() @ result.z.astype(float)
    assert result.converged and bool(calls) == (data == "d")
    assert_allclose(result.residual_norm, np.linalg.norm(residual), rtol=1e-5)
