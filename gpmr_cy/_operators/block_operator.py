"""The public description of a block system."""

import copy
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse

from .. import _foreign as foreign
from .._backends import Resident
from .._blocks import GivenBlock, block_solve
from .._data import numbers
from .._data.functions import Function, Operand, checked_operand
from .._data.matrices import checked_matrix
from .._data.precision import Precision
from .._foreign import petsc_objects
from .._teams import communicator
from .couplings import Couplings
from .product import product
from .setup import Setup, team_of


class BlockOperator:
    """The matrix ``[lam*M A; B mu*N]``.

    Matrices are checked and copied, so later changes to them have no effect. Any number of
    solvers and threads may share one operator. A pickled one is for other processes of the same
    version, not for keeping.

    Parameters
    ----------
    A, B : sparse matrix, array or operator
        The off-diagonal blocks, of shapes ``(m, n)`` and ``(n, m)``. An operator is a
        `LinearOperator`, or anything with ``shape`` and either ``matvec`` or ``@``.
    M, N : sparse matrix, array or operator, optional
        The diagonal blocks. An absent one is the identity, and an all-zero one makes `lam` or
        `mu` zero. Without a solve they must be matrices: they are factorised once, on first
        use, and applied on the right, so the residual that is minimised is your own.
    lam, mu : number
        Real or complex, zero included.
    M_solve, N_solve : callable, operator, object with ``solve``, or a pair of those, optional
        Your own way to apply the inverse. A pair ``(left, right)`` with
        ``left @ M @ right = I`` gives left or split preconditioning; None in a pair is the
        identity. Without `M`, the solve defines the block. With `M`, it may be inexact.
    thread_safe : bool
        Allow your operators and solves for the two halves to run at once, on two threads.
    comm : mpi4py.MPI.Comm, optional
        Solve across these ranks. Shapes and vectors are then those of this rank's rows, and the
        operators and solves are collective. PETSc matrices bring their own communicator.

    Examples
    --------
    >>> from gpmr_cy import BlockOperator
    >>> op = BlockOperator([[1], [2]], [[3, 4]], mu=0)
    >>> op @ [1, 1, 1]
    array([2., 3., 7.])
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        M: Any = None,
        N: Any = None,
        *,
        lam: Any = 1,
        mu: Any = 1,
        M_solve: Any = None,
        N_solve: Any = None,
        thread_safe: bool = False,
        comm: Any = None,
    ):
        on_device = any(map(foreign.is_on_device, (A, B, M, N, M_solve, N_solve)))
        comm, thread_safe = communicator(comm, A), bool(thread_safe)
        team = team_of(comm)
        with team.together():
            A, B = checked_operand(A, "A", thread_safe), checked_operand(B, "B", thread_safe)
            m, n = A.shape
            if B.shape != (n, m):
                raise ValueError(f"B must have shape {(n, m)} to match A, but has shape {B.shape}")
            first = GivenBlock.checked("M", m, M, M_solve, thread_safe)
            second = GivenBlock.checked("N", n, N, N_solve, thread_safe)
            shifts = numbers.checked_scalar(lam, "lam"), numbers.checked_scalar(mu, "mu")
        blocks = block_solve(first.agreed(team, m)), block_solve(second.agreed(team, n))
        if any(theirs != shifts for theirs in team.gathered(shifts)):
            raise ValueError("lam and mu must be the same on every rank")
        couplings = Couplings(Resident(A), Resident(B))
        self._setup = Setup(couplings, blocks, shifts, comm, thread_safe, on_device)

    @classmethod
    def from_matrix(cls, K: Any, m: int | None = None, **options: Any) -> Self:
        """Cut the square matrix `K` after row and column `m`, which a PETSc ``MatNest`` implies.

        `options` are the keyword arguments of `BlockOperator`.
        """
        is_petsc = foreign.is_petsc(K, "Mat")
        if is_petsc and m is None:
            return cls(**petsc_objects.blocks_of(K, petsc_objects.fields_of(K, m)), **options)
        matrix = None if is_petsc else checked_matrix(K, "K")
        size, columns = matrix.shape if matrix else K.getSize()
        if size != columns:
            raise ValueError(f"K must be square, but has shape {(size, columns)}")
        if isinstance(m, bool) or not isinstance(m, int | np.integer):
            raise TypeError(f"m must be an integer, not {m!r}")
        if not 0 < m < size:
            raise ValueError(f"m must be between 1 and {size - 1} for this matrix, not {m}")
        if matrix is None:
            return cls(**petsc_objects.blocks_of(K, petsc_objects.fields_of(K, m)), **options)
        first, second = np.arange(m), np.arange(m, size)
        op = cls(
            matrix.take(first, second, "A"),
            matrix.take(second, first, "B"),
            matrix.take(first, first, "M"),
            matrix.take(second, second, "N"),
            **options,
        )
        if foreign.is_on_device(K):
            op._setup = replace(op._setup, on_device=True)
        return op

    def replace(self, *, A: Any = None, B: Any = None, lam: Any = None, mu: Any = None) -> Self:
        """A new operator with these parts changed, which shares the factors of `M` and `N`."""
        return with_setup(self, self._setup.with_couplings(A, B).with_shifts(lam, mu))

    def factorize(self, *, threads: int | None = None) -> Self:
        """Factorise `M` and `N` now, rather than in the first solve."""
        self._setup.prepare(threads)
        with self._setup.new_team().together():
            for block in self._setup.blocks:
                block.check()
        return self

    @property
    def block_sizes(self) -> tuple[int, int]:
        """``(m, n)``."""
        return self._setup.sizes

    @property
    def shape(self) -> tuple[int, int]:
        """``(m + n, m + n)``."""
        return sum(self._setup.sizes), sum(self._setup.sizes)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that holds the blocks, `lam` and `mu`."""
        precision = self._setup.precision
        return Precision(precision.bits or 53, precision.is_complex).dtype

    @property
    def A(self) -> Any:
        """A copy of the upper right block, or the operator that was given."""
        return _public(self._setup.couplings.A)

    @property
    def B(self) -> Any:
        """A copy of the lower left block, or the operator that was given."""
        return _public(self._setup.couplings.B)

    @property
    def M(self) -> Any:
        """A copy of the upper left block, the operator that was given, or None."""
        return _public(self._setup.blocks[0].matrix)

    @property
    def N(self) -> Any:
        """A copy of the lower right block, the operator that was given, or None."""
        return _public(self._setup.blocks[1].matrix)

    @property
    def lam(self) -> Any:
        """The multiplier of `M`; zero if `M` is."""
        return self._setup.shifts[0]

    @property
    def mu(self) -> Any:
        """The multiplier of `N`; zero if `N` is."""
        return self._setup.shifts[1]

    def matvec(self, z: Any) -> Any:
        """The product with ``z = (x, y)``, stacked in one vector."""
        return product(self._setup, z)

    __matmul__ = matvec

    def assemble(self) -> Any:
        """The whole matrix as a SciPy ``csr_array``, in double precision."""
        grid = [
            [None, _entries(self._setup.couplings.A)],
            [_entries(self._setup.couplings.B), None],
        ]
        for i, (block, shift) in enumerate(
            zip(self._setup.blocks, (self.lam, self.mu), strict=True)
        ):
            if not block.can_multiply and not numbers.is_zero(shift):
                raise TypeError(f"{block.name} is known only by its solve, so it has no entries")
            identity = scipy.sparse.identity(self.block_sizes[i])
            entries = _entries(block.matrix) if block.matrix else identity
            grid[i][i] = entries * numbers.to_native(shift)
        return scipy.sparse.csr_array(scipy.sparse.bmat(grid))

    def __repr__(self) -> str:
        m, n = self.block_sizes
        blocks = ", ".join(f"{block.name}={block}" for block in self._setup.blocks)
        return f"BlockOperator(m={m}, n={n}, {blocks}, lam={self.lam}, mu={self.mu})"


Operator = TypeVar("Operator", bound=BlockOperator)


def check_operator(op: object) -> None:
    if not isinstance(op, BlockOperator):
        raise TypeError(
            f"op must be a BlockOperator, not {type(op).__name__}; for an assembled matrix, "
            "use partition(C).operator or BlockOperator.from_matrix(K, m)"
        )


def setup_of(op: BlockOperator) -> Setup:
    """For the layers above; users see only the operator."""
    return op._setup


def with_setup(op: Operator, setup: Setup) -> Operator:
    changed = copy.copy(op)
    changed._setup = setup
    return changed


def _entries(operand: Operand) -> Any:
    if isinstance(operand, Function):
        raise TypeError(f"{operand.name} is an operator, so it has no entries")
    return operand.to_scipy()


def _public(operand: Operand | None) -> Any:
    if operand is None:
        return None
    return operand.source if isinstance(operand, Function) else operand.public()
