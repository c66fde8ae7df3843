"""Runs under a Python that has petsc4py and gpmr_cy, on any number of ranks.

Usage: ranks_worker.py FOLDER auto|false. Each rank maps only its rows. Prints one JSON object.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pyamg  # noqa: F401 (as for the peer, no library is loaded on the clock)
from mpi4py import MPI
from petsc4py import PETSc

from gpmr_cy import MatrixSolver

comm = MPI.COMM_WORLD


def part(name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
    return np.array(np.load(f"{sys.argv[1]}/{name}.npy", mmap_mode="r")[start:stop])


start, stop, size = *part("starts", comm.rank, comm.rank + 2), part("starts")[-1]
indptr = part("indptr", start, stop + 1)
entries = (part(name, indptr[0], indptr[-1]) for name in ("indices", "data"))
rows = (
    (indptr - indptr[0]).astype(PETSc.IntType),
    next(entries).astype(PETSc.IntType),
    next(entries),
)
K = PETSc.Mat().createAIJ(((stop - start, size),) * 2, csr=rows)
del rows
labels, d = part("labels", start, stop), part("d", start, stop)

comm.barrier()
started = time.perf_counter()
result = MatrixSolver(K, labels, rtol=1e-8, gather=sys.argv[2] == "auto" and "auto").solve(d)
seconds = comm.allreduce(time.perf_counter() - started, MPI.MAX)
# The figure of `getrusage` can be that of the process that started this one.
kilobytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
peak = comm.allreduce(kilobytes / 1024, MPI.MAX)
np.save(f"{sys.argv[1]}/z{comm.rank}.npy", result.z)
if comm.rank == 0:
    print(json.dumps([seconds, result.iterations, peak, result.direct]))
