"""`partition`: from the user's matrix and arguments to a split."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._blocks import Specification
from .._data.functions import Function, checked_operand
from .._data.limits import check_flag, checked_watch
from .._data.matrices import Matrix
from .._data.precision import parse_bits
from .._data.vectors import Input, checked_null_space
from .._factors import WORST_CONDITION, SingularBlockError
from .._factors.balanced import Balanced
from .._factors.memory import or_else, without_frames
from .._operators.block_operator import setup_of, with_setup
from .._operators.whole import undivided
from .._partition import search
from .._partition.partition import Partition, renewed_by, with_null_space, with_values
from .._shortage import explaining_shortage
from .._types import Array
from .features import Features
from .matrix_system import check_square
from .named_solves import STRATEGIES, NamedSolves
from .planner import without_factors


def checked_square(C: Any) -> Matrix:
    matrix = checked_operand(foreign.on_host(C), "C", thread_safe=False)
    if isinstance(matrix, Function):
        raise TypeError(
            "C must be a sparse or dense matrix, since splitting it needs its entries; "
            "for matrix-free blocks, use GPMRSolver(BlockOperator(A, B, ...))"
        )
    check_square(matrix.shape, "C")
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
    solves = NamedSolves.checked(M_solve, N_solve)
    mask = None if first is None else _checked_mask(first, matrix.shape[0])
    limits = max_time, progress, threads
    request = _Request(mask, strategy, bits, null_vectors, bool(adapt), solves, limits)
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
    solves: NamedSolves
    limits: tuple[float | None, bool, int | None]

    def split(self, matrix: Matrix, is_first: bool = False) -> Partition:
        is_native = max(self.bits, matrix.precision.bits * (not is_first)) <= 53
        strategy = "whole" if matrix.shape[0] == 1 and self.strategy == "auto" else self.strategy
        if self.mask is not None:
            split = Partition(matrix, self.mask, "given")
        elif fixed := self.solves.fixed_split(strategy, matrix):
            split = Partition(matrix, *fixed)
            is_direct = strategy == "whole" and self.solves.are_exact
            if is_direct and is_native and search.has_zero_pivot(split):
                raise SingularBlockError(
                    "the matrix is singular: factorising it meets a zero pivot"
                )
        else:
            split = self._by_trial(matrix, is_native)
        split = with_null_space(_with_solves(split, self.solves), self.null_vectors, is_first)
        return renewed_by(split, self.renewed)

    def _by_trial(self, matrix: Matrix, is_native: bool) -> Partition:
        try:
            split, is_singular = search.best_split(matrix, is_native)
        except MemoryError as error:
            shortage = without_frames(error)
        else:
            if is_singular and not self.null_vectors:
                search.warn_of_singularity()
            return split
        with or_else(shortage):
            other = _unfactorised(matrix) if self.adapts and not any(self.solves) else None
            if other and search.passes_trial(other, Balanced(matrix.as_scipy())):
                return other
        raise shortage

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
        if self.mask is not None or self.strategy == "plain" or not self.solves.are_exact:
            return True
        (setup := setup_of(split.operator)).prepare()
        has_zero_block = any(block.is_zero and block.size for block in setup.blocks)
        return not has_zero_block and max(setup.conditions) <= WORST_CONDITION


def _with_solves(split: Partition, solves: Sequence[Specification | None]) -> Partition:
    """The same split, whose operator now has these solves. Stand-ins for singular blocks stay."""
    setup = setup_of(split.operator)
    wanted = [
        None if has else solve for solve, has in zip(solves, setup.is_requested, strict=False)
    ]
    if any(wanted):
        split.operator = with_setup(split.operator, setup.with_requests(wanted))
    return split


def _unfactorised(matrix: Matrix) -> Partition | None:
    """The planner's choice for a matrix whose factors do not fit."""
    plan = without_factors(features := Features(undivided(matrix)))
    if isinstance(plan, Specification):
        return _with_solves(search.one_block(matrix), [plan])
    return _with_solves(plan.of(features.whole_block()), plan.parts.parts) if plan else None


def _checked_mask(first: Any, size: int) -> Array:
    mask = np.asarray(first)
    if mask.shape != (size,):
        raise ValueError(f"first must have shape {(size,)}, but has shape {mask.shape}")
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TypeError("first must be a mask of booleans, or of zeros and ones")
    return mask.astype(bool)
