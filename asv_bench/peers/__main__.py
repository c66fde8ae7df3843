"""Print the comparison with other solvers, as Markdown tables."""

import argparse
import re
import statistics
import sys
from collections.abc import Callable, Iterable
from functools import partial

from ..tables import heading, row
from . import (
    coupled,
    gradients,
    growth,
    interior_point,
    pardiso,
    petsc,
    python_solvers,
    ranks,
    sequences,
    small,
    unstructured,
    whole_matrices,
)
from .case import SHARED, Case, Timing, best

Solvers = dict[str, Callable[[Case], Iterable[Timing]]]
GENERATED = {
    "partitioned-2d": ("partitioned-2d", None),
    "partitioned-3d": ("partitioned-3d", None),
    "operator-large": ("operator-large", None),
    "operator-large-30": ("operator-large", 30),
    "operator-small": ("operator-small", None),
}


def solvers_for(case: Case) -> Solvers:
    solvers: Solvers = {"GPMR": python_solvers.gpmr}
    for count, where in ((1, "1 process"), (2, "2 ranks")) if petsc.is_available() else ():
        if not case.factorised:
            solvers[f"PETSc GMRES, {where}"] = partial(petsc.gmres, ranks=count)
        for kind in ("additive", "multiplicative") if case.factorised else ():
            solvers[f"PETSc {kind}, {where}"] = partial(petsc.fieldsplit, kind=kind, ranks=count)
    if case.factorised and petsc.is_available():
        solvers["PETSc block Jacobi, 2 ranks"] = petsc.block_jacobi
    solvers["SciPy GMRES"] = python_solvers.scipy_gmres
    solvers["PyAMG GMRES"] = python_solvers.pyamg_gmres
    if case.restart is None:
        solvers["SciPy BiCGStab"] = python_solvers.scipy_bicgstab
        if pardiso.is_available():
            solvers["PARDISO"] = pardiso.direct
        solvers["SuperLU, whole matrix"] = python_solvers.direct
        solvers["PyAMG multigrid"] = python_solvers.multigrid
    return solvers


def compare(case: Case, only: str) -> None:
    columns = "iterations", "residual", "first solve, s", "ratio", "further solve, s", "ratio"
    heading(case.name, "solver", *columns, "best setting (first / further)")
    ours = None
    for name, solver in solvers_for(case).items():
        if name != "GPMR" and not re.search(only, name, re.IGNORECASE):
            continue
        timing = best(solver(case))
        ours = ours or timing
        if timing is None or ours is None:
            row(name, "no setting finished", *[""] * 6)
            continue
        row(
            name,
            timing.iterations,
            f"{timing.residual:.1e}",
            f"{timing.first:.3g}",
            f"{timing.first / ours.first:.2f}",
            f"{timing.further:.3g}",
            f"{timing.further / ours.further:.2f}",
            timing.setting,
        )


def compare_collection() -> None:
    if not (SHARED / "reference.tsv").exists():
        print(f"Skipped the collection: there are no matrices in {SHARED}.", file=sys.stderr)
        return
    columns = "GPMR iterations", "GMRES iterations", "GPMR, ms", "SciPy GMRES, ms", "ratio"
    heading("SuiteSparse matrices, a further solve", "matrix", *columns)
    ratios = []
    for line in (SHARED / "reference.tsv").read_text().splitlines()[1:]:
        case = Case.from_collection(line.split()[0])
        ours, theirs = best(python_solvers.gpmr(case)), best(python_solvers.scipy_gmres(case))
        if ours is None or theirs is None:
            row(case.name, "GPMR failed" if ours is None else "SciPy failed", *[""] * 4)
            continue
        ratios.append(theirs.further / ours.further)
        times = (f"{1e3 * timing.further:.1f}" for timing in (ours, theirs))
        row(case.name, ours.iterations, theirs.iterations, *times, f"{ratios[-1]:.2f}")
    row("geometric mean", *[""] * 4, f"{statistics.geometric_mean(ratios):.2f}")


def main() -> None:
    tables = {"coupled": coupled.physics, "collection": compare_collection}
    if pardiso.is_available():
        tables |= {"meshes": whole_matrices.meshes, "real-systems": whole_matrices.real_systems}
        tables |= {"sequences": sequences.sequences, "interior-point": interior_point.loops}
        tables |= {"unstructured": unstructured.meshes, "unseen": unstructured.further_meshes}
    tables |= {"growth": growth.growth, "small": small.small_systems}
    tables |= {"ranks": ranks.problems, "ranks-speed": ranks.speed}
    tables |= {"gradients": gradients.gradients}
    names = [*tables, *GENERATED]
    parser = argparse.ArgumentParser(prog="python -m asv_bench.peers", description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument("--only", default="", help="just the peers whose names match this pattern")
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - set(names):
        parser.error(f"unknown problem {min(unknown)}")
    if not petsc.is_available():
        print(f"Skipped PETSc: {petsc.PYTHON} cannot import petsc4py.", file=sys.stderr)
    if not pardiso.is_available():
        print("Skipped PARDISO: pypardiso is not installed.", file=sys.stderr)
    for name in arguments.problems or names:
        if name in tables:
            tables[name]()
        else:
            compare(Case.generated(*GENERATED[name]), arguments.only)


if __name__ == "__main__":
    main()
