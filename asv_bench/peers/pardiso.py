"""Intel's PARDISO, through `pypardiso`, over the settings that matter."""

import importlib.util
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .case import THREADS, Case, Solve, Timing, measure, norm

_ORDERINGS = {"parallel METIS": 3, "METIS": 2, "minimum degree": 0}
_MODES = {"unsymmetric": 11, "symmetric pattern": 1, "symmetric": -2, "definite": 2}
_REFINEMENTS = 20
_HOPELESS = 1.4  # times the best so far: such an ordering is not tried with further settings
_LONG = 1  # seconds, from which one thread cannot be the fastest


def is_available() -> bool:
    return importlib.util.find_spec("pypardiso") is not None


@dataclass(frozen=True)
class Setting:
    mode: str
    ordering: str
    matched: bool
    two_level: bool
    threads: int

    def __str__(self) -> str:
        extras = ["matching"] * self.matched + ["two-level"] * self.two_level
        return ", ".join([self.mode, self.ordering, *extras, f"{self.threads} thr."])

    def parameters(self) -> dict[int, int]:
        """`iparm`, from one as in Intel's manual. Refinement is left to the caller."""
        is_symmetric = self.mode in ("symmetric", "definite")
        return {
            1: 1,  # no defaults
            2: _ORDERINGS[self.ordering],
            10: 8 if is_symmetric else 13,  # the usual perturbation of tiny pivots
            11: self.matched,  # scaling
            13: self.matched,
            21: 1,  # Bunch-Kaufman pivots
            24: self.two_level,
        }


def _modes(K: Any) -> list[str]:
    if abs(K - K.T).max() > 1e-15 * abs(K).max():
        return ["symmetric pattern", "unsymmetric"]
    return ["definite", "symmetric"] if K.diagonal().min() > 0 else ["symmetric"]


def _in_mode(K: Any, mode: str) -> Any:
    """The matrix as PARDISO wants it. This is not timed."""
    if mode == "unsymmetric":
        return K
    identity = scipy.sparse.eye_array(K.shape[0])
    if mode == "symmetric pattern":
        return _with_zeros(K, abs(K.T) + identity)
    return _with_zeros(scipy.sparse.triu(K), identity)


def _with_zeros(matrix: Any, pattern: Any) -> Any:
    given, extra = matrix.tocoo(), pattern.tocoo()
    where = np.r_[given.row, extra.row], np.r_[given.col, extra.col]
    return scipy.sparse.csr_array((np.r_[given.data, 0 * extra.data], where), matrix.shape)


class Session:
    """One pattern, in one setting."""

    def __init__(self, K: Any, setting: Setting, rtol: float, scales: Any = None):
        from pypardiso.pardiso_wrapper import PyPardisoSolver

        self._setting, self._rtol, self._scales = setting, rtol, scales
        self._solver = PyPardisoSolver(mtype=_MODES[setting.mode])
        self._solver.libmkl.MKL_Set_Num_Threads(setting.threads)
        for number, value in setting.parameters().items():
            self._solver.set_iparm(number, value)
        self.take(K)

    def take(self, K: Any) -> None:
        """The values for the phases to come."""
        D = None if self._scales is None else scipy.sparse.dia_array((self._scales, 0), K.shape)
        scaled = K if D is None else scipy.sparse.csr_array(D @ K @ D).sorted_indices()
        self._K, self._matrix = K, _in_mode(scaled, self._setting.mode)

    def phase(self, number: int, rhs: Any) -> Any:
        self._solver.set_phase(number)
        # The public calls copy and compare the matrix.
        return self._solver._call_pardiso(self._matrix, rhs)

    def _substituted(self, d: Any) -> Any:
        scales = self._scales
        return self.phase(33, d) if scales is None else scales * self.phase(33, scales * d)

    def solve(self, d: Any) -> tuple[Any, int]:
        """With the refinements that it took."""
        z = self._substituted(d)
        for refinements in range(_REFINEMENTS):
            if not norm(r := d - self._K @ z) > self._rtol * norm(d):
                return z, refinements
            z += self._substituted(r)
        return z, _REFINEMENTS


def timing_with(
    case: Case, setting: Setting, once: bool = False, further: bool = True
) -> Timing | None:
    from pypardiso.pardiso_wrapper import PyPardisoError

    session = Session(case.K, setting, case.rtol, case.scales)

    def set_up() -> Solve:
        session.phase(11, case.first)
        session.phase(22, case.first)
        return session.solve

    try:
        release = partial(session.phase, -1, case.first)
        return measure(case, str(setting), set_up, setting.threads, release, further, once)
    except PyPardisoError:
        return None


def scan(
    case: Case, once: bool = False, further: bool = True, keeps_all: bool = False
) -> dict[Setting, Timing]:
    """Those that reach the tolerance. The iterations are the refinements that it took.

    A slow ordering is not tried with other threads, unless it `keeps_all` for a longer sequence.
    """
    timings: dict[Setting, Timing] = {}
    hopeless: set[str] = set()
    for mode in [] if np.iscomplexobj(case.K) else _modes(case.K):
        matchings = (False, True) if mode in ("unsymmetric", "symmetric") else (False,)
        for matched, ordering in itertools.product(matchings, _ORDERINGS):
            for two_level, threads in [(False, THREADS[-1]), (True, THREADS[-1]), (False, 1)]:
                setting = Setting(mode, ordering, matched, two_level, threads)
                if (
                    ordering in hopeless
                    or (timing := timing_with(case, setting, once, further)) is None
                ):
                    break
                if not timing.is_valid:
                    break
                timings[setting] = timing
                behind = timing.first / min(other.first for other in timings.values())
                is_plain = not (two_level or matched or threads < THREADS[-1])
                if is_plain and behind > _HOPELESS and timing.first > _LONG:
                    hopeless.add(ordering)
                if (behind > _HOPELESS and not keeps_all) or (two_level and timing.first > _LONG):
                    break
    return timings


def direct(case: Case) -> Iterator[Timing]:
    """Phases 11, 22 and 33."""
    yield from scan(case).values()
