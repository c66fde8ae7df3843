"""Sequences of systems against PARDISO: new values, further solves, recycling and many columns."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver

from ..tables import heading, row
from . import pardiso
from .case import RTOL, SPINNING, Case, norm

_COLUMNS, _RUN, _ROUNDS = 32, 10, 5
_SLIGHT = 1e-5  # the most that is added to the diagonal
# Each with the measure of PARDISO that it is compared with: new values, a solve, or columns.
_MEASURES = {
    "`MatrixSolver`: a further solve after twenty others": 1,
    "`MatrixSolver`: 32 columns after those": 2,
    "`MatrixSolver`: up to 1e-5 added to the diagonal, and a solve": 0,
    "`MatrixSolver`: 5% more convection, and a solve": 0,
    "`GPMRSolver`: a further solve": 1,
    "`GPMRSolver`: solves 11 to 20 with `recycle=True`": 1,
    "`GPMRSolver`: solves 21 to 30 with `recycle=True`": 1,
    "`GPMRSolver`: 32 columns": 2,
    "`GPMRSolver`: 5% more convection, and a solve": 0,
}


def _timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    outcome = action()
    return time.perf_counter() - started, outcome


def _check(K: Any, Z: Any, D: Any) -> None:
    pairs = zip(np.atleast_2d((D - K @ Z).T), np.atleast_2d(D.T), strict=True)
    if not all(norm(r) <= 1.01 * RTOL * norm(d) for r, d in pairs):
        raise ArithmeticError("a solution misses the tolerance")


class _Sequence:
    """Unrelated right-hand sides, and the matrix with a slight change and with more convection."""

    def __init__(self, case: Case):
        self.case = case
        Z = np.random.default_rng(1).standard_normal((case.K.shape[0], _COLUMNS))
        self.D = np.asfortranarray(case.K @ Z)  # as PARDISO needs it
        self.columns = list(self.D.T)
        self.changed = replace(case, K=(case.K + 0.05 * (case.K - case.K.T)).tocsr())
        added = np.random.default_rng(2).uniform(0, _SLIGHT, case.K.shape[0])
        self.nearby = scipy.sparse.csr_array(case.K + scipy.sparse.diags_array(added))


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
    return [renewed, further, min(together, _COLUMNS * further)]


def _by_matrix(sequence: _Sequence) -> list[Any]:
    """The seconds and the iterations of each measure. Those of single solves are means of ten."""
    K, first = sequence.case.K, sequence.columns[0]
    solver = MatrixSolver(K, rtol=RTOL)

    def solved(d: Any, new: Any = None) -> tuple[float, int]:
        def solve() -> tuple[Any, int]:
            result = (solver if new is None else solver.replace(new)).solve(d)
            return result.z, result.iterations

        seconds, (z, iterations) = _timed(solve)
        _check(K if new is None else new, z, d)
        return seconds, iterations

    further = np.mean([solved(d) for d in sequence.columns[: 3 * _RUN]][-_RUN:], axis=0)
    changes = [solved(first, new) for new in (sequence.nearby, sequence.changed.K)]
    return [further, solved(sequence.D), *changes]


def _by_blocks(sequence: _Sequence) -> list[Any]:
    """Those of GPMR on the two halves of the mesh."""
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
    return [further, *recycled, together, renewed]


def compare(name: str, settings: Sequence[pardiso.Setting] = ()) -> None:
    """Each measure has the best of PARDISO's settings, which then takes turns with ours."""
    sequence = _Sequence(Case.generated(name))
    settings = settings or list(pardiso.scan(sequence.case, once=True, further=False))
    scanned = np.array([_pardiso(sequence, setting) for setting in settings])
    chosen = [settings[best] for best in scanned.argmin(axis=0)]
    theirs, ours = list(scanned), []
    for _ in range(_ROUNDS):
        time.sleep(SPINNING)
        seconds, iterations = zip(*_by_matrix(sequence), *_by_blocks(sequence), strict=True)
        ours.append(seconds)
        time.sleep(SPINNING)
        theirs += [_pardiso(sequence, setting) for setting in dict.fromkeys(chosen)]
    columns = "iterations", "ours, s", "PARDISO, s", "ratio", "PARDISO's best setting"
    heading(f"{name}, sequences", "measure", *columns)
    for (measure, k), count, own in zip(
        _MEASURES.items(), iterations, np.min(ours, 0), strict=True
    ):
        other = np.min(theirs, axis=0)[k]
        row(measure, f"{count:.0f}", f"{own:.3g}", f"{other:.3g}", f"{other / own:.2f}", chosen[k])


def sequences() -> None:
    for name in ("partitioned-2d", "partitioned-3d"):
        compare(name)
