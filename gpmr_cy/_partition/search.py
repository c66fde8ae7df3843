"""Choosing a split for `partition`, which has no right-hand side, by trial solves."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from .. import _watch as watch
from .._blocks import PseudoInverse, WholeFactors
from .._data.matrices import Matrix
from .._factors.balanced import Balanced
from .._factors.scaling import column_units
from .._operators.block_operator import setup_of
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._solver import algorithms
from .._solver.job import Job
from .._solver.options import Options
from .._types import Array
from .._warnings import warn_caller
from .candidates import Bisections, conditions
from .partition import Partition, standing_in_for, with_stand_ins

TRIAL_ITERATIONS = 500


class DirectSolveWarning(RuntimeWarning):
    """No split worked, so the whole matrix was factorised."""


def best_split(matrix: Matrix, is_native: bool) -> tuple[Partition, bool]:
    """The first bisection that passes its trial, and whether the matrix has turned out singular.

    Those that pass differ too little in their counts to repay another factorisation. With more
    digits than doubles have, regular blocks are enough.
    """
    bisections = Bisections(matrix, may_pin=is_native)
    passing = (
        one for one in bisections if not is_native or passes_trial(one.split, bisections.block)
    )
    found = next(passing, None)
    split = found.split if found else one_block(bisections.regular)
    if not found:
        if is_native and has_zero_pivot(split):
            setup = setup_of((split := one_block(matrix)).operator).with_requests([PseudoInverse()])
            return with_stand_ins(split, setup, "whole, pseudo-inverse"), True
        warn_of_last_resort()
    if bisections.regular is not matrix:
        name = str(replace(found.steps, pinned=True)) if found else "whole, pinned"
        return standing_in_for(split, matrix, name), True
    return split, _has_singular_blocks(setup_of(split.operator))


def one_block(matrix: Matrix) -> Partition:
    return Partition(matrix, np.ones(matrix.shape[0], bool), "whole")


def has_zero_pivot(single: Partition) -> bool:
    return conditions(single)[0] == math.inf


def is_singular(plan: Plan) -> bool:
    """Whether building the plan has shown the matrix to be, in a way that is worth a warning."""
    first = plan.setup.solves[0]
    if first.specification == WholeFactors() and first.factors and first.factors.has_floating_part:
        return True
    is_suspect = plan.has_stand_ins and _has_singular_blocks(plan.setup)
    return plan.is_singular or plan.setup.has_pins or is_suspect


def _has_singular_blocks(setup: Setup) -> bool:
    """And the matrix is to blame: blocks with pinned factors cannot solve a random system."""
    return bool(setup.specification.operands) and not _converges(setup, _random(sum(setup.sizes)))


def passes_trial(split: Partition, whole: Balanced) -> bool:
    """Whether the solve for a random solution converges."""
    z, units = _random(whole.size), column_units(whole.sizes)
    d = whole.matrix @ (z if units is None else z * units)
    return _converges(setup_of(split.operator), np.concatenate(split.split(d)))


def _random(size: int) -> Array:
    return np.random.default_rng(0).uniform(0, 1 / size, size)


def _converges(setup: Setup, d: Array) -> bool:
    terms = watch.current().copy()
    terms.shows_progress = False
    options = Options(
        rtol=1e-10,
        maxiter=TRIAL_ITERATIONS,
        precision="double",
        backend="cpu",
        threads=terms.threads,
    )
    with watch.phase("trying the split"):
        outcome = Job(setup, algorithms.GPMR, options, terms).solve(*np.split(d, setup.sizes[:1]))
        watch.check()
    return outcome.result.converged


def warn_of_last_resort() -> None:
    warn_caller(
        "no split into two blocks worked, so the whole matrix was factorised", DirectSolveWarning
    )


def warn_of_singularity(empty_lines: int = 0) -> None:
    how = (
        f", since {empty_lines} of its rows or columns are empty"
        if empty_lines
        else " to working precision"
    )
    message = f"the matrix is singular{how}; a solution, if any, is not unique"
    warn_caller(message, scipy.linalg.LinAlgWarning)
