"""The solvers that run in this process, each over its settings."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyamg
import pymetis
import scipy.sparse
from scipy.sparse import linalg

from gpmr_cy import BlockOperator, GPMRSolver

from .case import CORES, RTOL, THREADS, Case, Solve, Timing, measure

LONGEST = 400  # an unrestarted basis; its storage is untouched until used


def gpmr(case: Case) -> Iterator[Timing]:
    A, B, M, N = case.blocks()

    def set_up() -> Solve:
        op = BlockOperator(A, B, M, N) if case.factorised else BlockOperator(A, B)
        solver = GPMRSolver(op, rtol=RTOL, restart=case.restart)

        def solve(d: Any) -> tuple[Any, int]:
            result = solver.solve(d[: case.m], d[case.m :])
            return np.concatenate(tuple(result)), result.iterations

        return solve

    yield measure(case, "defaults", set_up, CORES)


def _superlu(block: Any, ordering: str) -> Callable[[Any], Any]:
    block = scipy.sparse.csc_matrix(block)
    if ordering == "COLAMD":
        return linalg.splu(block).solve
    symmetric = partial(linalg.splu, diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    if ordering == "MMD":
        return symmetric(block, "MMD_AT_PLUS_A").solve
    graph = scipy.sparse.triu(abs(block) + abs(block.T), 1)
    graph = (graph + graph.T).tocsr()
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    order, inverse = map(np.asarray, pymetis.nested_dissection(adjacency))
    lu = symmetric(block[order][:, order], "NATURAL")
    return lambda v: lu.solve(v[order])[inverse]


def _orderings(case: Case) -> list[str]:
    """Left out are SuperLU's default on the large meshes, and the symmetric orderings where the
    diagonal has zeros: they are several times slower."""
    if case.K.shape[0] > 50_000:
        return ["MMD", "METIS"]
    return ["COLAMD", "MMD", "METIS"] if case.K.diagonal().all() else ["COLAMD"]


def _krylov(case: Case, method: Callable[..., Any], label: str = "") -> Iterator[Timing]:
    """With right block-Jacobi where the case has blocks, so the true residual is monitored."""
    K, m = case.K, case.m
    _, _, M, N = case.blocks()
    tried: dict[tuple[str, int], Timing] = {}

    def set_up(ordering: str) -> Solve:
        if not case.factorised:
            return partial(method, K)
        solve_M, solve_N = _superlu(M, ordering), _superlu(N, ordering)

        def precondition(v: Any) -> Any:
            return np.concatenate([solve_M(v[:m]), solve_N(v[m:])])

        op = linalg.LinearOperator(K.shape, lambda v: K @ precondition(v), dtype=K.dtype)

        def solve(d: Any) -> tuple[Any, int]:
            w, iterations = method(op, d)
            return precondition(w), iterations

        return solve

    orderings = _orderings(case) if case.factorised else [""]
    for ordering, threads in case.best_settings or itertools.product(orderings, THREADS):
        setting = ", ".join(filter(None, [label, ordering, f"{threads} thr."]))
        tried[ordering, threads] = timing = measure(
            case, setting, partial(set_up, ordering), threads
        )
        yield timing
    if case.factorised and not case.best_settings:  # block solves dominate, whatever the method
        keys = (lambda s: tried[s].first, lambda s: tried[s].further)
        case.best_settings = sorted({min(tried, key=key) for key in keys})


def scipy_gmres(case: Case) -> Iterator[Timing]:
    def method(op: Any, d: Any) -> tuple[Any, int]:
        steps: list[float] = []
        z, _ = linalg.gmres(
            op,
            d,
            rtol=RTOL,
            restart=case.restart or LONGEST,
            maxiter=50,
            callback=steps.append,
            callback_type="pr_norm",
        )
        return z, len(steps)

    return _krylov(case, method)


def scipy_bicgstab(case: Case) -> Iterator[Timing]:
    def method(op: Any, d: Any) -> tuple[Any, int]:
        steps: list[None] = []
        z, _ = linalg.bicgstab(
            op, d, rtol=RTOL, maxiter=2000, callback=lambda _: steps.append(None)
        )
        return z, len(steps)

    return _krylov(case, method)


def pyamg_gmres(case: Case) -> Iterator[Timing]:
    def method(orthog: str, op: Any, d: Any) -> tuple[Any, int]:
        norms: list[float] = []
        limits = {"restart": case.restart, "maxiter": 50 if case.restart else LONGEST // 2}
        z, _ = pyamg.krylov.gmres(op, d, tol=RTOL, orthog=orthog, residuals=norms, **limits)
        return z, len(norms) - 1

    for orthog in ["mgs"] if case.K.shape[0] > 50_000 else ["mgs", "householder"]:
        yield from _krylov(case, partial(method, orthog), orthog)


def direct(case: Case) -> Iterator[Timing]:
    def set_up(ordering: str) -> Solve:
        solve = _superlu(case.K, ordering)
        return lambda d: (solve(d), 0)

    ordering = "METIS" if case.K.nnz > 6 * case.K.shape[0] else "MMD"
    yield measure(case, ordering, partial(set_up, ordering), 1)


def multigrid(case: Case) -> Iterator[Timing]:
    def set_up() -> Solve:
        hierarchy = pyamg.ruge_stuben_solver(scipy.sparse.csr_matrix(case.K))

        def solve(d: Any) -> tuple[Any, int]:
            norms: list[float] = []
            z = hierarchy.solve(d, tol=RTOL, accel="bicgstab", residuals=norms)
            return z, len(norms) - 1

        return solve

    yield measure(case, "Ruge-Stuben, BiCGStab", set_up, 1)
