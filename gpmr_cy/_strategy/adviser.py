"""Which plans a solve is offered, in what order, and the memory of what has worked."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .._blocks import Schur
from .._blocks.costs import FACTORS_BONUS
from .._data import numbers
from .._data.arrays import OutOfRangeError
from .._data.matrices import Matrix
from .._operators.setup import Setup
from .._solver.algorithms import one_sided_if_unequal
from .._solver.course import Adviser, Choice
from .._solver.field_errors import Halves
from .._solver.job import Job
from .forecast import Forecaster
from .repertoire import FEW_UNKNOWNS, Repertoire
from .singular import with_last_resort

# A plan that is not the first rests on a forecast which has just proved wrong, unless it is a
# bisection, whose convergence owes nothing to the kind of problem.
_DOUBT = 3


def adaptive(job: Job, transposes: Sequence[tuple[Setup, bool]] = ()) -> Job:
    """The same job, with whatever freedom its system leaves. What has worked for one of its
    `transposes`, conjugated or not, comes first."""
    return with_last_resort(_advised(job, transposes))


def with_field_check(job: Job) -> Job:
    """The same job, which estimates the error of each half if those are two fields.

    That does not depend on who chose the solves. A small system is left to the residual, as in
    the paper. Operators do not show a cut, but a solve that may be inexact is made for a field.
    """
    setup = job.setup
    if sum(setup.sizes) < FEW_UNKNOWNS or 0 in setup.sizes or setup.comm is not None:
        return job
    given = [block.given for block in setup.blocks]
    if isinstance(setup.couplings.A, Matrix) and isinstance(setup.couplings.B, Matrix):
        has_blocks = any(g.matrix or g.right or g.named for g in given)
        are_fields = has_blocks and not Forecaster(setup).is_cut
    else:
        are_fields = any(g.matrix and g.right for g in given)
    return replace(job, halves=Halves.FIELDS if are_fields else Halves.CUT)


def _advised(job: Job, transposes: Sequence[tuple[Setup, bool]]) -> Job:
    setup, options = job.setup, job.options
    given = [block.given for block in setup.blocks]
    if setup.comm is not None or all(g.matrix is None and not (g.right or g.named) for g in given):
        return job
    job = replace(job, algorithm=one_sided_if_unequal(job.algorithm, options))
    if not _has_choices(setup):
        return job
    bits = options.bits or setup.precision.bits or 53
    # These options are about exact blocks, and the forecasts are for hardware numbers.
    is_loyal = bits > 53 or options.interface is True or not job.algorithm.uses_interface
    key = is_loyal, bits > 53

    def advise() -> _Ranking:
        known = ((other.advisers.built().get(key), conjugate) for other, conjugate in transposes)
        heirs = (theirs.for_transpose(setup, conjugate) for theirs, conjugate in known if theirs)
        return next(filter(None, heirs), None) or _Ranking(setup, *key)

    return replace(job, adviser=setup.advisers.get(key, advise))


def _has_choices(setup: Setup) -> bool:
    given = [block.given for block in setup.blocks]
    parts = setup.couplings.A, setup.couplings.B, *(g.matrix for g in given if g.matrix)
    if any(g.right for g in given) or not all(isinstance(part, Matrix) for part in parts):
        return False
    is_open = [
        size > 0
        and (g.named is None or (isinstance(g.named, Schur) and g.named.approximation == "auto"))
        for g, size in zip(given, setup.sizes, strict=True)
    ]
    return any(is_open) and not all(map(numbers.is_zero, setup.shifts))


class _Ranking(Adviser):
    """It works on a copy of the set-up, since the original refers to it."""

    def __init__(self, setup: Setup, is_loyal: bool, is_wide: bool):
        self._repertoire, self._is_loyal = Repertoire(replace(setup), is_wide), is_loyal
        self._is_wide = is_wide
        self._proven: Choice | None = None
        self._inherited: Choice | None = None

    def for_values(self, setup: Setup) -> "_Ranking | None":
        if not ((choice := self._proven or self._inherited) and _has_choices(setup)):
            return None
        heir = _Ranking(setup, self._is_loyal, self._is_wide)
        heir._inherited = heir._repertoire.for_values(self._repertoire, choice)
        return heir if heir._inherited else None

    def for_transpose(self, setup: Setup, conjugate: bool) -> "_Ranking | None":
        if not (choice := self._proven or self._inherited):
            return None
        heir = _Ranking(setup, self._is_loyal, self._is_wide)
        heir._inherited = heir._repertoire.for_transpose(self._repertoire, choice, conjugate)
        return heir

    @property
    def is_settled(self) -> bool:
        return bool(self._proven or self._inherited)

    def choices(self) -> Iterator[Choice]:
        """The others are not ranked until the first has been left."""
        yield (first := self._proven or self._inherited or self._first())
        with contextlib.suppress(OutOfRangeError):  # nothing is forecast for entries beyond doubles
            yield from (choice for choice in self._ranked() if choice.name != first.name)

    def _ranked(self) -> list[Choice]:
        """Once the fields have been given up, the other splits follow one another."""
        ranked = sorted(self._repertoire.by_fields(), key=lambda choice: choice.total)
        if splits := self._repertoire.splits():
            place = sum(_DOUBT * choice.total <= splits[0].total for choice in ranked)
            ranked[place:place] = splits
        return ranked

    def _first(self) -> Choice:
        repertoire = self._repertoire
        if self._is_loyal or repertoire.suits_given_blocks:
            return repertoire.as_given
        as_given, *inexact = repertoire.by_fields()
        exact = as_given, *repertoire.splits()[:1]
        return min((*exact, *inexact), key=lambda c: c.total * (FACTORS_BONUS if c in exact else 1))

    def remember(self, choice: Choice) -> None:
        if choice is not self._proven:
            self._proven, self._inherited = choice, None
            self._repertoire.keep_only(choice)
