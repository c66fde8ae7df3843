"""Measurements of the choice of block solves, and of their order."""

import math
import statistics
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pyamg
import scipy.sparse
from pyamg.krylov import fgmres
from scipy.sparse.linalg import LinearOperator, spilu

from gpmr_cy import BlockOperator, GPMRSolver, gallery

from .peers.case import RTOL, SHARED, Case
from .tables import heading, row
from .timing import least_time


def _first_solve(K: Any, m: int, d: Any, **options: Any) -> Any:
    result = GPMRSolver(BlockOperator.from_matrix(K, m), **options).solve(d[:m], d[m:])
    assert result.converged
    return result


def growth() -> None:
    """The sizes take turns, so that all meet the same noise of the machine."""
    columns = "iterations", "first solve, s", "microseconds an unknown", "bytes an unknown"
    heading("Stokes flow in 3-D", "unknowns", *columns)
    systems = []
    for cells in (30, 48, 64, 100):
        flow = gallery.stokes(cells, 3)
        systems.append((flow.operator.assemble(), len(flow.b), np.append(flow.b, flow.c)))
    rounds = [
        [least_time(lambda s=system: _first_solve(*s, rtol=1e-8), 1)[0] for system in systems]
        for _ in range(3)
    ]
    for system, seconds in zip(systems, np.min(rounds, axis=0), strict=True):
        tracemalloc.start()
        size, result = system[0].shape[0], _first_solve(*system, rtol=1e-8)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(size, result.iterations, f"{seconds:.2f}", f"{1e6 * seconds / size:.1f}", peak // size)


def adapting() -> None:
    """On bisected matrices, where there is nothing to gain."""
    if not SHARED.exists():
        return print(f"\nSkipped the cost of adapting: there are no matrices in {SHARED}.")
    heading("The cost of adapting", "matrix", "iterations", "with adapt=False", "ratio of times")
    for line in (SHARED / "reference.tsv").read_text().splitlines()[1:]:
        case = Case.from_collection(line.split()[0])
        system = case.K, case.m, case.K @ np.ones(case.K.shape[0])
        rounds = [
            [
                least_time(
                    lambda s=system, a=adapt: _first_solve(*s, rtol=RTOL, atol=1e-12, adapt=a), 1
                )
                for adapt in (True, False)
            ]
            for _ in range(9)
        ]
        ratio = statistics.median(default[0] / fixed[0] for default, fixed in rounds)
        row(case.name, *(result.iterations for _, result in rounds[0]), f"{ratio:.2f}")


def _ilu(block: Any) -> Any:
    return spilu(scipy.sparse.csc_matrix(block), drop_tol=1e-3).solve


def _v_cycle(block: Any) -> Any:
    return pyamg.ruge_stuben_solver(scipy.sparse.csr_matrix(block)).aspreconditioner().matvec


def _solves_taken(problem: gallery.Problem, f: Any, g: Any) -> tuple[int, int]:
    """By `GPMRSolver`, and by PyAMG's flexible GMRES with the same solves in turn."""
    op, m, calls = problem.operator, len(problem.b), [0]
    A, K, d = op.A, op.assemble(), np.append(problem.b, problem.c)

    def counted(solve: Any) -> Callable[[Any], Any]:
        def call(v: Any) -> Any:
            calls[0] += 1
            return solve(v)

        return call

    f, g = counted(f), counted(g)
    own = BlockOperator(A, op.B, op.M, op.N, M_solve=f, N_solve=g)
    assert GPMRSolver(own, rtol=RTOL).solve(problem.b, problem.c).converged
    ours, calls[0] = calls[0], 0
    in_turn = LinearOperator(
        K.shape, lambda v: np.append(f(v[:m] - A @ (y := g(v[m:]))), y), dtype=float
    )
    z, _ = fgmres(K, d, tol=RTOL, M=in_turn, maxiter=300)
    assert math.dist(K @ z, d) <= 1.01 * RTOL * math.hypot(*d)
    return ours, calls[0]


def inexact() -> None:
    heading(
        "Your own inexact solves", "problem", "solves", "ours", "block-triangular GMRES", "ratio"
    )
    mesh, flow = gallery.partitioned(200), gallery.stokes(100)
    for name, kind, problem, f, g in (
        ("bisected mesh", "spilu", mesh, _ilu(mesh.operator.M), _ilu(mesh.operator.N)),
        ("bisected mesh", "V-cycles", mesh, _v_cycle(mesh.operator.M), _v_cycle(mesh.operator.N)),
        ("Stokes", "a V-cycle, the mass", flow, _v_cycle(flow.operator.M), np.negative),
    ):
        ours, theirs = _solves_taken(problem, f, g)
        row(name, kind, ours, theirs, f"{ours / theirs:.2f}")
