"""`MatrixSolver` with its defaults on unstructured meshes and physical loads."""

import importlib.util
import runpy
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpmr_cy import AMS, MatrixSolver
from gpmr_cy._multigrid import Traits

from ..tables import heading, row
from . import pardiso, petsc
from .case import CORES, SHARED, SPINNING, Case, Solve, Timing, best, measure, norm
from .petsc_schur import Tuner, scales_of

RTOL = 1e-8
MESHES = SHARED.with_name("unstructured") / "meshes.py"
_CLOSE = (
    1.3  # times the best on the small mesh: a slower ordering falls further behind on the large
)
_SHORT = 5  # seconds, up to which both sides take a second turn
_PATIENCE = 2  # times our time, which PETSc's settings are given to beat


def _case(system: Any) -> Case:
    """PARDISO gets the matrix scaled, without which it fails on some in SI units."""
    first = sum(system.sizes[:-1]) or system.sizes[0]
    case = Case("", system.K, first, factorised=True, rtol=RTOL)
    case.first, case.scales = system.load, scales_of(system.K, first)
    return case


class Ours:
    def __init__(self, system: Any, by_ams: bool = False):
        self._system, self.case, self._by_ams = system, _case(system), by_ams

    def _set_up(self) -> Solve:
        system, solves = self._system, None
        if self._by_ams:
            solves = [AMS(system.gradient, system.vertices), None][: len(system.sizes)]
        solver = MatrixSolver(system.K, system.sizes, system.coordinates, solves, rtol=RTOL)

        def solve(d: Any) -> tuple[Any, int]:
            self.result = solver.solve(d)
            return self.result.z, self.result.iterations

        return solve

    def timing(self) -> Timing:
        time.sleep(SPINNING)
        return measure(self.case, "defaults", self._set_up, CORES, further=False)

    def error(self, exact: Any) -> float:
        """Of the worst field. One that is zero, as the multiplier of a gauge is, does not count."""
        ends, scales = np.cumsum(self._system.sizes)[:-1], self.case.scales
        fields = (np.split(z, ends) for z in (self.result.z, exact, exact / scales))
        least = RTOL * norm(exact / scales)
        return max(
            norm(z - x) / norm(x) for z, x, own in zip(*fields, strict=True) if norm(own) > least
        )


def _pardiso_settings(small: Case) -> Iterator[pardiso.Setting]:
    """The best with each ordering, and that with the other kind of schedule."""
    timings = pardiso.scan(small, once=True, further=False)
    ranked = sorted(timings, key=lambda setting: timings[setting].first)
    close = [one for one in ranked if timings[one].first < _CLOSE * timings[ranked[0]].first]
    leaders = {one.ordering: one for one in reversed(close)}
    usual = replace(ranked[0], ordering="parallel METIS", threads=CORES)
    yield from dict.fromkeys(
        [usual, replace(usual, two_level=not usual.two_level), *leaders.values()]
    )


def _tuned_petsc(system: Any, seconds: float) -> Timing | None:
    """A vector field is numbered by nodes for it, and comes with its rigid motions."""
    if not petsc.is_available() or len(system.sizes) < 2:
        return None
    m, order = sum(system.sizes[:-1]), np.arange(sum(system.sizes))
    traits = Traits(system.K[:m, :m], system.coordinates[:m], system.sizes[:-1])
    field, motions = traits.vector_field, None
    if field and field.components.min() >= 0 and m % field.width == 0:
        order[:m] = field.by_nodes(order[:m])
        motions = None if traits.rigid_motions is None else traits.rigid_motions[order[:m]]
    case = Case("", system.K[order][:, order], m, factorised=True, rtol=RTOL)
    case.first = case.further = system.load[order]
    (tuner := Tuner(case, motions)).scan(seconds)
    return best(tuner.timings.values())


def _compare(title: str, problems: dict[str, list[Callable[[], Any]]]) -> None:
    times = "ours, s", "PARDISO, s", "ratio", "PETSc, s"
    heading(title, "problem", "unknowns", *times, "iterations, small mesh", "large mesh", "error")
    ratios, details = [], []
    for name, makers in problems.items():
        small, large = (make() for make in makers)
        case, direct = _case(large), dict[pardiso.Setting, Timing]()
        for setting in _pardiso_settings(_case(small)):
            timing = pardiso.timing_with(case, setting, once=True, further=False)
            direct |= {setting: timing} if timing and timing.is_valid else {}
        setting, exact = min(direct, key=lambda one: direct[one].first), case.solution
        theirs = direct[setting].first
        for by_ams in (False, True)[: 1 + hasattr(large, "gradient")]:
            (coarse := Ours(small, by_ams)).timing()
            timings = [(ours := Ours(large, by_ams)).timing()]
            if theirs < _SHORT and (again := pardiso.timing_with(case, setting, True, False)):
                theirs = min(theirs, again.first)
                timings.append(ours.timing())
            seconds = timing.first if (timing := best(timings)) else np.inf
            tuned = None if by_ams else _tuned_petsc(large, min(theirs, _PATIENCE * seconds))
            ratios += [] if by_ams else [max(theirs / seconds, 1e-9)]
            label = f"{name}, with AMS" if by_ams else name
            figures = f"{seconds:.3g}", f"{theirs:.3g}", f"{theirs / seconds:.2f}"
            counts = coarse.result.iterations, ours.result.iterations
            peer = f"{tuned.first:.3g}" if tuned else "-"
            row(label, len(exact), *figures, peer, *counts, f"{ours.error(exact):.0e}")
            details.append((label, ours.result.strategy, setting, tuned.setting if tuned else ""))
    row(
        "geometric mean, without AMS",
        "",
        "",
        "",
        f"{statistics.geometric_mean(ratios):.2f}",
        *[""] * 4,
    )
    heading("What each solver used", "problem", "what ran", "PARDISO's best", "PETSc's best")
    for cells in details:
        row(*cells)


def _has_ngsolve() -> bool:
    if not (is_found := importlib.util.find_spec("ngsolve") is not None):
        print("Skipped the unstructured meshes: ngsolve is not installed.", file=sys.stderr)
    return is_found


def shared_module() -> dict[str, Any] | None:
    if not MESHES.exists():
        print(f"Skipped the unstructured meshes: there is no {MESHES}.", file=sys.stderr)
    return runpy.run_path(str(MESHES)) if MESHES.exists() and _has_ngsolve() else None


def _makers(sizes: dict[Any, tuple[int, int]]) -> dict[str, list[Callable[[], Any]]]:
    return {make.__name__: [partial(make, n) for n in pair] for make, pair in sizes.items()}


def meshes() -> None:
    if module := shared_module():
        _compare("Unstructured meshes", _makers(module["SIZES"]))


def further_meshes() -> None:
    if _has_ngsolve():
        from ..unseen import SIZES

        _compare("Further unstructured meshes", _makers(SIZES))
