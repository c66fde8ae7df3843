"""Choosing the split, on the evidence of trial solves."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .. import _watch as watch
from .._blocks import PseudoInverse
from .._data.matrices import Matrix
from .._factors import SingularBlockError
from .._factors.balanced import Balanced
from .._factors.scaling import column_units
from .._operators.block_operator import setup_of
from .._solver import algorithms
from .._solver.job import Job
from .._solver.options import Options
from .._warnings import warn_caller
from .candidates import Bisections, Found, conditions
from .partition import Partition, standing_in_for, with_stand_ins

TRIAL_ITERATIONS = 500


class DirectSolveWarning(RuntimeWarning):
    """No split worked, so the whole matrix was factorised."""


class Search:
    """For solves in this many bits. With more digits than doubles have, sound blocks are enough."""

    def __init__(self, matrix: Matrix, bits: int):
        self.matrix, self._is_native = matrix, bits <= 53
        self._first: list[Found] = []

    @cached_property
    def _candidates(self) -> Bisections:
        return Bisections(self.matrix, may_pin=self._is_native)

    @cached_property
    def _rest(self) -> Iterator[Found]:
        return iter(self._candidates)

    def untried(self) -> Partition | None:
        """The most promising split, for a caller whose own solve is to be the trial.

        None if there are signs that the matrix is singular, which `best` looks into.
        """
        self._first = list(itertools.islice(self._rest, 1))
        is_regular = self._candidates.regular is self.matrix
        return next((c.split for c in self._first if is_regular and not c.steps.pinned), None)

    def best(self, warns_if_singular: bool) -> Partition:
        split, is_singular = self._chosen()
        if is_singular and warns_if_singular:
            message = (
                "the matrix is singular to working precision; a solution, if any, is not unique"
            )
            warn_caller(message, scipy.linalg.LinAlgWarning)
        return split

    def _chosen(self) -> tuple[Partition, bool]:
        """The split, and whether the matrix has turned out singular."""
        found, regular = self._first_to_pass(), self._candidates.regular
        split = found.split if found else one_block(regular)
        if not found:
            if self._has_zero_pivot(split):
                return by_pseudo_inverse(self.matrix), True
            warn_of_last_resort()
        if regular is not self.matrix:
            name = str(replace(found.steps, pinned=True)) if found else "whole, pinned"
            return standing_in_for(split, self.matrix, name), True
        return split, bool(found and found.steps.pinned) and not passes_trial(split, None)

    def _first_to_pass(self) -> Found | None:
        """Splits that pass differ too little in their counts to repay another factorisation."""
        for candidate in itertools.chain(self._first, self._rest):
            if not self._is_native or passes_trial(candidate.split, self._candidates.block):
                return candidate
        return None

    def whole(self) -> Partition:
        single = one_block(self.matrix)
        if self._has_zero_pivot(single):
            raise SingularBlockError("the matrix is singular: factorising it meets a zero pivot")
        return single

    def _has_zero_pivot(self, single: Partition) -> bool:
        return self._is_native and conditions(single)[0] == math.inf


def one_block(matrix: Matrix) -> Partition:
    return Partition(matrix, np.ones(matrix.shape[0], bool), "whole")


def by_pseudo_inverse(matrix: Matrix) -> Partition:
    """One block, with a solve that copes with any number of null vectors."""
    setup = setup_of((single := one_block(matrix)).operator).with_requests([PseudoInverse()])
    return with_stand_ins(single, setup, "whole, pseudo-inverse")


def warn_of_last_resort() -> None:
    warn_caller(
        "no split into two blocks worked, so the whole matrix was factorised", DirectSolveWarning
    )


def passes_trial(split: Partition, whole: Balanced | None) -> bool:
    """For a random solution, or without the matrix for a random right-hand side."""
    d = np.random.default_rng(0).uniform(0, 1 / len(split.first), len(split.first))
    if whole is not None:
        units = column_units(whole.sizes)
        d = whole.matrix @ (d if units is None else d * units)
    terms = replace(watch.current(), shows_progress=False)
    options = Options(
        rtol=1e-10,
        maxiter=TRIAL_ITERATIONS,
        precision="double",
        backend="cpu",
        threads=terms.threads,
    )
    with watch.phase("trying the split"):
        outcome = Job(setup_of(split.operator), algorithms.GPMR, options, terms).solve(
            *split.split(d)
        )
        watch.check()
    return outcome.result.converged
