"""Run by test_mpi.py on several ranks. Each compares its rows with a serial solve."""

import os
import warnings

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from ranks import run_checks
from scipy.sparse.linalg import LinearOperator
from systems import S_A, S_B, S_b, S_c, dominant, random_system
from two_fields import coupled, enclosed_flow

import gpmr_cy
from gpmr_cy import BlockOperator, GPMRSolver, Status, gallery
from gpmr_cy._backends.mpi import MpiBackend

warnings.simplefilter("error")
world = MPI.COMM_WORLD
is_last = world.rank == world.size - 1


class Counting(MPI.Intracomm):
    """Counts the solver's communication; the operators use `world`."""

    calls = 0

    def __getattribute__(self, name):
        if name.lower().startswith(("all", "bcast", "reduce", "gather", "barrier")):
            Counting.calls += 1
        return super().__getattribute__(name)


def rows(size):
    return np.array_split(np.arange(size), world.size)[world.rank]


def distributed(X, own_rows, own_columns):
    local = X[own_rows]
    shape = len(own_rows), len(own_columns)
    return LinearOperator(
        shape, lambda v: local @ np.concatenate(world.allgather(v)), dtype=X.dtype
    )


def spread(A, B, x_rows=None, y_rows=None, **parts):
    x_rows, y_rows = (
        rows(n) if r is None else r for r, n in zip((x_rows, y_rows), A.shape, strict=True)
    )
    blocks = distributed(A, x_rows, y_rows), distributed(B, y_rows, x_rows)
    return BlockOperator(*blocks, comm=Counting(world), **parts), x_rows, y_rows


def agree(result, serial, x_rows, y_rows, tolerance=1e-9):
    assert (result.backend, result.iterations) == ("mpi", serial.iterations)
    assert_allclose(
        result.x, serial.x[x_rows], rtol=tolerance, atol=tolerance * abs(serial.x).max()
    )
    assert_allclose(
        result.y, serial.y[y_rows], rtol=tolerance, atol=tolerance * abs(serial.y).max()
    )


def check_every_method_matches_the_serial_solve():
    for dtype in (float, complex):
        A, _, b, c = random_system(0, 41, 30, dtype)
        op, x, y = spread(A, A.conj().T, mu=-1)
        for name, options in (
            ("GPMR", {}),
            ("GPMR", {"restart": 4, "keep": 2}),
            ("GPMR", {"max_memory": 10**9, "inner_precision": "single", "rtol": 1e-9}),
            ("GMRES", {"restart": 5}),
            ("BlockGMRES", {}),
            ("GPCG", {}),
            ("TriMR", {}),
            ("DQGPMR", {"window": 3}),
        ):
            method = getattr(gpmr_cy, f"{name}Solver")
            serial = method(BlockOperator(A, A.conj().T, mu=-1), **options).solve(b, c)
            agree(method(op, **options).solve(b[x], c[y]), serial, x, y, 1e-8)


def check_ranks_that_own_nothing_and_extreme_scales():
    op, x, y = spread(S_A, S_B)
    for b, c in (
        (S_b, S_c),
        (S_b, 0 * S_c),
        (1e170 * S_b, 1e170 * S_c),
        (1e-170 * S_b, 1e-170 * S_c),
    ):
        agree(
            GPMRSolver(op).solve(b[x], c[y]), GPMRSolver(BlockOperator(S_A, S_B)).solve(b, c), x, y
        )


def check_the_papers_layout():
    (A, B, b, c), M, N = random_system(1, 20, 15), dominant(0, 20), dominant(1, 15)
    x, y = np.arange(20 * (world.rank == 0)), np.arange(15 * is_last)
    op, _, _ = spread(A, B, x, y, M=M if len(x) else None, N=N if len(y) else None)
    agree(GPMRSolver(op).solve(b[x], c[y]), GPMRSolver(BlockOperator(A, B, M, N)).solve(b, c), x, y)


def check_inexact_solves_and_shifts():
    (A, B, b, c), M = random_system(2, 20, 15), dominant(0, 20)
    op, x, y = spread(A, B, M=distributed(M, rows(20), rows(20)), M_solve=lambda v: v / 2)
    serial = GPMRSolver(BlockOperator(A, B, M, M_solve=lambda v: v / 2)).solve(b, c)
    agree(GPMRSolver(op).solve(b[x], c[y]), serial, x, y)
    shifts = [(1, 1), (2, -1j)]
    results = GPMRSolver(spread(A, B)[0]).solve_shifts(b[x], c[y], shifts)
    for pair in zip(
        results, GPMRSolver(BlockOperator(A, B)).solve_shifts(b, c, shifts), strict=True
    ):
        agree(*pair, x, y)


def check_units_and_a_null_space():
    for name in ("biot", "stokes"):
        system = coupled(name, 6).in_units(1e-13, 1e7)
        (A, B, M, N), (b, c) = system.blocks, system.halves
        x, y = rows(len(b)), rows(len(c))
        own = {"M": distributed(M, x, x), "M_solve": distributed(np.linalg.inv(M.toarray()), x, x)}
        if N.nnz:
            own["N_solve"] = distributed(np.linalg.inv(N.toarray()), y, y)
        result = GPMRSolver(spread(A, B, mu=int(N.nnz > 0), **own)[0]).solve(b[x], c[y])
        whole = np.concatenate([*world.allgather(result.x), *world.allgather(result.y)])
        assert system.errors(whole).max() < 1e-6
        assert len(set(world.allgather((result.backward_error, result.strategy)))) == 1
    K, m = enclosed_flow(4)
    x, y = rows(m), rows(16)
    op, _, _ = spread(K[:m, m:], K[m:, :m], N=0, null_space=np.r_[0 * x, 1 + 0 * y])
    result = GPMRSolver(op).solve(np.sin(x), 0 * y, y0=5 + 0 * y)
    assert abs(world.allreduce(result.y.sum())) < 1e-12


def check_an_unreachable_tolerance():
    A, B, b, c = random_system(0, 9, 3)
    op, x, y = spread(A, B)
    with pytest.warns(gpmr_cy.ConvergenceWarning, match="as good as double precision allows"):
        GPMRSolver(op, rtol=1e-18).solve(b[x], c[y])


def check_two_reductions_an_iteration():
    problem, seen = gallery.red_black(12), []
    op, x, y = spread(problem.operator.A, problem.operator.B)
    solver = GPMRSolver(op, max_time=1e3, callback=lambda _: seen.append(Counting.calls))
    result = solver.solve(problem.b[x], problem.c[y])
    assert set(np.diff(seen)) == {2}
    assert result.basis_bytes <= 8 * 73 * (len(x) + len(y))


def check_the_type_is_chosen_together():
    op, x, y = spread(S_A.astype("f"), S_B.astype("f"))
    b = S_b[x].astype("D" if is_last else "f")
    assert GPMRSolver(op).solve(b, S_c[y].astype("f")).x.dtype == complex


def check_a_stop_on_one_rank_stops_all():
    op, x, y = spread(S_A, S_B)
    stop = {"callback": lambda state: state.iteration == 2} if is_last else {}
    result = GPMRSolver(op, **stop).solve(S_b[x], S_c[y])
    assert (result.status, result.iterations) == (Status.STOPPED_BY_CALLBACK, 2)
    assert result.residual_norm == pytest.approx(0.0406, rel=2e-3)
    result = GPMRSolver(op, restart=1, on_restart=lambda _: is_last).solve(S_b[x], S_c[y])
    assert (result.status, result.iterations) == (Status.STOPPED_BY_RESTART_HOOK, 1)
    with pytest.warns(gpmr_cy.ConvergenceWarning, match="max_time"):
        GPMRSolver(op, max_time=0 if is_last else None).solve(S_b[x], S_c[y])


def check_time_running_out_in_one_rank_s_factors_stops_all():
    op = BlockOperator(np.eye(2), np.eye(2), [[4, 1], [2, 5]], mu=5, comm=world)
    with pytest.warns(gpmr_cy.ConvergenceWarning, match="max_time"):
        result = GPMRSolver(op, max_time=0 if is_last else None).solve([1, 2], [3, 4])
    assert (result.status, result.iterations) == (Status.MAX_TIME, 0)
    assert GPMRSolver(op).solve([1, 2], [3, 4]).converged


def check_bad_input_on_one_rank_raises_on_all():
    op, x, y = spread(S_A, S_B)
    b, c = S_b[x], S_c[y]
    for message, action in {
        "b must be a vector": lambda: GPMRSolver(op).solve(np.ones(len(x) + 7 * is_last), c),
        "b contains NaN": lambda: GPMRSolver(op).solve(b * (np.nan if world.rank == 0 else 1), c),
        "rtol must not": lambda: GPMRSolver(op, rtol=-is_last),
        "B must have shape": lambda: BlockOperator(np.eye(2), np.eye(2 + is_last), comm=world),
        "M is singular": lambda: GPMRSolver(
            BlockOperator(np.eye(2), np.eye(2), np.eye(2) * (not is_last) + 1, mu=5, comm=world)
        ).solve([1, 2], [3, 4]),
        "M_solve must return": lambda: GPMRSolver(
            spread(S_A, S_B, M_solve=lambda v: np.ones(9) if is_last else v)[0]
        ).solve(b, c),
    }.items():
        with pytest.raises(ValueError, match=message):
            action()
    with pytest.raises(ZeroDivisionError if is_last else RuntimeError):
        GPMRSolver(op, callback=lambda _: 1 / (not is_last)).solve(b, c)
    if world.size > 1:
        with pytest.raises(ValueError, match="same maxiter"):
            GPMRSolver(op, maxiter=1 + world.rank).solve(b, c)
    assert GPMRSolver(op).solve(b, c).converged


def check_cores_are_not_oversubscribed():
    op, x, y = spread(S_A, S_B)
    threads = []

    class Recording(MpiBackend):
        def basis(self, length):
            threads.append(self.threads)
            return super().basis(length)

    gpmr_cy.register_backend("recording", Recording)
    GPMRSolver(op, backend="recording").solve(S_b[x], S_c[y])
    assert world.allreduce(threads[0]) <= max(world.size, os.cpu_count())


def check_a_sequence_recycles_and_takes_new_values():
    A, B, _, _ = random_system(0, 41, 30, coupling=1.1)
    (op, x, y), rng = spread(A, B), np.random.default_rng(0)
    for method in (GPMRSolver, gpmr_cy.GMRESSolver, gpmr_cy.GPCGSolver):
        for step in range(6):
            diagonal = 1 + rng.random(41) / 50
            changed = op.replace(M=np.diag(diagonal[x])) if step > 3 else op
            K = np.block([[np.diag(diagonal if step > 3 else np.ones(41)), A], [B, np.eye(30)]])
            d = K @ (z := rng.standard_normal(71))
            result = method(changed, rtol=1e-11, recycle=8).solve(d[x], d[41 + y])
            assert_allclose(np.r_[result.x, result.y], np.r_[z[x], z[41 + y]], atol=1e-8)
        assert ("recycling" in result.strategy) == (method is not gpmr_cy.GPCGSolver)


run_checks(globals(), world)
