"""The measurements of a factorisation alone."""

import multiprocessing
import re
import signal
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from gpmr_cy import BlockOperator, GPMRSolver, gallery, gpmr, partition

from .tables import heading, row
from .timing import least_time

_GRID = 47  # a side, for about 100,000 unknowns
_ROUNDS = 9


def _one_block(symmetric: bool) -> BlockOperator:
    """With a single further unknown, which is coupled to nothing."""
    M = gallery.convection_diffusion(_GRID, 3)
    A = scipy.sparse.csr_array((M.shape[0], 1))
    return BlockOperator(A, A.T, (M + M.T) / 2 if symmetric else M)


def _kibibytes(name: str) -> int:
    return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def memory_meter() -> Callable[[], int]:
    """A function that tells by how many bytes the peak memory has grown since this call."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = _kibibytes("VmRSS")
    return lambda: 1024 * (_kibibytes("VmHWM") - before)


def _factorize(symmetric: bool, threads: int) -> tuple[float, int, float]:
    """In a fresh process: the seconds, the growth of its peak memory, and those of a solve."""
    op = _one_block(symmetric)
    growth, started = memory_meter(), time.perf_counter()
    op.factorize(threads=threads)
    seconds, peak = time.perf_counter() - started, growth()
    solve = partial(GPMRSolver(op, threads=threads).solve, np.ones(op.block_sizes[0]), [0])
    return seconds, peak, least_time(solve)[0]


def block() -> None:
    """The settings take turns. Each figure is the least of its rounds, but the ratio, to the first
    setting in the same round, is the median."""
    settings = [(symmetric, threads) for symmetric in (False, True) for threads in (1, 2)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rounds = [[pool.apply(_factorize, each) for each in settings] for _ in range(_ROUNDS)]
    columns = "threads", "factorising, s", "ratio", "peak MB", "a solve, s"
    heading("One 3-D block", "block", *columns)
    times = np.array(rounds)[:, :, 0]
    figures = zip(settings, np.min(rounds, 0), np.median(times[:, :1] / times, 0), strict=True)
    for (symmetric, threads), (seconds, peak, solve), ratio in figures:
        kind = "symmetric" if symmetric else "unsymmetric"
        row(kind, threads, f"{seconds:.2f}", f"{ratio:.2f}", f"{peak / 1e6:.0f}", f"{solve:.3f}")


def _shifted_laplacian(grid: int, shift: float) -> Any:
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(grid, grid))
    return (scipy.sparse.kronsum(line, line) - shift * scipy.sparse.eye_array(grid**2)).tocsc()


def weak_diagonal() -> None:
    columns = "shift", "partition, s", "spsolve, s", "times as long"
    heading("A weak diagonal", "grid", *columns)
    for grid, shift in ((140, 3.999), (140, 2), (400, 3.999)):
        C = _shifted_laplacian(grid, shift)
        ours = least_time(partial(partition, C))[0]
        theirs = least_time(partial(spsolve, C, np.ones(grid**2)))[0]
        row(grid, shift, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}")


def longest_deafness(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds that it takes, and the most that pass without Python handling a signal."""
    heard = [time.perf_counter()]
    before = signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    heard.append(time.perf_counter())
    return heard[-1] - heard[0], float(np.diff(heard).max())


def stopping() -> None:
    heading("Stopping", "matrix", "unknowns", "gpmr, s", "longest wait for Ctrl-C, s")
    for grid, dim in ((76, 3), (2000, 2)):
        C = gallery.convection_diffusion(grid, dim)
        times = longest_deafness(partial(gpmr, C, np.ones(grid**dim)))
        row(f"{dim}-D, {grid} a side", grid**dim, *(f"{each:.2f}" for each in times))
