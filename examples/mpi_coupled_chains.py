"""Two coupled chains of unknowns, spread over the ranks: `mpiexec -n 2 python THIS_FILE`."""

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator

from gpmr_cy import BlockOperator, GPMRSolver

comm = MPI.COMM_WORLD
rows = 100_000 // comm.size  # of each block, on this rank


def neighbour_sum(weight: float, shift: int) -> LinearOperator:
    """`weight * (v + roll(v, shift))` on the whole periodic chain, from this rank's rows."""

    def product(v: np.ndarray) -> np.ndarray:
        rolled, edge = np.roll(v, shift), 0 if shift > 0 else -1
        to, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        rolled[edge] = comm.sendrecv(rolled[edge], to, source=source)
        return weight * (v + rolled)

    return LinearOperator((rows, rows), product, dtype=float)


op = BlockOperator(neighbour_sum(0.45, 1), neighbour_sum(0.5, -1), comm=comm)
b, c = np.random.default_rng(comm.rank).standard_normal((2, rows))
result = GPMRSolver(op, rtol=1e-10).solve(b, c)
if comm.rank == 0:
    print(result)
