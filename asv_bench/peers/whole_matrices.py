"""`gpmr(C, d)` against PARDISO, both from the bare matrix."""

import math
import statistics
import sys
import time

from gpmr_cy import gallery, gpmr

from ..tables import heading, row
from . import pardiso
from .case import CORES, SPINNING, SYSTEMS, TWO_FIELD, Case, Solve, Timing, measure

_LEAST_UNKNOWNS = 5000
_ROUNDS = 5


def _ours(case: Case) -> Timing:
    def set_up() -> Solve:
        return lambda d: (gpmr(case.K, d, rtol=case.rtol)[0], 0)

    return measure(case, "defaults", set_up, CORES, further=False)


def _compare(case: Case) -> float | None:
    """PARDISO's best setting is found first. Then the two take turns, and the least times count."""
    if not (timings := pardiso.scan(case, further=False)):
        row(case.name, case.K.shape[0], "", "", "", "no setting reached the tolerance")
        return None
    setting = min(timings, key=lambda each: timings[each].first)
    ours, theirs = math.inf, timings[setting].first
    for _ in range(_ROUNDS):
        time.sleep(SPINNING)
        timing = _ours(case)
        ours = min(ours, timing.first if timing.is_valid else math.inf)
        time.sleep(SPINNING)
        if again := pardiso.timing_with(case, setting, further=False):
            theirs = min(theirs, again.first)
    row(case.name, case.K.shape[0], f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.2f}", setting)
    return theirs / ours


def _heading(title: str) -> None:
    heading(title, "matrix", "unknowns", "gpmr, s", "PARDISO, s", "ratio", "its best setting")


def meshes() -> None:
    _heading("From the bare matrix: meshes")
    for grid, dim in ((700, 2), (54, 3)):
        K = gallery.convection_diffusion(grid, dim)
        _compare(Case(f"{dim}-D, {grid} a side", K, K.shape[0], factorised=True))


def real_systems() -> None:
    if not (paths := [*sorted(TWO_FIELD.glob("*.npz")), *sorted(SYSTEMS.glob("*.npz"))]):
        print(f"Skipped the real systems: there are none in {TWO_FIELD}.", file=sys.stderr)
        return
    _heading("From the bare matrix: real systems")
    cases = map(Case.from_stored, paths)
    ratios = [_compare(case) for case in cases if case.K.shape[0] >= _LEAST_UNKNOWNS]
    mean = statistics.geometric_mean([ratio or 1e-9 for ratio in ratios if ratio is not None])
    row("geometric mean", "", "", "", f"{mean:.2f}", "")
