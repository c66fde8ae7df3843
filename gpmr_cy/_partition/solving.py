"""From a square matrix and a right-hand side to a solution, by whatever split works."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from .._data.arrays import checked_vector
from .._data.matrices import Matrix
from .._data.numbers import scientific
from .._operators.block_operator import setup_of
from .._solver.algorithms import GPMR, Algorithm
from .._solver.job import Job, Outcome
from .._solver.options import Options
from .._solver.result import Result, Status
from .partition import Partition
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
) -> tuple[Partition, Outcome]:
    """`with_hooks` adds the options that depend on the split.

    A split that passed its trial can still fail on `d`, above all if the matrix is singular.
    Unless the user's own limits are to blame, factorising the whole matrix then decides.
    """
    _, precision = checked_vector(d, matrix.shape[0], "d")
    if x0 is not None:
        checked_vector(x0, matrix.shape[0], "x0")
    bits = options.bits or (precision | matrix.precision).bits or 53
    split = partition(matrix, strategy=strategy, precision=bits)
    is_free = strategy == "auto" and options.restart is None and options.max_memory is None
    is_capped = is_free and options.maxiter is None and bits <= 53
    if is_capped:
        options = dataclasses.replace(options, maxiter=3 * TRIAL_ITERATIONS)

    def solve(split: Partition) -> Outcome:
        guess = () if x0 is None else split.split_solution(x0)
        job = Job(setup_of(split.operator), algorithm, with_hooks(options, split))
        return job.solve(*split.split(d), *guess)

    result, warning = solve(split)
    gave_up = result.status is Status.STAGNATED or (
        is_capped and result.status is Status.MAX_ITERATIONS
    )
    if not (is_free and gave_up and bits <= 53) or _is_near_rounding(result, bits):
        return split, Outcome(result, warning)
    single = split if split.strategy == "whole" else one_block(matrix)
    if single is not split and conditions(single)[0] < math.inf:
        second = solve(single)
        if second.result.converged:
            warn_of_last_resort(stacklevel=4)
            return single, second
    if conditions(single)[0] > WORST_CONDITION:
        result = dataclasses.replace(result, status=Status.STAGNATED)
        warning = (
            "GPMR did not converge: the matrix is singular to working precision. The residual "
            f"norm is {scientific(result.residual_norm)}; a higher precision may help."
        )
    return split, Outcome(result, warning)


def _is_near_rounding(result: Result, bits: int) -> bool:
    return bool(result.residual_norm <= 100 * 2.0 ** (1 - bits) * result.residual_history[0])
