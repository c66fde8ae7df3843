"""From a square matrix and a right-hand side to a solution, by whatever split works."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from .._data.arrays import all_zero, checked_vector
from .._data.matrices import Matrix
from .._data.vectors import Input, checked_null_space
from .._factors import WORST_CONDITION, SingularBlockError
from .._factors.memory import or_else, without_frames
from .._operators.block_operator import setup_of
from .._partition.candidates import conditions
from .._partition.partition import Partition, with_null_space
from .._partition.search import (
    TRIAL_ITERATIONS,
    Search,
    by_pseudo_inverse,
    one_block,
    warn_of_last_resort,
)
from .._solver.algorithms import GPMR, Algorithm
from .._solver.job import Job
from .._solver.options import Options
from .._solver.report import Outcome
from .._solver.result import Status
from .._watch import OutOfTimeError, Watch
from .adapting import adaptive, with_field_check
from .splitting import split_by, untried_split
from .unfactorised import Wishes, for_multigrid, without_factors

_FAILURES = Status.MAX_ITERATIONS, Status.STAGNATED, Status.NON_FINITE


@dataclasses.dataclass(frozen=True)
class MatrixJob:
    """`with_hooks` adds the options that depend on the split."""

    matrix: Matrix
    d: Any
    x0: Any
    options: Options
    watch: Watch
    algorithm: Algorithm = GPMR
    with_hooks: Callable[[Options, Partition], Options] | None = None
    null_space: Any = None
    adapts: bool = True
    wishes: Wishes = dataclasses.field(default_factory=Wishes)

    def solve(self, strategy: str) -> tuple[Partition, Outcome]:
        matrix = self.matrix
        _, precision = checked_vector(self.d, matrix.shape[0], "d")
        if self.x0 is not None:
            checked_vector(self.x0, matrix.shape[0], "x0")
        bits = self.options.bits or (precision | matrix.precision).bits or 53
        try:
            with self.watch.active():
                return self._solve_somehow(strategy, bits)
        except OutOfTimeError:  # a solve that starts now reports that, and returns the guess
            single = one_block(matrix)
            return single, self._on(single, 0)

    @cached_property
    def _null_vectors(self) -> Sequence[Input]:
        return checked_null_space(self.null_space, self.matrix.shape[0])

    def _on(self, split: Partition, maxiter: int | None, adapts: bool = False) -> Outcome:
        guess = () if self.x0 is None else split.split_solution(self.x0)
        options = dataclasses.replace(self.options, maxiter=maxiter)
        options = self.with_hooks(options, split) if self.with_hooks else options
        setup = setup_of(with_null_space(split, self._null_vectors).operator)
        job = Job(setup, self.algorithm, options, self.watch)
        job = with_field_check(job) if split.strategy == "fields" else job
        return (adaptive(job) if adapts else job).solve(*split.split(self.d), *guess)

    def _solve_somehow(self, strategy: str, bits: int) -> tuple[Partition, Outcome]:
        matrix, wishes, maxiter = self.matrix, self.wishes, self.options.maxiter
        if strategy == "auto" and not any(wishes) and all_zero(matrix.values):
            return (single := one_block(matrix)), self._on(single, maxiter)
        if not wishes.are_exact:
            split = wishes.granted(untried_split(strategy, matrix, wishes))
            return split, self._on(split, maxiter, self.adapts)
        if not (self.adapts and strategy == "auto") or any(wishes):
            return self._solve_with_factors(strategy, bits)
        if bits <= 53 and (natural := for_multigrid(matrix, must=False)):
            return natural, self._on(natural, maxiter, adapts=True)
        try:
            return self._solve_with_factors(strategy, bits)
        except MemoryError as error:
            shortage = without_frames(error)
        with or_else(shortage):
            if natural := without_factors(matrix):
                outcome = self._on(natural, maxiter or TRIAL_ITERATIONS, adapts=True)
                if maxiter or outcome.result.status not in _FAILURES or outcome.is_at_floor:
                    return natural, outcome
        raise shortage

    def _solve_with_factors(self, strategy: str, bits: int) -> tuple[Partition, Outcome]:
        """Unless the user's own limits could be to blame, a failure is put down to the split."""
        options, search = self.options, Search(self.matrix, bits)
        warns_if_singular, maxiter = not self._null_vectors, options.maxiter
        is_free = strategy == "auto" and bits <= 53 and self.matrix.shape[0] > 1
        is_free &= options.restart is None and options.max_memory is None
        # A callback must not see more iterations than `maxiter`, as it would after a failed trial.
        is_trial = is_free and (maxiter is None or (maxiter > 0 and self.with_hooks is None))
        first = search.untried() if is_trial else None
        if first:
            outcome = self._on(first, min(TRIAL_ITERATIONS, maxiter or TRIAL_ITERATIONS))
            is_at_floor = outcome.is_at_floor and not outcome.may_be_solvable
            if outcome.result.status not in _FAILURES or is_at_floor or outcome.result.inconsistent:
                return first, outcome
        split = split_by(strategy, search, warns_if_singular)
        is_capped = is_free and maxiter is None
        if split is not first or outcome.result.iterations == TRIAL_ITERATIONS:
            outcome = self._on(split, 3 * TRIAL_ITERATIONS if is_capped else maxiter)
        status = outcome.result.status
        gave_up = status is Status.STAGNATED or (is_capped and status is Status.MAX_ITERATIONS)
        if outcome.result.inconsistent or "pseudo-inverse" in split.strategy:
            return split, outcome
        has_pins = "pinned" in split.strategy
        is_suspect = outcome.may_be_solvable or (has_pins and (gave_up or outcome.is_huge))
        if strategy == "auto" and bits <= 53 and is_suspect:
            return self._by_pseudo_inverse(split, outcome)
        if is_free and gave_up and not outcome.is_at_floor:
            return self._last_resort(split, outcome)
        return split, outcome

    def _last_resort(self, split: Partition, outcome: Outcome) -> tuple[Partition, Outcome]:
        """A split that passed its trial can still fail on `d`, above all if the matrix is singular.
        Factorising the whole matrix then decides, if there is memory for it."""
        single = split if setup_of(split.operator).is_direct else one_block(self.matrix)
        try:
            condition = conditions(single)[0]
        except (MemoryError, OutOfTimeError):
            return split, outcome
        if single is not split and condition < math.inf:
            second = self._on(single, self.options.maxiter or 3 * TRIAL_ITERATIONS)
            if second.result.converged or second.is_at_floor:
                warn_of_last_resort()
                return single, second
        if condition > WORST_CONDITION or setup_of(single.operator).has_pins:
            return self._by_pseudo_inverse(split, outcome)
        return split, outcome

    def _by_pseudo_inverse(self, split: Partition, outcome: Outcome) -> tuple[Partition, Outcome]:
        """In place of that split and its outcome, if it does better or finds out more."""
        try:
            single = by_pseudo_inverse(self.matrix)
        except (SingularBlockError, MemoryError, OutOfTimeError):
            return split, outcome
        second = self._on(single, self.options.maxiter or TRIAL_ITERATIONS)
        new, old = second.result, outcome.result
        is_better = new.converged or (
            not old.converged and (new.inconsistent or new.residual_norm < old.residual_norm)
        )
        return (single, second) if is_better else (split, outcome)
