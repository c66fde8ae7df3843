"""Time and memory for each unknown, on meshes of over ten times the usual size."""

import multiprocessing
import pickle
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from gpmr_cy import MatrixSolver

from ..tables import heading, row
from .unstructured import RTOL, shared_module

_CELLS = {"stokes": (12, 28), "biot": (13, 32)}


def _kilobytes(name: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name))


def _solved(path: Path) -> tuple[int, int, float, float]:
    """Unknowns, iterations, the lesser time of two solves, and the bytes that the first took."""
    system, times, peaks = pickle.loads(path.read_bytes()), [], []
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak, on Linux
    before = _kilobytes("VmRSS")
    for _ in range(2):
        started = time.perf_counter()
        result = MatrixSolver(system.K, system.sizes, system.coordinates, rtol=RTOL).solve(
            system.load
        )
        times.append(time.perf_counter() - started)
        peaks.append(_kilobytes("VmHWM"))
    assert result.converged
    return len(system.load), result.iterations, min(times), 1024 * (peaks[0] - before)


def report(name: str, path: Path) -> None:
    """In a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        size, iterations, seconds, memory = pool.submit(_solved, path).result()
    row(
        name,
        size,
        iterations,
        f"{seconds:.3g}",
        f"{1e6 * seconds / size:.1f}",
        f"{memory / size:.0f}",
    )


def growth() -> None:
    if not (module := shared_module()):
        return
    heading("Growth", "problem", "unknowns", "iterations", "s", "µs an unknown", "bytes an unknown")
    with tempfile.TemporaryDirectory() as folder:
        for name, sizes in _CELLS.items():
            for cells in sizes:
                (path := Path(folder, "system")).write_bytes(pickle.dumps(module[name](cells)))
                report(name, path)
