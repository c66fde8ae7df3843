"""The public description of a block system."""

import copy
import operator
from functools import partial, reduce
from typing import Any, Self

import numpy as np
import scipy.sparse

from .. import _foreign as foreign
from .. import _machine as machine
from .._backends import Backend
from .._data import numbers
from .._data.functions import Function, Operand, checked_operand
from .._data.matrices import checked_matrix
from .._data.memo import Memo
from .._data.precision import Precision
from .._factors import factors_of, has_factors, try_factors
from .._foreign import petsc_objects
from .._teams import MpiTeam, Team, communicator
from . import interface
from .diagonal import DiagonalBlock
from .forms import joined
from .system import System
from .workspace import Workspace, open_workspace

_CONCURRENT_ENTRIES = 5000  # smaller blocks are factorised before a second thread gets going


class BlockOperator:
    """The matrix ``[lam*M A; B mu*N]``.

    Matrices are checked and copied, so later changes to them have no effect. Any number of
    solvers and threads may share one operator.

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
        self._thread_safe = bool(thread_safe)
        self._comm = communicator(comm, A)
        self._on_device = any(map(foreign.is_on_device, (A, B, M, N, M_solve, N_solve)))
        self._memo = Memo()  # for what depends on A and B together
        team = self._team()
        with team.together():
            self._A = checked_operand(A, "A", self._thread_safe)
            self._B = checked_operand(B, "B", self._thread_safe)
            m, n = self._A.shape
            if self._B.shape != (n, m):
                raise ValueError(
                    f"B must have shape {(n, m)} to match A, but has shape {self._B.shape}"
                )
            blocks = (
                DiagonalBlock.checked("M", m, M, M_solve, self._thread_safe),
                DiagonalBlock.checked("N", n, N, N_solve, self._thread_safe),
            )
            self._shifts = (numbers.checked_scalar(lam, "lam"), numbers.checked_scalar(mu, "mu"))
        self._blocks = blocks[0].agreed(team, m), blocks[1].agreed(team, n)
        if any(shifts != self._shifts for shifts in team.gathered(self._shifts)):
            raise ValueError("lam and mu must be the same on every rank")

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
        op._on_device |= foreign.is_on_device(K)
        return op

    def replace(self, *, A: Any = None, B: Any = None, lam: Any = None, mu: Any = None) -> Self:
        """A new operator with these parts changed, which shares the factors of `M` and `N`."""
        changed = copy.copy(self)
        changed._A = self._replaced(self._A, A, "A")
        changed._B = self._replaced(self._B, B, "B")
        if A is not None or B is not None:
            changed._on_device |= foreign.is_on_device(A) or foreign.is_on_device(B)
            changed._memo = Memo()
        changed._shifts = (
            self._shifts[0] if lam is None else numbers.checked_scalar(lam, "lam"),
            self._shifts[1] if mu is None else numbers.checked_scalar(mu, "mu"),
        )
        return changed

    def _replaced(self, old: Operand, value: Any, name: str) -> Operand:
        new = old if value is None else checked_operand(value, name, self._thread_safe)
        if new.shape != old.shape:
            raise ValueError(f"{name} must keep the shape {old.shape}, but has shape {new.shape}")
        return new

    def factorize(self, *, threads: int | None = None) -> Self:
        """Factorise `M` and `N` now, rather than in the first solve."""
        self._prepare(threads)
        with self._team().together():
            for block in filter(None, (block.to_factorise for block in self._blocks)):
                if block.shape[0]:
                    factors_of(block)
        return self

    def _prepare(self, threads: int | None) -> None:
        """Factorise what doubles can; a backend with more digits may not mind the rest."""
        blocks = [block.to_factorise for block in self._blocks]
        tasks = [
            partial(try_factors, block, interface.touched(*couplings))
            for block, *couplings in zip(
                blocks, (self._A, self._B), (self._B, self._A), strict=True
            )
            if block and not has_factors(block)
        ]
        if len(tasks) == 2 and all(b and b.values.size > _CONCURRENT_ENTRIES for b in blocks):
            threads = machine.usable_threads(threads)
            with machine.blas_threads(max(1, threads // 2)):
                machine.run_both(tasks[0], tasks[1], threads)
        else:
            for task in tasks:
                task()

    @property
    def block_sizes(self) -> tuple[int, int]:
        """``(m, n)``."""
        return self._A.shape

    @property
    def shape(self) -> tuple[int, int]:
        """``(m + n, m + n)``."""
        return sum(self._A.shape), sum(self._A.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that holds the blocks, `lam` and `mu`."""
        precision = self._precision()
        return Precision(precision.bits or 53, precision.is_complex).dtype

    @property
    def A(self) -> Any:
        """A copy of the upper right block, or the operator that was given."""
        return _public(self._A)

    @property
    def B(self) -> Any:
        """A copy of the lower left block, or the operator that was given."""
        return _public(self._B)

    @property
    def M(self) -> Any:
        """A copy of the upper left block, the operator that was given, or None."""
        return _public(self._blocks[0].matrix)

    @property
    def N(self) -> Any:
        """A copy of the lower right block, the operator that was given, or None."""
        return _public(self._blocks[1].matrix)

    @property
    def lam(self) -> Any:
        """The multiplier of `M`; zero if `M` is."""
        return 0 if self._blocks[0].is_zero else self._shifts[0]

    @property
    def mu(self) -> Any:
        """The multiplier of `N`; zero if `N` is."""
        return 0 if self._blocks[1].is_zero else self._shifts[1]

    def matvec(self, z: Any) -> Any:
        """The product with ``z = (x, y)``, stacked in one vector."""

        def multiply(workspace: Workspace) -> Any:
            backend, vector, m = workspace.backend, workspace.vectors["z"], self.block_sizes[0]
            system = self._bind(backend, on_interface=False)
            product = system.multiply(system.guess(vector[:m], vector[m:], "a product"))
            return backend.export(joined(backend, *product))

        return open_workspace(self, multiply, {"z": z}, {})

    __matmul__ = matvec

    def assemble(self) -> Any:
        """The whole matrix as a SciPy ``csr_array``, in double precision."""
        grid = [[None, _entries(self._A)], [_entries(self._B), None]]
        for i, (block, shift) in enumerate(zip(self._blocks, (self.lam, self.mu), strict=True)):
            if block.matrix is None and block.right and not numbers.is_zero(shift):
                raise TypeError(f"{block.name} is known only by its solve, so it has no entries")
            identity = scipy.sparse.identity(self.block_sizes[i])
            entries = _entries(block.matrix) if block.matrix else identity
            grid[i][i] = entries * numbers.to_native(shift)
        return scipy.sparse.csr_array(scipy.sparse.bmat(grid))

    def __repr__(self) -> str:
        m, n = self.block_sizes
        blocks = ", ".join(f"{block.name}={_describe(block)}" for block in self._blocks)
        return f"BlockOperator(m={m}, n={n}, {blocks}, lam={self.lam}, mu={self.mu})"

    def _precision(self, with_shifts: bool = True) -> Precision:
        """Promote over the blocks. `lam` and `mu` can make them complex, but not wider."""
        operands = [self._A, self._B, *self._blocks[0].operands, *self._blocks[1].operands]
        is_complex = with_shifts and any(numbers.parts(s)[1] is not None for s in self._shifts)
        return reduce(operator.or_, (o.precision for o in operands), Precision(0, is_complex))

    def _team(self) -> Team:
        return Team() if self._comm is None else MpiTeam(self._comm)

    def _is_one_factorised_block(self) -> bool:
        is_factorised = any(block.to_factorise for block in self._blocks)
        return is_factorised and 0 in self.block_sizes and self._comm is None

    def _bind(self, backend: Backend, on_interface: bool | str) -> System:
        if self._comm is not None and on_interface is True:
            raise ValueError("interface=True is not available across MPI ranks")
        parts = self._A, self._B, self._blocks, self._shifts, self._memo
        with backend.team.together():
            return System(backend, *parts, self._comm is None and on_interface)


def _entries(operand: Operand) -> Any:
    if isinstance(operand, Function):
        raise TypeError(f"{operand.name} is an operator, so it has no entries")
    return operand.to_scipy()


def _public(operand: Operand | None) -> Any:
    if operand is None:
        return None
    return operand.source if isinstance(operand, Function) else operand.public()


def _describe(block: DiagonalBlock) -> str:
    if (matrix := block.to_factorise) is None:
        return "<own solve>" if block.right else "0" if block.is_zero else "I"
    if not has_factors(matrix):
        return "<not yet factorised>"
    return f"<LU, {lu.strategy}>" if (lu := try_factors(matrix)) else "<singular in double>"
