"""`operator-large` on PETSc matrices, by GPMR and by PETSc's GMRES. Run it under `mpiexec`."""

from functools import partial
from typing import Any

import numpy as np
import timing  # beside this script: the checkout on the path would hide the built package
from mpi4py import MPI
from petsc4py import PETSc

from gpmr_cy import BlockOperator, GPMRSolver, gallery

world = MPI.COMM_WORLD
least_time = partial(timing.least_time, wait=world.barrier)


class Counting(MPI.Intracomm):
    reductions = 0

    def Allreduce(self, *arguments: Any) -> None:
        Counting.reductions += 1
        super().Allreduce(*arguments)


def own_rows(size: int) -> np.ndarray:
    return np.array_split(np.arange(size), world.size)[world.rank]


def distributed(matrix: Any) -> PETSc.Mat:
    local = matrix[own_rows(matrix.shape[0])].sorted_indices()
    sizes = [(len(own_rows(size)), size) for size in matrix.shape]
    return PETSc.Mat().createAIJ(sizes, csr=(local.indptr, local.indices, local.data))


def report(name: str, iterations: int, residual: float, seconds: float, *rest: object) -> None:
    cells = (
        f"{name}, {world.size} rank{'s' * (world.size > 1)}",
        iterations,
        f"{residual:.1e}",
        f"{seconds:.2f}",
        *rest,
    )
    PETSc.Sys.Print("| " + " | ".join(map(str, cells)) + " |")


problem = gallery.problem("operator-large")
m, n = problem.operator.block_sizes
op = BlockOperator(
    distributed(problem.operator.A), distributed(problem.operator.B), comm=Counting(world)
)
b, c = problem.b[own_rows(m)], problem.c[own_rows(n)]
seconds, result = least_time(lambda: GPMRSolver(op, rtol=1e-10, threads=1).solve(b, c))
relative, each = (
    result.residual_norm / result.residual_history[0],
    Counting.reductions / 3 / result.iterations,
)
report(
    "GPMR", result.iterations, relative, seconds, f"{result.basis_bytes / 1e6:.0f}", f"{each:.2f}"
)

# PETSc gets the grid's natural order, in which the ranks exchange the least.
order = np.argsort(np.argsort(np.indices((700, 700)).sum(axis=0).ravel() % 2, kind="stable"))
K = distributed(problem.operator.assemble()[order][:, order])
z, d = K.createVecs()
d.setArray(np.r_[problem.b, problem.c][order][own_rows(m + n)])
ksp = PETSc.KSP().create()
ksp.setOperators(K)
ksp.setType("gmres")
ksp.setGMRESRestart(300)
ksp.getPC().setType("none")
ksp.setTolerances(rtol=1e-10)
seconds, _ = least_time(lambda: ksp.solve(d, z))
iterations, megabytes = (
    ksp.getIterationNumber(),
    8e-6 * d.getLocalSize() * (ksp.getIterationNumber() + 1),
)
report("PETSc GMRES", iterations, (d - K * z).norm() / d.norm(), seconds, f"{megabytes:.0f}", "")

if world.size > 1:
    sums, totals = np.zeros((2, 200))
    seconds, _ = least_time(lambda: [world.Allreduce(sums, totals) for _ in range(1000)])
    PETSc.Sys.Print(f"\nOne reduction of 200 doubles takes {1e3 * seconds:.1f} microseconds.")
