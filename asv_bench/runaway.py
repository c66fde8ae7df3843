"""How time and memory grow on graphs that are not meshes."""

import multiprocessing
import warnings

import numpy as np

from gpmr_cy import BlockOperator, GPMRSolver, gpmr

from .factorising import longest_deafness, memory_meter
from .shapes import SHAPES
from .tables import heading, row

_SIZES = 30_000, 300_000
_ROUNDS = 3


def _solve(name: str, size: int, front: str) -> tuple[float, float, float, float]:
    """In a fresh process: the seconds, the megabytes by which its peak memory grew, the longest
    wait for a signal, and the true relative residual."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    K = SHAPES[name](size, rng)
    d, found = K @ rng.standard_normal(K.shape[0]), []
    first = size if K.shape[0] > size + 2 else K.shape[0] // 2

    def work() -> None:
        if front == "gpmr":
            found.append(gpmr(K, d, rtol=1e-8)[0])
        else:
            found.append(GPMRSolver(BlockOperator.from_matrix(K, first), rtol=1e-8) @ d)

    growth = memory_meter()
    seconds, wait = longest_deafness(work)
    peak = growth() / 1e6
    return seconds, peak, wait, float(np.linalg.norm(d - K @ found[0]) / np.linalg.norm(d))


def shapes() -> None:
    """Time and memory are the least of their rounds, and the others the largest."""
    columns = "s", "at ten times", "peak MB", "at ten times", "longest wait, s", "residual"
    heading("Hubs, dense rows and floating parts", "shape", "front", *columns)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in SHAPES:
            for front in ("gpmr", "GPMRSolver"):
                runs = np.array(
                    [
                        [pool.apply(_solve, (name, size, front)) for size in _SIZES]
                        for _ in range(_ROUNDS)
                    ]
                )
                (seconds, peaks), (wait, residual) = runs.min(0).T[:2], runs.max((0, 1))[2:]
                figures = *(f"{s:.2f}" for s in seconds), *(f"{p:.0f}" for p in peaks)
                row(
                    name.replace("_", " "), f"`{front}`", *figures, f"{wait:.2f}", f"{residual:.0e}"
                )
