"""`GPMRSolver` with its defaults on two-field problems, against PARDISO and a tuned PETSc."""

import math
import runpy
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpmr_cy import BlockOperator, GPMRSolver

from ..tables import heading, row
from . import pardiso, petsc
from .case import CORES, SPINNING, TWO_FIELD, Case, Solve, Timing, best, measure, norm
from .petsc_schur import Tuner

RTOL = 1e-8
_ROUNDS = 3
_MOST_FOR_PARDISO = 500_000  # unknowns; in 3-D its factors would then take many minutes
_LONGEST = 30  # seconds for PETSc, where there is no other peer's time to beat


class Contest:
    """The least times of each solver on one problem. After the peers' scans, all take turns."""

    def __init__(self, name: str, K: Any, m: int, solution: Callable[..., Any]):
        self.case = case = Case(name, K, m, factorised=True, rtol=RTOL)
        self._exact = solution(K, m)
        case.first, case.further = K @ self._exact, K @ solution(K, m, seed=2)
        self.ours: list[Timing] = []
        self.direct = pardiso.scan(case, once=True) if self._suits_pardiso else {}
        self.tuner = Tuner(case) if petsc.is_available() else None
        if self.tuner:
            self.tuner.scan(min((t.first for t in self.direct.values()), default=_LONGEST))
        self.theirs = (
            list(self.direct.values()),
            list(self.tuner.timings.values() if self.tuner else []),
        )

    @property
    def _suits_pardiso(self) -> bool:
        return pardiso.is_available() and self.case.K.shape[0] <= _MOST_FOR_PARDISO

    def _set_up(self) -> Solve:
        m = self.case.m
        solver = GPMRSolver(BlockOperator.from_matrix(self.case.K, m), rtol=RTOL)

        def solve(d: Any) -> tuple[Any, int]:
            result = solver.solve(d[:m], d[m:])
            if d is self.case.first:
                self.result = result
            return np.concatenate(tuple(result)), result.iterations

        return solve

    def play_round(self) -> None:
        """A peer that is far behind the other needs no better figure."""
        time.sleep(SPINNING)
        self.ours.append(measure(self.case, "defaults", self._set_up, CORES))
        firsts = [min((t.first for t in timings), default=math.inf) for timings in self.theirs]
        if firsts[0] < 2 * firsts[1]:
            setting = min(self.direct, key=lambda each: self.direct[each].first)
            time.sleep(SPINNING)
            self.theirs[0].extend(filter(None, [pardiso.timing_with(self.case, setting)]))
        if self.tuner and firsts[1] < 2 * firsts[0]:
            timings = self.tuner.timings
            for pick in {
                min(timings, key=lambda s: getattr(timings[s], k)) for k in ("first", "further")
            }:
                self.theirs[1].extend(filter(None, [self.tuner.measure(pick, 3 * firsts[1])]))

    @property
    def errors(self) -> list[float]:
        """Of each field. If a constant second field is a null vector, its mean does not count."""
        K, m = self.case.K, self.case.m
        x, y = np.split(self._exact, [m])
        dy = self.result.y - y
        is_floating = abs(K[:, m:] @ np.ones(len(y))).max() < 1e-12 * abs(K[:, m:]).max()
        return [norm(self.result.x - x) / norm(x), norm(dy - is_floating * dy.mean()) / norm(y)]


def _seconds(timing: Timing | None, which: str = "first") -> str:
    return f"{getattr(timing, which):.3g}" if timing else "-"


def compare(problems: dict[str, Callable[[], tuple[Any, int]]], solution: Any) -> None:
    columns = (
        "unknowns",
        "ours, s",
        "PARDISO, s",
        "PETSc, s",
        "ratio",
        "further: ours, s",
        "PETSc, s",
    )
    heading("Two-field problems", "problem", *columns, "ratio")
    ratios, details = [], []
    for name, assemble in problems.items():
        contest = Contest(name, *assemble(), solution)
        for _ in range(_ROUNDS):
            contest.play_round()
        ours, direct, tuned = best(contest.ours), *map(best, contest.theirs)
        fastest = min((timing.first for timing in (direct, tuned) if timing), default=math.nan)
        ratios.append(fastest / ours.first if ours else 1e-9)
        further = f"{tuned.further / ours.further:.2f}" if tuned and ours else ""
        firsts = *map(_seconds, (ours, direct, tuned)), f"{ratios[-1]:.2f}"
        row(
            name,
            len(contest.case.first),
            *firsts,
            *(_seconds(t, "further") for t in (ours, tuned)),
            further,
        )
        errors = ", ".join(f"{error:.0e}" for error in contest.errors)
        settings = (timing.setting if timing else "" for timing in (direct, tuned))
        strategy = contest.result.strategy.rpartition(",")[0]
        details.append((name, strategy, contest.result.iterations, errors, *settings))
    row("geometric mean", *[""] * 4, f"{statistics.geometric_mean(ratios):.2f}", *[""] * 3)
    columns = "what ran", "iterations", "errors of x, y", "PARDISO's best", "PETSc's best"
    heading("What each solver used", "problem", *columns)
    for cells in details:
        row(*cells)


def physics() -> None:
    if not (path := TWO_FIELD / "physics.py").exists():
        print(f"Skipped the two-field problems: there is no {path}.", file=sys.stderr)
        return
    module = runpy.run_path(str(path))
    compare(module["BENCHMARKS"], module["solution"])
