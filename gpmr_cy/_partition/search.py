"""Choosing the split, on the evidence of trial solves."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from .. import _foreign as foreign
from .._data.functions import Function, checked_operand
from .._data.matrices import Matrix
from .._data.precision import parse_bits
from .._factors import SingularBlockError, condition_of
from .._factors.matching import match
from .._factors.scaling import equilibrate, scaled
from .._solver.solvers import GPMRSolver
from .._types import Array
from .bisection import bisect
from .partition import Partition
from .repair import WORST_CONDITION, pinned_factors, repaired

STRATEGIES = ("auto", "plain", "whole")
TRIAL_ITERATIONS = 500
_GOOD_ENOUGH = 100  # iterations: another factorisation would cost more than it could save
_STRONG_DIAGONAL = 0.01  # relative to the entries that a matching would put there
_REPAIRS = 3


class DirectSolveWarning(RuntimeWarning):
    """No split worked, so the whole matrix was factorised."""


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
    C: Any, *, first: Any = None, strategy: str = "auto", precision: str | int | None = None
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

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError`, if `C` proves to be singular.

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
    if first is not None:
        return Partition(matrix, _checked_mask(first, matrix.shape[0]), "given")
    if strategy == "plain":
        return Partition(matrix, bisect(matrix.to_scipy()), "plain")
    if strategy == "auto" and matrix.shape[0] > 1:
        if found := _search(matrix, needs_trial=bits <= 53):
            return found
        last_resort = _whole(matrix, bits)
        warn_of_last_resort(stacklevel=3)
        return last_resort
    return _whole(matrix, bits)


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


def conditions(candidate: Partition) -> list[float]:
    candidate.operator._prepare(None)
    blocks = [block.to_factorise for block in candidate.operator._blocks]
    return [condition_of(block) if block else math.inf for block in blocks]


def _search(matrix: Matrix, needs_trial: bool) -> Partition | None:
    """With more digits than doubles have, sound blocks are enough."""
    entries = matrix.to_scipy()
    best, fewest = None, math.inf
    for candidate in _candidates(matrix, entries, may_pin=needs_trial):
        iterations = min(_trial(candidate, entries), math.inf if needs_trial else TRIAL_ITERATIONS)
        if iterations < fewest:
            best, fewest = candidate, iterations
        if fewest <= _GOOD_ENOUGH:
            break
    if best and best.strategy.endswith("pinned") and _trial(best, None) == math.inf:
        message = "the matrix is singular to working precision; a solution, if any, is not unique"
        warnings.warn(message, scipy.linalg.LinAlgWarning, stacklevel=4)
    return best


def _candidates(matrix: Matrix, entries: Any, may_pin: bool) -> Iterator[Partition]:
    """Splits whose blocks can be solved with, the most promising first."""
    if (matching := match(entries)) is None:
        raise SingularBlockError(
            "the matrix is singular: no ordering of its rows gives a diagonal free of zeros"
        )
    rows, matched = matching
    recipes: list[tuple[str, Array | None]] = [("weighted", None), ("plain", None)]
    if (rows != np.arange(len(rows))).any():
        is_strong = matched[np.argsort(rows)].diagonal().min() >= _STRONG_DIAGONAL
        recipes.insert(int(is_strong), ("matched, weighted", rows))
        recipes.append(("matched", rows))
    for name, equations in recipes:
        ordered = entries if equations is None else entries[equations]
        weights = abs(scaled(entries, *equilibrate(entries))) if equations is None else matched
        original = Partition(matrix, bisect(weights, "weighted" in name), name, equations)
        if sound := _made_sound(original, matrix, ordered, equations):
            yield sound
        elif may_pin and equations is recipes[-1][1] and _pin(original, ordered):
            yield original


def _singular_blocks(candidate: Partition) -> list[bool]:
    return [condition > WORST_CONDITION for condition in conditions(candidate)]


def _made_sound(
    candidate: Partition, matrix: Matrix, ordered: Any, equations: Array | None
) -> Partition | None:
    name = f"{candidate.strategy}, repaired"
    for repairs_left in range(_REPAIRS, -1, -1):
        if not any(singular := _singular_blocks(candidate)):
            return candidate
        if not repairs_left or (first := repaired(ordered, candidate.first, singular)) is None:
            break
        candidate = Partition(matrix, first, name, equations)
    return None


def _pin(candidate: Partition, ordered: Any) -> bool:
    """Solve inexactly with the blocks that stay singular, as they must if the matrix is."""
    halves = candidate.first, ~candidate.first
    solves = [
        is_singular and pinned_factors(ordered[half][:, half])
        for is_singular, half in zip(_singular_blocks(candidate), halves, strict=True)
    ]
    if any(solve is None for solve in solves):
        return False
    candidate._use_solves(*(solve or None for solve in solves))
    candidate.strategy += ", pinned"
    return True


def _trial(candidate: Partition, entries: Any) -> float:
    """The iterations for a random solution, or without `entries` for a random right-hand side;
    infinite if it fails."""
    solver = GPMRSolver(
        candidate.operator, rtol=1e-10, maxiter=TRIAL_ITERATIONS, precision="double", backend="cpu"
    )
    d = np.random.default_rng(0).uniform(0, 1 / len(candidate.first), len(candidate.first))
    result, _ = solver._solve(*candidate.split(d if entries is None else entries @ d))
    return result.iterations if result.converged else math.inf
