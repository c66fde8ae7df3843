"""Sequences of systems against PARDISO: new values, further solves, recycling and many columns."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpmr_cy import BlockOperator, GPMRSolver

from ..tables import heading, row
from . import pardiso
from .case import RTOL, SPINNING, Case, norm

_COLUMNS, _RUN, _ROUNDS = 32, 10, 5
_MEASURES = (
    "new values and a solve",
    "a further solve",
    "the same with `recycle=True`, solves 11 to 20",
    "and solves 21 to 30",
    "32 columns",
)


def _timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    outcome = action()
    return time.perf_counter() - started, outcome


def _check(K: Any, Z: Any, D: Any) -> None:
    pairs = zip(np.atleast_2d((D - K @ Z).T), np.atleast_2d(D.T), strict=True)
    if not all(norm(r) <= 1.01 * RTOL * norm(d) for r, d in pairs):
        raise ArithmeticError("a solution misses the tolerance")


class _Sequence:
    """Unrelated right-hand sides, and the matrix with more convection."""

    def __init__(self, case: Case):
        self.case = case
        Z = np.random.default_rng(1).standard_normal((case.K.shape[0], _COLUMNS))
        self.D = np.asfortranarray(case.K @ Z)  # as PARDISO needs it
        self.columns = list(self.D.T)
        self.changed = replace(case, K=(case.K + 0.05 * (case.K - case.K.T)).tocsr())


def _pardiso(sequence: _Sequence, setting: pardiso.Setting) -> list[float]:
    """Its residuals are checked outside the timing, and need no refinement here."""
    case, changed, D = sequence.case, sequence.changed, sequence.D
    session, d = pardiso.Session(case.K, setting, RTOL), sequence.columns[0]
    for phase in (11, 22):
        session.phase(phase, d)
    singles = [_timed(lambda d=d: session.phase(33, d)) for d in sequence.columns[:_RUN]]
    further = float(np.mean([seconds for seconds, _ in singles]))
    together, Z = _timed(lambda: session.phase(33, D))
    _check(case.K, Z, D)
    session.take(changed.K)
    renewed, (_, z) = _timed(lambda: (session.phase(22, d), session.phase(33, d)))
    _check(changed.K, z, d)
    session.phase(-1, d)
    return [renewed, further, further, further, min(together, _COLUMNS * further)]


def _ours(sequence: _Sequence) -> tuple[list[float], list[float]]:
    """The seconds and the iterations. Those of single solves are means of ten."""
    case, changed, m = sequence.case, sequence.changed, sequence.case.m
    op, blocks = BlockOperator(*case.blocks()), dict(zip("ABMN", changed.blocks(), strict=True))

    def solved(solver: Callable[[], GPMRSolver], d: Any, K: Any = case.K) -> tuple[float, int]:
        seconds, result = _timed(lambda: solver().solve(d[:m], d[m:]))
        _check(K, np.concatenate(tuple(result)), d)
        return seconds, result.iterations

    def singles(columns: Sequence[Any], **options: Any) -> Any:
        solver = GPMRSolver(op, rtol=RTOL, **options)
        return np.mean([solved(lambda: solver, d) for d in columns], axis=0)

    early, later, late = (sequence.columns[k * _RUN :][:_RUN] for k in range(3))
    singles(early[:1])
    further = singles(late)
    together = solved(lambda: GPMRSolver(op, rtol=RTOL), sequence.D)
    renewed = solved(lambda: GPMRSolver(op.replace(**blocks), rtol=RTOL), early[0], changed.K)
    singles(early, recycle=True)
    recycled = [singles(columns, recycle=True) for columns in (later, late)]
    seconds, iterations = zip(renewed, further, *recycled, together, strict=True)
    return list(seconds), list(iterations)


def compare(name: str, settings: Sequence[pardiso.Setting] = ()) -> None:
    """Each measure has the best of PARDISO's settings, which then takes turns with GPMR."""
    sequence = _Sequence(Case.generated(name))
    settings = settings or list(pardiso.scan(sequence.case, once=True))
    scanned = np.array([_pardiso(sequence, setting) for setting in settings])
    chosen = [settings[best] for best in scanned.argmin(axis=0)]
    theirs, ours = list(scanned), []
    for _ in range(_ROUNDS):
        time.sleep(SPINNING)
        seconds, iterations = _ours(sequence)
        ours.append(seconds)
        time.sleep(SPINNING)
        theirs += [_pardiso(sequence, setting) for setting in dict.fromkeys(chosen)]
    columns = "iterations", "GPMR, s", "PARDISO, s", "ratio", "PARDISO's best setting"
    heading(f"{name}, sequences", "measure", *columns)
    figures = iterations, np.min(ours, axis=0), np.min(theirs, axis=0), chosen
    for measure, count, own, other, setting in zip(_MEASURES, *figures, strict=True):
        row(measure, f"{count:.0f}", f"{own:.3g}", f"{other:.3g}", f"{other / own:.2f}", setting)


def sequences() -> None:
    for name in ("partitioned-2d", "partitioned-3d"):
        compare(name)
