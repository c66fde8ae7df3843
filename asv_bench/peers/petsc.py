"""PETSc's GMRES, in a subprocess under the system Python, over its settings."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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


def arrays_of(K: Any, is_first: Any, cut: int, **others: Any) -> dict[str, Any]:
    """For the worker. The second rank gets the rows from `cut` on."""
    plain = {"components": 1, "units": np.ones(K.shape[0]), "seconds": _MOST_SECONDS}
    matrix = {"indptr": K.indptr, "indices": K.indices, "data": K.data}
    return plain | matrix | {"is_first": is_first, "cut": cut} | others


def timing_of(
    arrays: dict[str, Any], setting: str, options: str, ranks: int, threads: int = 1
) -> Timing | None:
    """None if PETSc fails, or if its first solve takes longer than the `seconds` of `arrays`."""
    launcher = ["/usr/bin/mpiexec", "-n", str(ranks)] * (ranks > 1)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "case.npz"), **arrays)
        worker = Path(__file__).with_name("petsc_worker.py")
        done = subprocess.run(
            [*launcher, PYTHON, "-P", worker, path, f"petsc -ksp_pc_side right {options}"],
            env=environment(threads),
            capture_output=True,
            text=True,
        )
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "ERROR" in line or "Error" in line]
        print(
            f"PETSc, {setting}: {' '.join(errors[-2:]) or 'stopped as too slow'}", file=sys.stderr
        )
        return None
    return Timing(setting, *json.loads(done.stdout.splitlines()[-1]))


def _run(case: Case, setting: str, options: str, ranks: int, threads: int = 1) -> Iterator[Timing]:
    size = case.K.shape[0]
    repeats = 20 if size < 50_000 else 1 if case.factorised and size > 10**5 else 3
    arrays = arrays_of(
        case.K,
        np.arange(size) < case.m,
        case.m if "bjacobi" in options else size // 2,
        first=case.first,
        further=case.further,
        repeats=repeats,
    )
    common = f"-ksp_type gmres -ksp_gmres_restart {case.restart or 300} -ksp_rtol {RTOL}"
    if timing := timing_of(arrays, setting, f"{common} {options}", ranks, threads):
        yield timing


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
        yield from _run(case, name, f"-pc_type bjacobi {lu.format('sub_')}", 2)
