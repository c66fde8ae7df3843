"""One problem in the forms that the solvers want, and the timing of a solver on it."""

import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

from gpmr_cy import BlockOperator, gallery, partition, read_matrix

RTOL = 1e-10
SHARED = Path(
    os.environ.get("GPMR_CY_DATA", Path(__file__).resolve().parents[3] / "shared"), "matrices"
)
TWO_FIELD = SHARED.with_name("two-field")
SYSTEMS = SHARED.with_name("systems")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = sorted({1, CORES})
SPINNING = 0.3  # seconds, until the idle threads of either side's OpenMP have gone to sleep

Solve = Callable[[Any], tuple[Any, int]]
"""From a right-hand side to the solution and the iteration count."""


def norm(vector: Any) -> float:
    """Without BLAS, whose threads would go on spinning against the solver's."""
    return math.sqrt(np.square(abs(vector)).sum())


@dataclass
class Case:
    """`K z = d` for two right-hand sides; the first block has `m` unknowns."""

    name: str
    K: Any
    m: int
    factorised: bool
    restart: int | None = None
    rtol: float = RTOL
    scales: Any = None
    """Of the rows and the columns, for a direct solver."""
    solution: Any = None
    """The latest that has met the tolerance, for the first right-hand side."""

    def __post_init__(self) -> None:
        self.K.sort_indices()
        self.best_settings: list[tuple[str, int]] = []
        solutions = np.random.default_rng(0).standard_normal((2, self.K.shape[0]))
        self.first, self.further = (self.K @ z for z in solutions)

    @classmethod
    def of(cls, name: str, op: BlockOperator, restart: int | None = None) -> "Case":
        return cls(name, op.assemble(), op.block_sizes[0], op.M is not None, restart)

    @classmethod
    def generated(cls, name: str, restart: int | None = None) -> "Case":
        label = name if restart is None else f"{name}, restart={restart}"
        return cls.of(label, gallery.problem(name).operator, restart)

    @classmethod
    def from_collection(cls, name: str) -> "Case":
        first = np.loadtxt(SHARED / "splits" / f"{name}.txt") == 1
        return cls.of(name, partition(read_matrix(SHARED / f"{name}.mtx.gz"), first=first).operator)

    @classmethod
    def from_stored(cls, path: Path) -> "Case":
        """A whole matrix, to 1e-8, with its own right-hand side if it has one."""
        stored = np.load(path)
        K = scipy.sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]))
        K.eliminate_zeros()  # PARDISO would take them for entries
        case = cls(path.stem, K, K.shape[0], factorised=True, rtol=1e-8)
        if "rhs" in stored:
            case.first = stored["rhs"].ravel()
        return case

    def blocks(self) -> tuple[Any, Any, Any, Any]:
        """`A, B, M, N`."""
        K, m = self.K, self.m
        return K[:m, m:], K[m:, :m], K[:m, :m], K[m:, m:]

    def residual(self, z: Any, d: Any) -> float:
        return norm(d - self.K @ z) / norm(d)


@dataclass
class Timing:
    setting: str
    first: float
    """Seconds for the set-up and one solve."""
    further: float
    """Seconds for a solve with a new right-hand side."""
    iterations: int
    residual: float
    """The larger true relative residual of the two."""
    rtol: float = RTOL

    @property
    def is_valid(self) -> bool:
        return self.residual <= self.rtol * 1.01


def repeats(seconds: float) -> int:
    """How often to repeat something that took this long. The least time counts."""
    return 1 if seconds > 3 else min(20, max(3, math.ceil(0.2 / seconds)))


def measure(
    case: Case,
    setting: str,
    set_up: Callable[[], Solve],
    threads: int,
    release: Callable[[], object] = lambda: None,
    further: bool = True,
    once: bool = False,
) -> Timing:
    """`release` frees what a set-up holds, and is not timed. `once` is for callers that repeat."""
    with threadpool_limits(threads, user_api="blas"):
        firsts, furthers, iterations = [], [], 0
        while not firsts or (not once and len(firsts) < repeats(firsts[0])):
            if firsts:
                release()
            started = time.perf_counter()
            solve = set_up()
            z, _ = solve(case.first)
            firsts.append(time.perf_counter() - started)
        residual = case.residual(z, case.first)
        case.solution = z if residual <= case.rtol else case.solution
        while further and (not furthers or len(furthers) < repeats(furthers[0])):
            time.sleep(0.03)  # lets the idle threads of an earlier pool go to sleep
            started = time.perf_counter()
            z, iterations = solve(case.further)
            furthers.append(time.perf_counter() - started)
        release()
    residual = max(residual, case.residual(z, case.further) if further else 0)
    return Timing(
        setting, min(firsts), min(furthers, default=math.nan), iterations, residual, case.rtol
    )


def best(timings: Iterable[Timing]) -> Timing | None:
    """The least first and further times, each from any setting that reached the tolerance."""
    valid = [timing for timing in timings if timing.is_valid]
    if not valid:
        return None
    first = min(valid, key=lambda timing: timing.first)
    further = min(valid, key=lambda timing: timing.further)
    setting = further.setting if first is further else f"{first.setting} / {further.setting}"
    return replace(further, setting=setting, first=first.first)
