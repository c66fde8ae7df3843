"""The linear algebra of a whole interior-point loop, against PARDISO on the same systems."""

import contextlib
import math
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import scipy.sparse

from gpmr_cy import read_matrix

from ..benchmarks.linear_programs import Step, mehrotra_steps, solutions
from ..tables import heading, row
from . import pardiso
from .case import SHARED, SPINNING, Case, norm

RTOL = 1e-8
_ROUNDS = 3


def _seconds(steps: list[Step], loop: Callable[[], tuple[float, list[Any]]]) -> float:
    """Infinite unless every solution meets the tolerance."""
    time.sleep(SPINNING)
    seconds, found = loop()
    systems = [(K, d) for K, loads in steps for d in loads]
    pairs = zip(systems, found, strict=True)
    is_valid = all(norm(d - K @ z) <= 1.01 * RTOL * norm(d) for (K, d), z in pairs)
    return seconds if is_valid else math.inf


def _ours(steps: list[Step], fields: Any) -> tuple[float, list[Any]]:
    started = time.perf_counter()
    found = solutions(steps, RTOL, fields)
    return time.perf_counter() - started, found


def _pardiso(steps: list[Step], setting: pardiso.Setting) -> tuple[float, list[Any]]:
    """It analyses once, unless it matches: those scales and pairs depend on the values."""
    session, seconds, found = pardiso.Session(steps[0].K, setting, RTOL), 0.0, []
    for K, loads in steps:
        session.take(K)
        started = time.perf_counter()
        session.phase(12 if setting.matched or not found else 22, loads[0])
        found += [session.solve(d)[0] for d in loads]
        seconds += time.perf_counter() - started
    session.phase(-1, steps[0].loads[0])
    return seconds, found


def compare(name: str, A: Any) -> None:
    from pypardiso.pardiso_wrapper import PyPardisoError

    steps, theirs = mehrotra_steps(A), dict[pardiso.Setting, float]()
    first = Case(name, steps[0].K, A.shape[1], factorised=True, rtol=RTOL)
    for setting in pardiso.scan(first, once=True, further=False, keeps_all=True):
        with contextlib.suppress(PyPardisoError):
            theirs[setting] = _seconds(steps, partial(_pardiso, steps, setting))
    setting, ours = min(theirs, key=theirs.__getitem__), [math.inf, math.inf]
    for _ in range(_ROUNDS):
        for k, fields in enumerate((None, A.shape[::-1])):
            ours[k] = min(ours[k], _seconds(steps, partial(_ours, steps, fields)))
        theirs[setting] = min(theirs[setting], _seconds(steps, partial(_pardiso, steps, setting)))
    times = (f"{seconds:.3g}" for seconds in (*ours, theirs[setting]))
    ratios = (f"{theirs[setting] / seconds:.2f}" for seconds in ours)
    row(name, sum(A.shape), len(steps), *times, *ratios, setting)


def loops() -> None:
    if not (paths := sorted(SHARED.glob("lp_*.mtx.gz"))):
        print(f"Skipped the linear programs: there are none in {SHARED}.", file=sys.stderr)
        return
    columns = "ours, s", "with fields, s", "PARDISO, s", "ratio", "with fields", "its best setting"
    heading("Interior-point loops", "constraints", "unknowns", "steps", *columns)
    for path in paths:
        compare(path.name.removesuffix(".mtx.gz"), scipy.sparse.csr_array(read_matrix(path)))
