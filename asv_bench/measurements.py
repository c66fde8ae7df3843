"""Print the figures of docs/performance.md that need no other solver, as Markdown tables."""

import argparse
import subprocess
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import gpmr_cy
from gpmr_cy import BlockOperator, GMRESSolver, GPMRSolver, gallery, read_matrix
from gpmr_cy._machine import usable_threads
from gpmr_cy.backends import CpuBackend, Precision, Request

from .adapting import adapting, growth, inexact
from .factorising import block, stopping, weak_diagonal
from .peers import petsc
from .peers.case import RTOL, SHARED
from .precision import mixed, multiprecision, wide_lu, without_expansions
from .recycling import many_columns, new_values, recycling
from .runaway import shapes
from .solving import timed_solve
from .tables import heading, row
from .timing import least_time


def bandwidth() -> None:
    """The yardstick is OpenBLAS reading 1.6 GB on all cores."""
    x, y = np.ones((2, 10**8))
    reading = 2 * x.nbytes / least_time(lambda: x @ y, 5)[0]
    backend, n, k = CpuBackend(Request(Precision(53), usable_threads())), 10**6, 64
    basis, rng = backend.basis(n), np.random.default_rng(0)
    for j in range(k):
        basis[j][:] = rng.standard_normal(n)
        backend.extend([basis])
    heading("Memory bandwidth", "kernel", "GB/s", "share", "ms a vector")
    row("OpenBLAS dot product", f"{reading / 1e9:.1f}", "100%", "")
    for s in (1, 8):
        times = []
        for _ in range(5):
            basis.truncate(k)
            for j in range(s):
                basis[k + j][:] = rng.standard_normal(n) / n**0.5
            times.append(least_time(lambda s=s: backend.extend_by_block([basis], s), 1)[0])
        rate = 8 * n * (2 * k + 5 * s) / min(times)  # two reads of the basis, five passes over Z
        share, each = f"{rate / reading:.0%}", f"{1e3 * min(times) / s:.0f}"
        row(f"orthogonalise {s} against {k}", f"{rate / 1e9:.1f}", share, each)


def peak_scalars(problem: gallery.Problem, **options: Any) -> tuple[float, Any]:
    tracemalloc.start()
    result = timed_solve(problem, 1, **options)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 8, result


def scaling() -> None:
    columns = "iterations", "ms an iteration", "ns an iteration and unknown", "peak MB"
    heading("Growth with size", "unknowns", *columns, "peak / ((iterations + 8)(m + n))")
    for N in (350, 700, 1400, 2237):
        problem = gallery.red_black(N)
        peak, result = peak_scalars(problem)
        each = timed_solve(problem, 1 if N > 1000 else 3)[0] / result.iterations
        times = f"{1e3 * each:.1f}", f"{1e9 * each / N**2:.1f}"
        share = peak / (result.iterations + 8) / N**2
        row(N**2, result.iterations, *times, f"{8e-6 * peak:.0f}", f"{share:.2f}")


def interface() -> None:
    heading("The interface", "problem", "coordinates", "basis memory", "s", "s without it")
    for name in ("partitioned-2d", "partitioned-3d"):
        problem = gallery.problem(name)
        problem.operator.factorize()
        (seconds, result), (without, _) = (
            timed_solve(problem),
            timed_solve(problem, 1, interface=False),
        )
        share = result.basis_bytes / (8 * problem.operator.shape[0] * (result.iterations + 1))
        row(name, sum(result.interface), f"{share:.2%}", f"{seconds:.3f}", f"{without:.2f}")


def shifts() -> None:
    problem = gallery.problem("operator-large")
    op, pairs = problem.operator, [(1 + s, 1 + s) for s in np.geomspace(1e-4, 1e-1, 20)]
    together, results = least_time(
        lambda: GPMRSolver(op, rtol=RTOL).solve_shifts(problem.b, problem.c, pairs), 2
    )
    solvers = [GPMRSolver(op.replace(lam=lam, mu=mu), rtol=RTOL) for lam, mu in pairs]
    apart, _ = least_time(lambda: [s.solve(problem.b, problem.c).converged for s in solvers], 1)
    assert all(result.converged for result in results)
    heading("Twenty shifts", "iterations", "solve_shifts, s", "20 solves, s", "ratio")
    counts = f"{results[-1].iterations} to {results[0].iterations}"
    row(counts, f"{together:.2f}", f"{apart:.1f}", f"{apart / together:.1f}")


def deflation() -> None:
    def matrix(name: str) -> Any:
        return read_matrix(SHARED / f"{name}.mtx.gz")

    if not SHARED.exists():
        return print(f"\nSkipped deflation: there are no matrices in {SHARED}.")
    systems = {"1033 saddle point": BlockOperator(matrix("well1033"), matrix("illc1033").T, mu=0)}
    for name in ("lp_czprob", "lp_d6cube", "lp_e226", "lp_osa_07"):
        systems[name] = BlockOperator(A := matrix(name), A.T, mu=-1)
    runs = {
        "GPMR": (GPMRSolver, {}),
        "GMRES(30)": (GMRESSolver, {"restart": 30}),
        "GPMR(30)": (GPMRSolver, {"restart": 30}),
        **{f"keep={j}": (GPMRSolver, {"restart": 30, "keep": j}) for j in (10, 20, 22)},
        "recycle=20": (GPMRSolver, {"restart": 10, "recycle": 20}),
    }
    heading("Deflated restarts", "system", *runs)
    for name, op in systems.items():
        b, c = np.split(op @ np.ones(op.shape[0]), op.block_sizes[:1])
        with warnings.catch_warnings(action="ignore", category=gpmr_cy.ConvergenceWarning):
            results = [
                S(op, rtol=RTOL, atol=1e-12, maxiter=14_000, scale=False, **o).solve(b, c)
                for S, o in runs.values()
            ]
        row(
            name,
            *(
                r.iterations
                if r.converged
                else f"fails ({r.residual_norm / r.residual_history[0]:.0e})"
                for r in results
            ),
        )


def units() -> None:
    """The two settings take turns, so that both meet the same noise of the machine."""
    heading("The cost of scaling", "problem", "iterations", "ms", "ms with scale=False", "ratio")
    for name in gallery.NAMES[:7]:
        problem = gallery.problem(name)
        problem.operator.factorize()
        rounds = [
            [timed_solve(problem, 1, scale=s, adapt=False) for s in ("auto", False)]
            for _ in range(15)
        ]
        times = np.array([[seconds for seconds, _ in pair] for pair in rounds])
        ratio, counts = np.median(times[:, 0] / times[:, 1]), {r.iterations for _, r in rounds[0]}
        least = (f"{1e3 * seconds:.1f}" for seconds in times.min(axis=0))
        row(name, " and ".join(map(str, counts)), *least, f"{ratio:.2f}")


def mpi() -> None:
    python = Path(__file__).resolve().parents[1] / ".venv-petsc/bin/python"
    if not python.exists():
        return print("\nSkipped MPI: run `make test-petsc` first, to build for PETSc's Python.")
    columns = "iterations", "residual", "s", "basis MB a rank", "reductions an iteration"
    heading("Two ranks, PETSc matrices", "solver", *columns)
    for ranks in (1, 2):
        script = Path(__file__).with_name("on_ranks.py")
        command = ["/usr/bin/mpiexec", "-n", str(ranks), python, script]
        subprocess.run(command, env=petsc.environment(), check=True, timeout=600)


def main() -> None:
    sections = bandwidth, scaling, interface, shifts, deflation, inexact
    others = growth, adapting, units, block, weak_diagonal, stopping, shapes
    sequences = new_values, recycling, many_columns
    precisions = multiprecision, without_expansions, wide_lu, mixed
    everything = *sections, *precisions, *others, *sequences, mpi
    by_name = {section.__name__: section for section in everything}
    parser = argparse.ArgumentParser(prog="python -m asv_bench.measurements", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(by_name)} (default: all)")
    names = parser.parse_args().names or by_name
    if unknown := set(names) - set(by_name):
        parser.error(f"unknown measurement {min(unknown)}")
    for name in names:
        by_name[name]()


if __name__ == "__main__":
    main()
