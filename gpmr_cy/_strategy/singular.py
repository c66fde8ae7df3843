"""The last resort for a matrix that is singular, and on which no other plan converges."""

from dataclasses import replace
from functools import partial

from .._data.matrices import CsrMatrix, Matrix
from .._operators.block_operator import setup_of
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._partition.partition import regrouping
from .._partition.search import by_pseudo_inverse
from .._solver.course import Adviser, OnePlan
from .._solver.job import Job

_KEY = "pseudo-inverse"


def _pseudo_inverse(setup: Setup) -> Adviser:
    """It is kept, so that later solves need not find out again that all else fails."""

    def make() -> Adviser:
        whole = CsrMatrix.sharing("the matrix", setup.assembled(), is_canonical=True)
        own = setup_of((split := by_pseudo_inverse(whole)).operator)
        # On a copy of the set-up, since the original refers to the adviser.
        return OnePlan(replace(setup), Plan(own, own.words, regrouping(split, setup.sizes[0])))

    adviser: Adviser = setup.advisers.get(_KEY, make)
    return adviser


def with_last_resort(job: Job) -> Job:
    """If the system has entries, and its solves are ours to choose. Where that resort has worked
    before, the job starts with it."""
    setup, given = job.setup, [block.given for block in job.setup.blocks]
    parts = setup.couplings.A, setup.couplings.B, *(g.matrix for g in given if g.matrix)
    is_open = setup.comm is None and not any(g.right or g.named for g in given)
    is_native = max(job.options.bits or 0, setup.precision.bits) <= 53
    if not (is_open and is_native and all(isinstance(part, Matrix) for part in parts)):
        return job
    if (known := setup.advisers.built().get(_KEY)) and known.has_worked:
        return replace(job, adviser=known)
    return replace(job, last_resort=partial(_pseudo_inverse, setup))
