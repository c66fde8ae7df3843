"""One solve with a whole matrix, on the terms that `gpmr` and the command line share."""

from typing import Any

from .._data.matrices import Matrix
from .._solver.report import Outcome
from .._watch import OutOfTimeError, Watch
from .matrix_solver import MatrixSolver, on_its_halves, outcome_for
from .named_solves import NamedSolves


def solved_once(
    matrix: Matrix, d: Any, x0: Any, watch: Watch, strategy: str, named: NamedSolves, **options: Any
) -> tuple[Outcome, str]:
    """The outcome, and the name of its split. `options` are the arguments of `MatrixSolver`."""
    try:
        with watch.active():
            fixed = named.fixed_split(strategy, matrix)
    except OutOfTimeError:  # a solve that starts now reports that, and returns the guess
        fixed, named = None, NamedSolves()
    options["adapt"] &= not named.are_exact or not (fixed or any(named))
    if fixed:
        first, name = fixed
        solves = named if not first.all() else [named.M or (None if options["adapt"] else "lu")]
        solver = on_its_halves(MatrixSolver(matrix, ~first, solves=list(solves), **options))
    else:
        solver, name = MatrixSolver(matrix, **options), None
    outcome = outcome_for(solver, d, x0, watch)
    if outcome.shortage and not (fixed or options["maxiter"]):
        raise outcome.shortage
    is_whole = outcome.plan.setup.is_undivided
    return outcome, outcome.plan.split or name or ("whole" if is_whole else "fields")
