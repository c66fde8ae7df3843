"""The experiments of the paper, with its tolerances and a solution of all ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._factors import WORST_CONDITION
from .._operators.block_operator import BlockOperator, setup_of
from .._operators.product import product
from .._partition.candidates import conditions
from .._solver.algorithms import BLOCK_GMRES, GMRES, GPMR, TRIMR, Algorithm
from .._solver.job import Job
from .._solver.options import Options
from .._solver.result import Result
from .._strategy import partition
from .table import format_table

OPTIONS = Options(rtol=1e-10, atol=1e-12, scale=False)
BASELINES = (GPMR, GMRES, BLOCK_GMRES)
_MOST_TRIMR_STEPS = 5000


def right_hand_side_of_ones(op: BlockOperator, bits: int | None = None) -> tuple[Any, Any]:
    """`(b, c)` for which the solution is all ones, to `bits` bits."""
    d, m = product(setup_of(op), np.ones(op.shape[0], np.int8), bits), op.block_sizes[0]
    return d[:m], d[m:]


def run_methods(
    op: BlockOperator, methods: Sequence[Algorithm] = BASELINES, options: Options = OPTIONS
) -> dict[str, Result]:
    b, c = right_hand_side_of_ones(op)
    return {one.name: Job(setup_of(op), one, options).solve(b, c).result for one in methods}


@dataclass(frozen=True)
class Comparison:
    name: str
    size: int
    nonzeros: int
    strategy: str
    results: dict[str, Result]

    @classmethod
    def of_operator(
        cls,
        name: str,
        op: BlockOperator,
        strategy: str,
        methods: Sequence[Algorithm],
        options: Options,
    ) -> "Comparison":
        nonzeros = op.assemble().count_nonzero()
        return cls(name, op.shape[0], nonzeros, strategy, run_methods(op, methods, options))

    @classmethod
    def of_matrix(
        cls, name: str, C: Any, methods: Sequence[Algorithm] = BASELINES, options: Options = OPTIONS
    ) -> "Comparison":
        """By the paper's plain bisection, or by the robust one where its blocks are singular."""
        split = partition(C, strategy="plain")
        if max(conditions(split)) > WORST_CONDITION:
            split = partition(C)
        return cls.of_operator(name, split.operator, split.strategy, methods, options)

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
    return {
        name: run_methods(op, options=replace(OPTIONS, precision=name))
        for name in ("double", "quad")
    }


def quasi_definite(A: Any) -> dict[str, Result]:
    """`[I A; A^T -I]`: GPMR in double, against TriMR in three precisions."""
    op = BlockOperator(A, A.T.conj(), mu=-1)
    curves = {"GPMR, double": run_methods(op, [GPMR])["GPMR"]}
    for precision in ("double", "quad", "octuple"):
        options = replace(OPTIONS, precision=precision, maxiter=_MOST_TRIMR_STEPS)
        curves[f"TriMR, {precision}"] = run_methods(op, [TRIMR], options)["TriMR"]
    return curves
