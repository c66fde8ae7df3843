"""Choosing the split, on the evidence of trial solves."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .. import _foreign as foreign
from .._blocks import Factors
from .._data.functions import Function, checked_operand
from .._data.matrices import Matrix
from .._data.precision import parse_bits
from .._data.vectors import checked_null_space
from .._factors import SingularBlockError
from .._factors.matching import match, unmatched
from .._factors.pins import with_pins
from .._factors.scaling import column_units, equilibrate, scaled
from .._operators.block_operator import setup_of, with_setup
from .._solver import algorithms
from .._solver.job import Job
from .._solver.options import Options
from .._types import Array
from .bisection import bisect
from .partition import Partition, standing_in_for, with_null_space
from .repair import WORST_CONDITION, pinned_factors, repaired

STRATEGIES = ("auto", "plain", "whole")
TRIAL_ITERATIONS = 500
_GOOD_ENOUGH = 100  # iterations: another factorisation would cost more than it could save
_STRONG_DIAGONAL = 0.01  # relative to the entries that a matching would put there
_REPAIRS = 3


class DirectSolveWarning(RuntimeWarning):
    """No split worked, so the whole matrix was factorised."""


@dataclass(frozen=True)
class _Steps:
    """How a split is found."""

    matched: bool
    weighted: bool
    repaired: bool = False
    pinned: bool = False

    def __str__(self) -> str:
        taken = [name for name, is_taken in vars(self).items() if is_taken]
        return ", ".join(taken if self.matched or self.weighted else ["plain", *taken])


class _Candidate(NamedTuple):
    split: Partition
    steps: _Steps


def checked_square(C: Any) -> Matrix:
    matrix = checked_operand(foreign.on_host(C), "C", thread_safe=False)
    if isinstance(matrix, Function):
        raise TypeError(
            "C must be a sparse or dense matrix, since splitting it needs its entries; "
            "for matrix-free blocks, use GPMRSolver(BlockOperator(A, B, ...))"
        )
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"C must be square and not empty, but has shape {matrix.shape}")
    return matrix


def partition(
    C: Any,
    *,
    first: Any = None,
    strategy: str = "auto",
    precision: str | int | None = None,
    null_space: Any = None,
) -> Partition:
    """Split a square matrix into two blocks, for GPMR with right block-Jacobi.

    Parameters
    ----------
    C : sparse matrix or array
    first : array of bool, optional
        Your own mask of the first block. It is taken as given.
    strategy : {"auto", "plain", "whole"}
        ``"plain"`` is the paper's recipe: a METIS bisection of the pattern, whose blocks may be
        singular. ``"auto"`` weighs the edges by the scaled entries, moves large entries to the
        diagonal where needed, repairs singular blocks, and keeps a split only if a trial solve
        converges, so it returns with the blocks factorised. As a last resort, and with a
        `DirectSolveWarning`, it is ``"whole"``: one block, and so a direct solve.
    precision : str or int, optional
        That of the solves to come, if it is higher than that of `C`.
    null_space : array, or list of vectors, optional
        Vectors that `C` sends to zero, as for `BlockOperator`, but in the order of `C`'s columns.

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError`, if `C` is singular and no split can cope with that.

    Examples
    --------
    >>> from gpmr_cy import GPMRSolver, partition
    >>> p = partition([[0, 2, 0], [1, 0, 1], [0, 1, 4]])
    >>> p.join(*GPMRSolver(p.operator).solve(*p.split([2, 2, 5]))).round(6)
    array([1., 1., 1.])
    """
    matrix = checked_square(C)
    if strategy not in STRATEGIES:
        raise ValueError(f"strategy must be one of {STRATEGIES}, not {strategy!r}")
    bits = matrix.precision.bits if precision is None else parse_bits(precision, "precision")
    null_vectors = checked_null_space(null_space, matrix.shape[0])
    if first is not None:
        split = Partition(matrix, _checked_mask(first, matrix.shape[0]), "given")
    elif strategy == "plain":
        split = Partition(matrix, bisect(matrix.to_scipy()), "plain")
    elif strategy == "whole" or matrix.shape[0] == 1:
        split = _whole(matrix, bits)
    else:
        split, is_singular = _automatic(matrix, bits)
        if is_singular and not null_vectors:
            message = (
                "the matrix is singular to working precision; a solution, if any, is not unique"
            )
            warnings.warn(message, scipy.linalg.LinAlgWarning, stacklevel=2)
    return with_null_space(split, null_vectors)


def _automatic(matrix: Matrix, bits: int) -> tuple[Partition, bool]:
    """The split, and whether the search showed the matrix to be singular."""
    regular, entries = matrix, matrix.to_scipy()
    if (matching := match(entries)) is None and entries.nnz:
        regular = with_pins(matrix, *unmatched(entries))
        matching = match(entries := regular.to_scipy())
    if matching is None:
        raise SingularBlockError("the matrix is singular: it has no entries")
    plans = _plans(*matching)
    if regular is not matrix:  # only a matching keeps the pins inside the diagonal blocks
        plans = [_Steps(matched=True, weighted=weighted) for weighted in (True, False)]
    found = _best(_candidates(regular, entries, matching, plans, bits <= 53), entries, bits <= 53)
    split = found.split if found else _whole(regular, bits)
    if not found:
        warn_of_last_resort(stacklevel=4)
    if regular is not matrix:
        name = str(replace(found.steps, pinned=True)) if found else "whole, pinned"
        return standing_in_for(split, matrix, name), True
    return split, bool(found and found.steps.pinned and _trial(split, None) == math.inf)


def _checked_mask(first: Any, size: int) -> Array:
    mask = np.asarray(first)
    if mask.shape != (size,):
        raise ValueError(f"first must have shape {(size,)}, but has shape {mask.shape}")
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TypeError("first must be a mask of booleans, or of zeros and ones")
    return mask.astype(bool)


def one_block(matrix: Matrix) -> Partition:
    return Partition(matrix, np.ones(matrix.shape[0], bool), "whole")


def _whole(matrix: Matrix, bits: int) -> Partition:
    single = one_block(matrix)
    if bits <= 53 and conditions(single)[0] == math.inf:
        raise SingularBlockError("the matrix is singular: factorising it meets a zero pivot")
    return single


def warn_of_last_resort(stacklevel: int) -> None:
    message = "no split into two blocks worked, so the whole matrix was factorised"
    warnings.warn(message, DirectSolveWarning, stacklevel=stacklevel)


def conditions(split: Partition) -> list[float]:
    """Of the two blocks; infinite for one that has no factors."""
    setup = setup_of(split.operator)
    setup.prepare()
    return [b.factorised.condition if isinstance(b, Factors) else math.inf for b in setup.blocks]


def _best(candidates: Iterator[_Candidate], entries: Any, needs_trial: bool) -> _Candidate | None:
    """With more digits than doubles have, sound blocks are enough."""
    if not needs_trial:
        return next(candidates, None)
    best, fewest = None, math.inf
    for candidate in candidates:
        if (iterations := _trial(candidate.split, entries)) < fewest:
            best, fewest = candidate, iterations
        if fewest <= _GOOD_ENOUGH:
            break
    return best


def _plans(rows: Array, matched: Any) -> list[_Steps]:
    """The most promising first."""
    plans = [_Steps(matched=False, weighted=True), _Steps(matched=False, weighted=False)]
    if (rows != np.arange(len(rows))).any():
        is_strong = matched[np.argsort(rows)].diagonal().min() >= _STRONG_DIAGONAL
        plans.insert(int(is_strong), _Steps(matched=True, weighted=True))
        plans.append(_Steps(matched=True, weighted=False))
    return plans


def _candidates(
    matrix: Matrix, entries: Any, matching: tuple[Array, Any], plans: list[_Steps], may_pin: bool
) -> Iterator[_Candidate]:
    """Splits whose blocks can be solved with."""
    rows, matched = matching
    for steps in plans:
        equations, ordered = (rows, entries[rows]) if steps.matched else (None, entries)
        weights = matched if steps.matched else abs(scaled(entries, *equilibrate(entries)))
        split = Partition(matrix, bisect(weights, steps.weighted), str(steps), equations)
        original = _Candidate(split, steps)
        found = _made_sound(original, matrix, ordered, equations)
        if not found and may_pin and steps.matched == plans[-1].matched:
            found = _pinned(original, ordered)
        if found:
            yield found


def _singular_blocks(split: Partition) -> list[bool]:
    return [condition > WORST_CONDITION for condition in conditions(split)]


def _made_sound(
    candidate: _Candidate, matrix: Matrix, ordered: Any, equations: Array | None
) -> _Candidate | None:
    steps = replace(candidate.steps, repaired=True)
    for repairs_left in range(_REPAIRS, -1, -1):
        if not any(singular := _singular_blocks(candidate.split)):
            return candidate
        if (
            not repairs_left
            or (first := repaired(ordered, candidate.split.first, singular)) is None
        ):
            break
        candidate = _Candidate(Partition(matrix, first, str(steps), equations), steps)
    return None


def _pinned(candidate: _Candidate, ordered: Any) -> _Candidate | None:
    """Solve inexactly with the blocks that stay singular, as they must if the matrix is."""
    split, steps = candidate.split, replace(candidate.steps, pinned=True)
    setup, halves = setup_of(split.operator), (split.first, ~split.first)
    for side in np.flatnonzero(_singular_blocks(split)):
        if (lu := pinned_factors(ordered[halves[side]][:, halves[side]])) is None:
            return None
        setup = setup.with_solve(int(side), lu)
    split.operator, split.strategy = with_setup(split.operator, setup), str(steps)
    return _Candidate(split, steps)


def _trial(split: Partition, entries: Any) -> float:
    """The iterations for a random solution, or without `entries` for a random right-hand side;
    infinite if it fails."""
    options = Options(rtol=1e-10, maxiter=TRIAL_ITERATIONS, precision="double", backend="cpu")
    job = Job(setup_of(split.operator), algorithms.GPMR, options)
    d = np.random.default_rng(0).uniform(0, 1 / len(split.first), len(split.first))
    if entries is not None:
        units = column_units(entries)
        d = entries @ (d if units is None else d * units)
    result = job.solve(*split.split(d)).result
    return result.iterations if result.converged else math.inf
