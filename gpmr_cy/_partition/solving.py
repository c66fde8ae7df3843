"""From a square matrix and a right-hand side to a solution, by whatever split works."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from .._data.arrays import checked_vector
from .._data.matrices import Matrix
from .._data.numbers import scientific
from .._data.vectors import checked_null_space
from .._operators.block_operator import setup_of
from .._solver.advice import INCONSISTENT
from .._solver.algorithms import GPMR, Algorithm
from .._solver.job import Job, Outcome
from .._solver.options import Options
from .._solver.result import Status
from .partition import Partition, with_null_space
from .repair import WORST_CONDITION
from .search import (
    TRIAL_ITERATIONS,
    conditions,
    one_block,
    partition,
    warn_of_last_resort,
)


def solve_matrix(
    matrix: Matrix,
    d: Any,
    x0: Any,
    strategy: str,
    options: Options,
    algorithm: Algorithm = GPMR,
    with_hooks: Callable[[Options, Partition], Options] = lambda options, _: options,
    null_space: Any = None,
) -> tuple[Partition, Outcome]:
    """`with_hooks` adds the options that depend on the split.

    A split that passed its trial can still fail on `d`, above all if the matrix is singular.
    Unless the user's own limits are to blame, factorising the whole matrix then decides.
    """
    _, precision = checked_vector(d, matrix.shape[0], "d")
    if x0 is not None:
        checked_vector(x0, matrix.shape[0], "x0")
    bits = options.bits or (precision | matrix.precision).bits or 53
    split = partition(matrix, strategy=strategy, precision=bits, null_space=null_space)
    is_free = strategy == "auto" and options.restart is None and options.max_memory is None
    is_capped = is_free and options.maxiter is None and bits <= 53
    if is_capped:
        options = dataclasses.replace(options, maxiter=3 * TRIAL_ITERATIONS)

    def solve(split: Partition) -> Outcome:
        guess = () if x0 is None else split.split_solution(x0)
        job = Job(setup_of(split.operator), algorithm, with_hooks(options, split))
        return job.solve(*split.split(d), *guess)

    outcome = solve(split)
    result = outcome.result
    gave_up = result.status is Status.STAGNATED or (
        is_capped and result.status is Status.MAX_ITERATIONS
    )
    if not (is_free and gave_up and bits <= 53) or outcome.is_at_floor:
        return split, outcome
    single = split
    if not setup_of(split.operator).is_direct:
        single = with_null_space(one_block(matrix), checked_null_space(null_space, matrix.shape[0]))
    if single is not split and conditions(single)[0] < math.inf:
        second = solve(single)
        if second.result.converged or second.is_at_floor:
            warn_of_last_resort(stacklevel=4)
            return single, second
    if conditions(single)[0] > WORST_CONDITION:
        warning = (
            f"GPMR did not converge: it stagnated. {INCONSISTENT}. The residual norm is "
            f"{scientific(result.residual_norm)}."
        )
        outcome = Outcome(dataclasses.replace(result, status=Status.STAGNATED), warning)
    return split, outcome
