"""`partition`: from the user's matrix and wishes to a split."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._data.functions import Function, checked_operand
from .._data.limits import check_flag, checked_watch
from .._data.matrices import Matrix
from .._data.precision import parse_bits
from .._data.vectors import Input, checked_null_space
from .._factors import WORST_CONDITION
from .._factors.balanced import Balanced
from .._factors.memory import or_else, without_frames
from .._operators.block_operator import setup_of
from .._partition.bisection import bisect_pattern
from .._partition.candidates import splitting
from .._partition.partition import Partition, renewed_by, with_null_space, with_values
from .._partition.search import Search, one_block, passes_trial
from .._shortage import explaining_shortage
from .._types import Array
from .unfactorised import Wishes, without_factors

STRATEGIES = ("auto", "plain", "whole")


def check_square(shape: tuple[int, int]) -> None:
    if shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"C must be square and not empty, but has shape {shape}")


def checked_square(C: Any) -> Matrix:
    matrix = checked_operand(foreign.on_host(C), "C", thread_safe=False)
    if isinstance(matrix, Function):
        raise TypeError(
            "C must be a sparse or dense matrix, since splitting it needs its entries; "
            "for matrix-free blocks, use GPMRSolver(BlockOperator(A, B, ...))"
        )
    check_square(matrix.shape)
    return matrix


@explaining_shortage("splitting the matrix")
def partition(
    C: Any,
    *,
    first: Any = None,
    strategy: str = "auto",
    precision: str | int | None = None,
    null_space: Any = None,
    adapt: bool = True,
    M_solve: Any = None,
    N_solve: Any = None,
    threads: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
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
    adapt : bool
        If the factors of ``"auto"`` would not fit in memory, give the operator multigrid instead:
        for the whole matrix, or for the first field of a saddle point.
    M_solve, N_solve : {"lu", "amg", "schur"} or their settings, optional
        With an inexact one, ``"auto"`` tries nothing. It makes any constraints the second field.
        Otherwise the matrix stays whole, or is bisected if `N_solve` is given.
    threads, max_time, progress : optional
        As for the solvers.

    Raises
    ------
    numpy.linalg.LinAlgError
        A `ValueError`, if `C` is zero, or if it is singular and `strategy` is ``"whole"``.
    MemoryError
        Beforehand, if the factors would not fit and multigrid does not converge.
    TimeoutError
        After `max_time` seconds.

    Examples
    --------
    >>> from gpmr_cy import GPMRSolver, partition
    >>> p = partition([[0, 2, 0], [1, 0, 1], [0, 1, 4]])
    >>> p.join(*GPMRSolver(p.operator).solve(*p.split([2, 2, 5]))).round(6)
    array([1., 1., 1.])
    """
    terms, matrix = checked_watch(max_time, progress, threads), checked_square(C)
    if strategy not in STRATEGIES:
        raise ValueError(f"strategy must be one of {STRATEGIES}, not {strategy!r}")
    bits = matrix.precision.bits if precision is None else parse_bits(precision, "precision")
    null_vectors = checked_null_space(null_space, matrix.shape[0])
    check_flag(adapt, "adapt")
    wishes = Wishes.checked(M_solve, N_solve)
    mask = None if first is None else _checked_mask(first, matrix.shape[0])
    limits = max_time, progress, threads
    request = _Request(mask, strategy, bits, null_vectors, bool(adapt), wishes, limits)
    with terms.active():
        return request.split(matrix, is_first=True)


@dataclass(frozen=True)
class _Request:
    """The arguments of `partition`, which hold for every matrix that replaces the first."""

    mask: Array | None
    strategy: str
    bits: int
    null_vectors: Sequence[Input]
    adapts: bool
    wishes: Wishes
    limits: tuple[float | None, bool, int | None]

    def split(self, matrix: Matrix, is_first: bool = False) -> Partition:
        if self.mask is not None:
            split = Partition(matrix, self.mask, "given")
        elif not self.wishes.are_exact:
            split = untried_split(self.strategy, matrix, self.wishes)
        else:
            may_adapt = self.adapts and self.strategy == "auto" and not any(self.wishes)
            bits = max(self.bits, matrix.precision.bits * (not is_first))
            split = _tried_split(self.strategy, matrix, bits, may_adapt, not self.null_vectors)
        split = with_null_space(self.wishes.granted(split), self.null_vectors, is_first)
        return renewed_by(split, self.renewed)

    @explaining_shortage("splitting the matrix")
    def renewed(self, old: Partition, C: Any) -> Partition:
        terms, matrix = checked_watch(*self.limits), checked_square(C)
        if matrix.shape[0] != (size := len(old.first)):
            raise ValueError(f"C must keep the shape {(size, size)}, but has shape {matrix.shape}")
        with terms.active():
            new = with_values(old, matrix, is_strict=self.mask is None)
            return new if new and self._is_sound(new) else self.split(matrix)

    def _is_sound(self, split: Partition) -> bool:
        """Blocks that were factorised to find the split are again, and must be regular."""
        if self.mask is not None or self.strategy == "plain" or not self.wishes.are_exact:
            return True
        (setup := setup_of(split.operator)).prepare()
        has_zero_block = any(block.is_zero and block.size for block in setup.blocks)
        return not has_zero_block and max(setup.conditions) <= WORST_CONDITION


def untried_split(strategy: str, matrix: Matrix, wishes: Wishes) -> Partition:
    if strategy == "auto":
        return wishes.split(matrix)
    return (
        one_block(matrix) if strategy == "whole" else split_by(strategy, Search(matrix, 53), False)
    )


def _tried_split(
    strategy: str, matrix: Matrix, bits: int, may_adapt: bool, warns_if_singular: bool
) -> Partition:
    try:
        return split_by(strategy, Search(matrix, bits), warns_if_singular)
    except MemoryError as error:
        shortage = without_frames(error)
    with or_else(shortage):
        split = without_factors(matrix) if may_adapt else None
        if split and passes_trial(split, Balanced(matrix.as_scipy())):
            return split
    raise shortage


def split_by(strategy: str, search: Search, warns_if_singular: bool) -> Partition:
    matrix = search.matrix
    if strategy == "plain":
        with splitting():
            return Partition(matrix, bisect_pattern(matrix.to_scipy()), "plain")
    if strategy == "whole" or matrix.shape[0] == 1:
        return search.whole()
    return search.best(warns_if_singular)


def _checked_mask(first: Any, size: int) -> Array:
    mask = np.asarray(first)
    if mask.shape != (size,):
        raise ValueError(f"first must have shape {(size,)}, but has shape {mask.shape}")
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TypeError("first must be a mask of booleans, or of zeros and ones")
    return mask.astype(bool)
