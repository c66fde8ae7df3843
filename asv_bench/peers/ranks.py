"""`MatrixSolver` on PETSc's matrices, with no options but for gathering.

It runs under the Python that `make test-petsc` sets up, or the one in `RANKS_PYTHON`.
"""

import json
import os
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import norm as matrix_norm

from gpmr_cy import MatrixSolver

from ..tables import heading, row
from . import petsc, unstructured
from .case import Case, norm
from .coupled import RTOL, TWO_FIELD
from .petsc_schur import Setting, Tuner

PYTHON = os.environ.get("RANKS_PYTHON", str(Path(__file__).parents[2] / ".venv-petsc/bin/python"))
_TURNS = 8
_USUAL = [Setting(name, "Jacobi") for name in ("hypre, one-way sweeps", "hypre, not aggressive")]


class System(NamedTuple):
    name: str
    K: Any
    labels: Any
    d: Any
    exact: Any


class Run(NamedTuple):
    seconds: float
    iterations: int
    megabytes: float
    """The peak of the largest rank."""
    is_direct: bool
    error: float


def _error(system: System, z: Any) -> float:
    """The largest of any field, but for a constant that the matrix does not see."""
    errors = []
    for label in np.unique(system.labels):
        own = system.labels == label
        error = (z - system.exact)[own]
        if norm(system.K @ (1.0 * own)) < 1e-10 * matrix_norm(system.K[:, own]):
            error -= error.mean()
        errors.append(abs(error).max() / abs(system.exact[own]).max())
    return float(max(errors))


def _run(system: System, starts: list[int], gathers: bool, *flags: str) -> Run:
    """The `flags` are for the launcher."""
    K, ranks = system.K, len(starts) - 1
    arrays = {"indptr": K.indptr, "indices": K.indices, "data": K.data, "starts": starts}
    environment = petsc.environment(max(1, (os.cpu_count() or 1) // (1 if gathers else ranks)))
    with tempfile.TemporaryDirectory() as folder:
        for name, array in (arrays | {"labels": system.labels, "d": system.d}).items():
            np.save(Path(folder, name), array)
        launcher = ["/usr/bin/mpiexec", "-n", str(ranks), "--oversubscribe", *flags] * (ranks > 1)
        worker = Path(__file__).with_name("ranks_worker.py")
        command = *launcher, PYTHON, "-P", worker, folder, "auto" if gathers else "false"
        environment["OPENBLAS_NUM_THREADS"] = "1"
        figures = json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
        z = np.concatenate([np.load(Path(folder, f"z{rank}.npy")) for rank in range(ranks)])
    assert norm(system.d - K @ z) <= 1.01 * RTOL * norm(system.d)
    return Run(*figures, _error(system, z))


def _structured(*names: str) -> Iterator[tuple[System, int]]:
    """With the size of the first field."""
    if not ((path := TWO_FIELD / "physics.py").exists() and Path(PYTHON).exists()):
        print(f"Skipped the ranks: they need {path} and {PYTHON}.", file=sys.stderr)
        return
    module = runpy.run_path(str(path))
    for name in names or module["BENCHMARKS"]:
        K, m = module["BENCHMARKS"][name]()
        exact, labels = module["solution"](K, m), (np.arange(K.shape[0]) >= m).astype(int)
        yield System(name, scipy.sparse.csr_array(K), labels, K @ exact, exact), m


def _unstructured() -> Iterator[System]:
    """On the small meshes, against the factors of the whole matrix."""
    module = unstructured.shared_module() if Path(PYTHON).exists() else None
    for make, sizes in module["SIZES"].items() if module else ():
        if make.__name__ != "magnetostatics":
            own = make(sizes[0])
            K, labels = scipy.sparse.csr_array(own.K), np.repeat(range(len(own.sizes)), own.sizes)
            exact = MatrixSolver(K, solves=["lu"], rtol=1e-9).solve(own.load).z
            yield System(make.__name__, K, labels, own.load, exact)


def problems() -> None:
    """The rows are dealt out in order, so each rank begins with a run of one field."""
    columns = (f"{ranks} rank{'s' * (ranks > 1)}" for ranks in range(1, 5))
    title = "Iterations without gathering (D: it ended with whole factors), and the largest errors"
    heading(title, "problem", *columns, "error", "error, gathered")
    for source in ((system for system, _ in _structured()), _unstructured()):
        for system in source:
            cuts = [np.linspace(0, len(system.d), n + 2).astype(int).tolist() for n in range(4)]
            spread, by_default = ([_run(system, cut, own) for cut in cuts] for own in (False, True))
            counts = (f"{run.iterations}{' D' * run.is_direct}" for run in spread)
            errors = (f"{max(run.error for run in runs):.0e}" for runs in (spread, by_default))
            row(system.name, *counts, *errors)


def speed() -> None:
    """Both get the tuner's bisection of the mesh, and take turns."""
    columns = "ranks", "gathering", "ours, s", "PETSc, s", "ratio", "iterations"
    title = "Against a tuned fieldsplit on the same ranks"
    heading(title, "problem", *columns, "our peak a rank, MB", "PETSc's best")
    for system, m in _structured("stokes-3d", "staggered-3d"):
        case = Case(system.name, system.K, m, factorised=True, rtol=RTOL)
        case.first = case.further = system.d
        (tuner := Tuner(case)).scan(30)
        ranked = sorted(tuner.timings, key=lambda setting: tuner.timings[setting].first)
        for ranks in (1, 2):
            order, starts = tuner.layout(ranks)
            (K := system.K[order][:, order]).sort_indices()
            own = System(system.name, K, system.labels[order], system.d[order], system.exact[order])
            # One timing of each is too noisy to tell the best.
            settings = {setting._replace(ranks=ranks) for setting in [*ranked[:2], *_USUAL]}
            ways = {"by default": (True,), "off": (False,)}
            if ranks > 1:
                ways["by default, with `--bind-to none`"] = True, "--bind-to", "none"
            theirs, ours = [], {name: [] for name in ways}
            for _ in range(_TURNS):
                theirs += filter(None, (tuner.measure(setting, 60) for setting in settings))
                for name, runs in ours.items():
                    runs.append(_run(own, starts, *ways[name]))
            peer = min(theirs, key=lambda timing: timing.first)
            for gathers, run in zip(ways, map(min, ours.values()), strict=True):
                figures = (f"{x:.2f}" for x in (run.seconds, peer.first, peer.first / run.seconds))
                steps = f"{run.iterations}, {peer.iterations}"
                row(
                    system.name,
                    ranks,
                    gathers,
                    *figures,
                    steps,
                    f"{run.megabytes:.0f}",
                    peer.setting,
                )
