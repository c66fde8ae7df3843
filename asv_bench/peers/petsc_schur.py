"""PETSc's flexible GMRES with an upper Schur fieldsplit, tuned to one two-field problem.

It gets the system scaled symmetrically, the number of components of the first field, and for two
ranks a bisection of the whole mesh. None of that is timed.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpmr_cy._factors.balanced import Balanced
from gpmr_cy._multigrid import Traits
from gpmr_cy._partition.bisection import bisect

from . import petsc
from .case import Case, Timing

_HYPRE = (
    "-{0}pc_type hypre -{0}pc_hypre_boomeramg_coarsen_type HMIS "
    "-{0}pc_hypre_boomeramg_interp_type ext+i -{0}pc_hypre_boomeramg_P_max 4 "
)
_FORWARD_AND_BACK = (
    "-{0}pc_hypre_boomeramg_relax_type_down l1-Gauss-Seidel -{0}pc_hypre_boomeramg_no_CF "
    "-{0}pc_hypre_boomeramg_relax_type_up backward-l1-Gauss-Seidel "
)
_AGGRESSIVE = "-{0}pc_hypre_boomeramg_agg_nl 1 "
_SOLVES = {
    "hypre": _HYPRE + _AGGRESSIVE,
    "hypre, one-way sweeps": _HYPRE + _AGGRESSIVE + _FORWARD_AND_BACK,
    "hypre, not aggressive": _HYPRE + _FORWARD_AND_BACK,
    "GAMG": "-{0}pc_type gamg",
    "SOR": "-{0}pc_type sor",
    "Jacobi": "-{0}pc_type jacobi",
    "LSC": "-{0}pc_type lsc -{0}pc_lsc_scale_diag -{0}lsc_ksp_type preonly "
    + (_HYPRE + _FORWARD_AND_BACK).format("{0}lsc_"),
    "CHOLMOD": "-{0}pc_type cholesky -{0}pc_factor_mat_solver_type cholmod",
    "UMFPACK": "-{0}pc_type lu -{0}pc_factor_mat_solver_type umfpack",
}
_SERIAL = "CHOLMOD", "UMFPACK"
_BEHIND = 1.5  # times the best first solve so far, at which a setting is stopped


class Setting(NamedTuple):
    first: str
    second: str
    approximation: str = "selfp"
    """PETSc's names: `N - B inv(D) A`, with "a11" just `N`, and "self" for the commutator."""
    ranks: int = 2

    def __str__(self) -> str:
        of = "N" if self.approximation == "a11" else "S"
        return f"{self.first}; {self.second} on {of}; {self.ranks} rank{'s' * (self.ranks > 1)}"


def scales_of(K: Any, m: int) -> Any:
    """With which the first `m` unknowns and the Schur complement have about a unit diagonal."""
    diagonal = abs(K.diagonal())
    diagonal[m:] += abs(K[m:, :m].multiply(K[:m, m:].T)) @ (1 / diagonal[:m])
    return diagonal**-0.5


class Tuner:
    def __init__(self, case: Case, motions: Any = None):
        """With the rigid motions of the first field, as columns."""
        K, m = case.K, case.m
        self.case, self.timings = case, dict[Setting, Timing]()
        self._scales = scales_of(K, m)
        self._motions = np.zeros((m, 0))
        if motions is not None:
            self._motions = np.linalg.qr(motions / self._scales[:m, np.newaxis])[0]
        first = Traits(K[:m, :m])
        self._is_mass, self._is_symmetric = first.is_mass_like, first.drift < 1e-9
        self._components = int(first.components[:6].max()) + 1
        half = bisect(Balanced(K).graph.unweighted())
        copies = first.repetition
        node = copies.members.shape[1] if copies and copies.is_interleaved else self._components
        half[:m] = np.repeat(half[:m:node], node)  # as in a mesh, a node has one owner
        self._orders = {1: np.arange(len(half)), 2: np.argsort(half, kind="stable")}
        self._cut = int(np.count_nonzero(~half))
        self._arrays: dict[int, dict[str, Any]] = {}

    def layout(self, ranks: int) -> tuple[Any, list[int]]:
        """The order of the unknowns, and where each rank's begin and end."""
        return self._orders[ranks], [0, *[self._cut] * (ranks - 1), self.case.K.shape[0]]

    def _arrays_for(self, ranks: int) -> dict[str, Any]:
        if ranks not in self._arrays:
            case, order = self.case, self._orders[ranks]
            scaling = scipy.sparse.dia_array((self._scales, 0), case.K.shape)
            (
                K := scipy.sparse.csr_array(scaling @ case.K @ scaling)[order][:, order]
            ).sort_indices()
            self._arrays[ranks] = petsc.arrays_of(
                K,
                order < case.m,
                self._cut,
                components=self._components,
                units=1 / self._scales[order],
                first=(self._scales * case.first)[order],
                further=(self._scales * case.further)[order],
                motions=self._motions[order[order < case.m]],
                repeats=1,
            )
        return self._arrays[ranks]

    def measure(self, setting: Setting, seconds: float) -> Timing | None:
        """If the true residual falls short, once more with a tolerance that makes up for it."""
        rtol, arrays = self.case.rtol, self._arrays_for(setting.ranks) | {"seconds": seconds}
        solves = " ".join(
            f"-{prefix}ksp_type preonly {_SOLVES[name].format(prefix)}"
            for prefix, name in zip(("fieldsplit_x_", "fieldsplit_y_"), setting[:2], strict=True)
        )
        for _ in range(2):
            options = (
                f"-ksp_type fgmres -ksp_gmres_restart 200 -ksp_rtol {rtol} -pc_type fieldsplit "
                "-pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type upper "
                f"-pc_fieldsplit_schur_precondition {setting.approximation} {solves}"
            )
            if not (timing := petsc.timing_of(arrays, str(setting), options, setting.ranks)):
                return None
            if (timing := replace(timing, rtol=self.case.rtol)).is_valid:
                return timing
            rtol *= 0.7 * self.case.rtol / timing.residual
        return None

    def scan(self, seconds: float) -> None:
        """One choice at a time, from the usual setting. `seconds` is a time that is known to be
        within reach of some peer."""

        def best_of(settings: list[Setting]) -> Setting:
            for setting in (setting for setting in settings if setting not in self.timings):
                fastest = min([seconds, *(timing.first for timing in self.timings.values())])
                if timing := self.measure(setting, _BEHIND * fastest):
                    self.timings[setting] = timing
            return min(self.timings, key=lambda s: self.timings[s].first, default=settings[0])

        usual = "SOR" if self._is_mass else "hypre"
        starts = [Setting(usual, "Jacobi"), Setting(usual, "hypre, not aggressive")]
        if self.case.K[self.case.m :, self.case.m :].nnz:
            starts.append(Setting(usual, "hypre", "a11"))
        elif not self._is_mass:
            starts.append(Setting(usual, "LSC", "self"))
        best = best_of(starts)
        others = (
            ["Jacobi"] if self._is_mass else [name for name in _SOLVES if "," in name] + ["GAMG"]
        )
        best = best_of([best._replace(first=name) for name in others])
        direct = _SERIAL[not self._is_symmetric]
        second = best.second if best.second == "Jacobi" and self.timings else "UMFPACK"
        serial, matrix = best._replace(ranks=1), "a11" if best.approximation == "a11" else "selfp"
        best_of([serial, serial._replace(first=direct, second=second, approximation=matrix)])
