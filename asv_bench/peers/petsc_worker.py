"""Runs under the Python that has petsc4py, on any number of ranks, without gpmr_cy.

Usage: petsc_worker.py CASE.npz 'PETSC OPTIONS'. Prints one JSON object.
"""

import json
import signal
import sys
import time

import numpy as np
import petsc4py

petsc4py.init(sys.argv[2].split())
from petsc4py import PETSc  # noqa: E402

comm = PETSc.COMM_WORLD
case = np.load(sys.argv[1])
indptr, cut = case["indptr"], int(case["cut"])
size = len(indptr) - 1
start, stop = (0, size) if comm.size == 1 else ((0, cut), (cut, size))[comm.rank]
entries = slice(indptr[start], indptr[stop])
K = PETSc.Mat().createAIJ(
    ((stop - start, size),) * 2,
    csr=(
        (indptr[start : stop + 1] - indptr[start]).astype(PETSc.IntType),
        case["indices"][entries].astype(PETSc.IntType),
        case["data"][entries],
    ),
)
z, d = K.createVecs()
rows = np.arange(start, stop, dtype=PETSc.IntType)
is_first = case["is_first"][start:stop]
fields = [("x", PETSc.IS().createGeneral(rows[is_first]))]
fields.append(("y", PETSc.IS().createGeneral(rows[~is_first])))
fields[0][1].setBlockSize(int(case["components"]))
if "motions" in case and case["motions"].size:
    before, vectors = int(case["is_first"][:start].sum()), []
    for motion in case["motions"][before : before + is_first.sum()].T:
        vectors.append(PETSc.Vec().createWithArray(motion.copy(), (len(motion), None), comm=comm))
    fields[0][1].compose("nearnullspace", PETSc.NullSpace().create(vectors=vectors, comm=comm))
units = d.duplicate()  # of the rows, to judge the residual of the system before it was scaled
units.setArray(case["units"][start:stop])
residuals = []


def timed(ksp: PETSc.KSP, name: str) -> float:
    d.setArray(case[name][start:stop])
    comm.barrier()
    started = time.perf_counter()
    ksp.solve(d, z)
    comm.barrier()
    seconds = time.perf_counter() - started
    r = d.duplicate()
    K.mult(z, r)
    r.axpy(-1, d)
    residuals.append((r * units).norm() / (d * units).norm())
    return seconds


ksp = PETSc.KSP().create()
ksp.setOperators(K)
ksp.setFromOptions()
if ksp.getPC().getType() == "fieldsplit":
    ksp.getPC().setFieldSplitIS(*fields)
signal.setitimer(signal.ITIMER_REAL, float(case["seconds"]))  # which ends the process
first = timed(ksp, "first")
signal.setitimer(signal.ITIMER_REAL, 0)
further = min(timed(ksp, "further") for _ in range(int(case["repeats"])))
PETSc.Sys.Print(json.dumps([first, further, ksp.getIterationNumber(), max(residuals)]))
