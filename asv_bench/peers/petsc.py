"""PETSc's GMRES, in a subprocess under the system Python, over its settings."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .case import RTOL, Case, Timing

PYTHON = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
_MOST_SECONDS = 60  # a setting that takes longer is far from the best
_LU = {
    "LU": "-{0}pc_type lu",
    "LU (AMD)": "-{0}pc_type lu -{0}pc_factor_mat_ordering_type amd",
    "UMFPACK": "-{0}pc_type lu -{0}pc_factor_mat_solver_type umfpack",
    "MUMPS": "-{0}pc_type lu -{0}pc_factor_mat_solver_type mumps -{0}mat_mumps_icntl_20 0",
}


def environment(threads: int = 1) -> dict[str, str]:
    """Debian keeps petsc4py under PETSC_DIR, and its Open MPI refuses root unless told."""
    env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    installed = sorted(Path("/usr/lib/petscdir").glob("petsc*/*-real"))
    if installed and "PETSC_DIR" not in env:
        env["PETSC_DIR"] = str(installed[-1])
        env["PYTHONPATH"] = str(installed[-1] / "lib/python3/dist-packages")
    env.update(OMP_NUM_THREADS=str(threads), OPENBLAS_NUM_THREADS=str(threads))
    env.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    return env


@functools.cache
def is_available() -> bool:
    if not Path(PYTHON).exists():
        return False
    probe = subprocess.run(
        [PYTHON, "-c", "import petsc4py"], env=environment(), capture_output=True
    )
    return probe.returncode == 0


def _run(case: Case, setting: str, options: str, ranks: int, threads: int = 1) -> Iterator[Timing]:
    common = f"petsc -ksp_type gmres -ksp_gmres_restart {case.restart or 300} -ksp_pc_side right"
    launcher = ["timeout", str(_MOST_SECONDS)] + ["/usr/bin/mpiexec", "-n", str(ranks)] * (
        ranks > 1
    )
    with tempfile.TemporaryDirectory() as folder:
        path, K = Path(folder, "case.npz"), case.K
        repeats = 20 if K.shape[0] < 50_000 else 1 if case.factorised and K.shape[0] > 10**5 else 3
        vectors = {"first": case.first, "further": case.further, "repeats": repeats}
        np.savez(path, indptr=K.indptr, indices=K.indices, data=K.data, m=case.m, **vectors)
        worker = Path(__file__).with_name("petsc_worker.py")
        done = subprocess.run(
            [*launcher, PYTHON, "-P", worker, path, f"{common} -ksp_rtol {RTOL} {options}"],
            env=environment(threads),
            capture_output=True,
            text=True,
        )
    if done.returncode:
        print(f"PETSc failed or timed out with {setting}:\n{done.stderr[-500:]}", file=sys.stderr)
    else:
        yield Timing(setting, *json.loads(done.stdout.splitlines()[-1]))


def gmres(case: Case, ranks: int) -> Iterator[Timing]:
    for threads in (1, 2) if ranks == 1 else (1,):
        yield from _run(case, f"{threads} thr.", "-pc_type none", ranks, threads)


def fieldsplit(case: Case, kind: str, ranks: int) -> Iterator[Timing]:
    """Only MUMPS can factorise a block that is spread over two ranks."""
    for name, lu in _LU.items():
        if ranks == 1 or name == "MUMPS":
            prefixes = ("fieldsplit_x_", "fieldsplit_y_")
            solves = " ".join(f"-{p}ksp_type preonly {lu.format(p)}" for p in prefixes)
            options = f"-pc_type fieldsplit -pc_fieldsplit_type {kind} {solves}"
            yield from _run(case, name, options, ranks)
            if ranks == 1 and name in ("UMFPACK", "MUMPS") and case.K.nnz > 6 * case.K.shape[0]:
                yield from _run(case, f"{name}, 2 thr.", options, 1, threads=2)


def block_jacobi(case: Case) -> Iterator[Timing]:
    """The additive method by another route, which runs both block solves at once."""
    for name, lu in _LU.items():
        yield from _run(case, name, f"-rank_per_block -pc_type bjacobi {lu.format('sub_')}", 2)
