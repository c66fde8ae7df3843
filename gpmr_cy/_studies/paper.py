"""The experiments of the paper, with its tolerances and a solution of all ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._operators.block_operator import BlockOperator
from .._operators.workspace import Workspace, open_workspace
from .._partition import partition
from .._partition.repair import WORST_CONDITION
from .._partition.search import conditions
from .._solver.result import Result
from .._solver.solver import Solver
from .._solver.solvers import BlockGMRESSolver, GMRESSolver, GPMRSolver, TriMRSolver
from .table import format_table

TOLERANCES: dict[str, Any] = {"rtol": 1e-10, "atol": 1e-12}
_BASELINES: tuple[type[Solver], ...] = (GPMRSolver, GMRESSolver, BlockGMRESSolver)
_MOST_TRIMR_STEPS = 5000


def right_hand_side_of_ones(op: BlockOperator, bits: int | None = None) -> tuple[Any, Any]:
    """`(b, c)` for which the solution is all ones, to `bits` bits."""

    def multiply(workspace: Workspace) -> tuple[Any, Any]:
        system = op._bind(workspace.backend, on_interface=False)
        ones = system.guess(workspace.vectors["x0"], workspace.vectors["y0"], "a product")
        b, c = map(workspace.backend.export, system.multiply(ones))
        return b, c

    x, y = (np.ones(size, np.int8) for size in op.block_sizes)
    return open_workspace(op, multiply, {"x0": x, "y0": y}, {"bits": bits})


def run_methods(
    op: BlockOperator, solvers: tuple[type[Solver], ...] = _BASELINES, **options: Any
) -> dict[str, Result]:
    b, c = right_hand_side_of_ones(op)
    return {S._name: S(op, **TOLERANCES | options)._solve(b, c)[0] for S in solvers}


@dataclass(frozen=True)
class Comparison:
    name: str
    size: int
    nonzeros: int
    strategy: str
    results: dict[str, Result]

    @classmethod
    def of_operator(
        cls, name: str, op: BlockOperator, strategy: str, **options: Any
    ) -> "Comparison":
        nonzeros = op.assemble().count_nonzero()
        return cls(name, op.shape[0], nonzeros, strategy, run_methods(op, **options))

    @classmethod
    def of_matrix(cls, name: str, C: Any, **options: Any) -> "Comparison":
        """By the paper's plain bisection, or by the robust one where its blocks are singular."""
        split = partition(C, strategy="plain")
        if max(conditions(split)) > WORST_CONDITION:
            split = partition(C)
        return cls.of_operator(name, split.operator, split.strategy, **options)

    def cells(self) -> list[object]:
        gmres, gpmr = self.results["GMRES"], self.results["GPMR"]
        counts = [r.iterations if r.converged else f">{r.iterations}" for r in (gmres, gpmr)]
        gain = (
            gain_text(gmres.iterations, gpmr.iterations)
            if gmres.converged and gpmr.converged
            else "-"
        )
        return [self.name, self.size, self.nonzeros, *counts, gain]


HEADER = ["matrix", "size", "nonzeros", "GMRES", "GPMR", "gain"]


def gain_text(gmres: int, gpmr: int) -> str:
    return f"{1 - gpmr / gmres:.0%}" if gmres else "-"


def comparison_table(comparisons: list[Comparison]) -> str:
    notes = [
        f"{c.name}: the plain bisection has singular blocks, so this split is {c.strategy}."
        for c in comparisons
        if c.strategy != "plain"
    ]
    return "\n".join([format_table(HEADER, [c.cells() for c in comparisons]), *notes])


def saddle_point(well: Any, illc: Any) -> dict[str, dict[str, Result]]:
    """`[I well; illc^T 0]` in double and in quad."""
    op = BlockOperator(well, illc.T, mu=0)
    return {precision: run_methods(op, precision=precision) for precision in ("double", "quad")}


def quasi_definite(A: Any) -> dict[str, Result]:
    """`[I A; A^T -I]`: GPMR in double, against TriMR in three precisions."""
    op = BlockOperator(A, A.T.conj(), mu=-1)
    curves = {"GPMR, double": run_methods(op, (GPMRSolver,))["GPMR"]}
    for precision in ("double", "quad", "octuple"):
        results = run_methods(op, (TriMRSolver,), precision=precision, maxiter=_MOST_TRIMR_STEPS)
        curves[f"TriMR, {precision}"] = results["TriMR"]
    return curves
