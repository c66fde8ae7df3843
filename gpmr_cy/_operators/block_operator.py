"""The public description of a block system."""

import copy
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from .. import _foreign as foreign
from .._data import cutting
from .._data.columns import shaped_like
from .._data.coordinates import checked_coordinates
from .._data.functions import Function, Operand, checked_operand
from .._data.limits import checked_watch
from .._data.precision import Precision, answers_in_quaddtype
from .._data.vectors import checked_null_space
from .._foreign import number_types, petsc_objects
from .._shortage import explaining_shortage
from .._teams import communicator, team_of
from .._types import Array
from .arguments import checked_setup, updated_setup, warning_of_none
from .product import product
from .setup import Setup


class BlockOperator:
    """The matrix ``[lam*M A; B mu*N]``.

    Matrices are checked and copied, so later changes to them have no effect. Any number of
    solvers and threads may share one operator. A pickled one is for other processes of the same
    version, not for keeping.

    Parameters
    ----------
    A, B : sparse matrix, array or operator
        The off-diagonal blocks, of shapes ``(m, n)`` and ``(n, m)``. An operator is a
        `LinearOperator`, or anything with ``shape`` and either ``matvec`` or ``@``. For any
        block, the scalar 0 is a zero one.
    M, N : sparse matrix, array or operator, optional
        The diagonal blocks. An absent one is the identity, and an all-zero one makes `lam` or
        `mu` zero. Without a solve they must be matrices: `GPMRSolver` then chooses one, and the
        other solvers factorise them. Solves are set up once, on first use, and applied on the
        right, so the residual that is minimised is your own. None is the identity too, and
        passing it beside a matrix warns: see `from_blocks`.
    lam, mu : number
        Real or complex, zero included.
    M_solve, N_solve : str, settings, callable, operator, object with ``solve``, or pair, optional
        A built-in solve: ``"lu"``, ``"amg"`` or ``"schur"``, or an `LU`, `AMG`, `AMS` or `Schur`.
        Or your own way to apply the inverse, which may also be a result of ``cho_factor`` or
        ``lu_factor``, or a PyAMG hierarchy for one cycle. A pair ``(left, right)`` with
        ``left @ M @ right = I`` gives left or split preconditioning; None in a pair is the
        identity. Without `M`, the solve defines the block. With `M`, it may be inexact.
    thread_safe : bool
        Allow your operators and solves for the two halves to run at once, on two threads.
    comm : mpi4py.MPI.Comm, optional
        Solve across these ranks. Shapes and vectors are then those of this rank's rows, and the
        operators and solves are collective. PETSc matrices bring their own communicator.
    null_space : array, or list of vectors, optional
        Vectors ``(x, y)`` of length ``m + n`` that the matrix sends to zero, such as a constant
        pressure; several are columns. Solutions are made orthogonal to them. Each solve checks
        them, and after `replace` or a shift uses those that are still null vectors.
    coordinates : array, optional
        A point for each of the ``m + n`` unknowns, with NaN where it is no value at a point. The
        unknowns of a half at one point are its components, in order. Multigrid takes the rigid
        motions of a solid from them.

    Examples
    --------
    >>> from gpmr_cy import BlockOperator
    >>> op = BlockOperator([[1], [2]], [[3, 4]], mu=0)
    >>> op @ [1, 1, 1]
    array([2., 3., 7.])
    """

    _origin: tuple[Setup, bool] | None = None  # of a transpose, and whether it is conjugated

    @explaining_shortage("checking and copying the blocks")
    @warning_of_none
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
        null_space: Any = None,
        coordinates: Any = None,
    ):
        parts = (A, B, M, N), (lam, mu), (M_solve, N_solve)
        self._setup = checked_setup(
            *parts, null_space, bool(thread_safe), comm, coordinates=coordinates
        )

    @classmethod
    def from_blocks(cls, blocks: Any, **options: Any) -> Self:
        """From ``[[M, A], [B, N]]``, where None is a zero block, as in ``scipy.sparse.bmat``.

        `options` are the keyword arguments of `BlockOperator`.

        Examples
        --------
        >>> from gpmr_cy import BlockOperator
        >>> M, A, B = [[2, 0], [0, 3]], [[1], [1]], [[1, 1]]
        >>> BlockOperator.from_blocks([[M, A], [B, None]]) @ [1, 1, 1]
        array([3., 4., 2.])
        """
        try:
            (M, A), (B, N) = ([0 if block is None else block for block in row] for row in blocks)
        except (TypeError, ValueError):
            raise ValueError("blocks must be two rows of two blocks, [[M, A], [B, N]]") from None
        return cls(A, B, M, N, **options)

    @classmethod
    @explaining_shortage("cutting the matrix")
    def from_matrix(cls, K: Any, m: Any = None, **options: Any) -> Self:
        """Cut the square matrix or operator `K` into two fields.

        Parameters
        ----------
        K : sparse matrix, array or operator
            An operator needs `M_solve` and `N_solve`. An iteration then takes two products with
            it, one for each field.
        m : int, mask or indices
            The number of leading unknowns that form `x`; or a mask of them, or their indices.
            The others form `y`, in their order, and may be none. A PETSc ``MatNest`` implies it.
        **options
            The keyword arguments of `BlockOperator`. `null_space` and `coordinates` are in the
            order of `K`.

        Examples
        --------
        >>> from gpmr_cy import BlockOperator
        >>> BlockOperator.from_matrix([[1, 2, 3], [4, 5, 6], [7, 8, 9]], [True, False, True]).M
        array([[1, 3],
               [7, 9]])
        """
        if foreign.is_petsc(K, "Mat") and m is None:
            return cls._from_petsc(K, petsc_objects.fields_of(K), options)
        if is_petsc := foreign.is_petsc(K, "Mat"):
            size, columns = K.getSize()
        else:
            whole = checked_operand(K, "K", bool(options.get("thread_safe")), may_share=True)
            size, columns = whole.shape
        if size != columns:
            raise ValueError(f"K must be square, but has shape {(size, columns)}")
        fields = cutting.checked_fields(m, size)
        if is_petsc:
            return cls._from_petsc(K, [petsc_objects.own_rows(own, K) for own in fields], options)
        if not isinstance(fields[0], slice):
            options = _in_order(options, np.concatenate(list(map(cutting.indices_of, fields))))
        blocks: dict[str, Any] = {**cutting.cut(whole, fields)}
        op = cls(**blocks, **options)
        if foreign.is_on_device(K):
            op._setup = replace(op._setup, on_device=True)
        return op

    @classmethod
    def _from_petsc(cls, K: Any, sets: list[Any], options: dict[str, Any]) -> Self:
        order = np.concatenate([own.getIndices() for own in sets]) - K.getOwnershipRange()[0]
        with team_of(communicator(None, K)).together():
            options = _in_order(options, order)
        return cls(**petsc_objects.blocks_of(K, sets), **options)

    @explaining_shortage("checking and copying the blocks")
    def replace(
        self,
        *,
        A: Any = None,
        B: Any = None,
        M: Any = None,
        N: Any = None,
        lam: Any = None,
        mu: Any = None,
        M_solve: Any = None,
        N_solve: Any = None,
    ) -> Self:
        """A new operator with these parts changed. This one stays as it is.

        A block that has not changed keeps its factors. One with new values keeps its ordering
        and symbolic work, unless its pattern or its pivots no longer suit them. `GPMRSolver`
        starts from the plan that worked here. A solve of your own stays until you replace it,
        and is then an inexact one for the new block.

        Examples
        --------
        >>> from gpmr_cy import BlockOperator
        >>> op = BlockOperator([[1]], [[1]], M=[[2]], N=[[3]])
        >>> op.replace(M=[[5]]) @ [1, 1], op @ [1, 1]
        (array([6., 4.]), array([3., 4.]))
        """
        changes = (A, B, M, N), (lam, mu), (M_solve, N_solve)
        return with_setup(self, updated_setup(self._setup, *changes))

    @property
    def T(self) -> Self:
        """The transpose, which shares the factors. Your operators and solves need ``rmatvec``."""
        return self._transposed(conjugate=False)

    @property
    def H(self) -> Self:
        """The conjugate transpose, which shares the factors as `T` does."""
        return self._transposed(conjugate=True)

    @explaining_shortage("transposing the blocks")
    def _transposed(self, conjugate: bool) -> Self:
        conjugate = conjugate and not self._setup.is_real
        if self._origin and self._origin[1] == conjugate:
            return with_setup(self, self._origin[0])
        other = with_setup(self, self._setup.transposed(conjugate))
        other._origin = self._setup, conjugate
        return other

    @explaining_shortage("setting up the block solves")
    def factorize(
        self, *, threads: int | None = None, max_time: float | None = None, progress: bool = False
    ) -> Self:
        """Factorise `M` and `N` now, or set up the solves named for them, ahead of any solve.

        The arguments are as for the solvers. After an error or Ctrl-C, it can be called again.

        Raises
        ------
        MemoryError
            Beforehand, if the factors would not fit.
        TimeoutError
            After `max_time` seconds.
        """
        team = self._setup.new_team()
        with team.together(), checked_watch(max_time, progress and team.is_first, threads).active():
            self._setup.measure_rows()
            self._setup.prepare()
            for solve in self._setup.solves:
                solve.prepared()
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
        if answers_in_quaddtype(precision):
            return number_types.quaddtype()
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

    @explaining_shortage("the product")
    def matvec(self, z: Any) -> Any:
        """The product with ``z = (x, y)``, stacked in one vector, or with several as columns."""
        return product(self._setup, z)

    def __matmul__(self, z: Any) -> Any:
        """The same, but the result has the shape of `z`, even for a single column."""
        return shaped_like(self.matvec(z), z)

    def rmatvec(self, z: Any) -> Any:
        """The product with the conjugate transpose."""
        return self.H @ z

    @explaining_shortage("assembling the matrix")
    def assemble(self) -> Any:
        """The whole matrix as a SciPy ``csr_array``, in double precision."""
        return self._setup.assembled()

    def __repr__(self) -> str:
        m, n = self.block_sizes
        blocks = ", ".join(f"{solve.block.name}={solve}" for solve in self._setup.solves)
        return f"BlockOperator(m={m}, n={n}, {blocks}, lam={self.lam}, mu={self.mu})"


def _in_order(options: dict[str, Any], order: Array) -> dict[str, Any]:
    """With `null_space` and `coordinates` taken in that order of the unknowns."""
    vectors = checked_null_space(options.get("null_space"), len(order))
    points = checked_coordinates(options.get("coordinates"), len(order))
    null_space = [vector.array[order] for vector in vectors]
    return options | {
        "null_space": null_space,
        "coordinates": points if points is None else points[order],
    }


Operator = TypeVar("Operator", bound=BlockOperator)


def check_operator(op: object) -> None:
    if not isinstance(op, BlockOperator):
        raise TypeError(
            f"op must be a BlockOperator, not {type(op).__name__}; for an assembled matrix, "
            "use MatrixSolver(K), partition(K).operator or BlockOperator.from_matrix(K, m)"
        )


def setup_of(op: BlockOperator) -> Setup:
    """For the layers above; users see only the operator."""
    return op._setup


def operator_for(setup: Setup) -> BlockOperator:
    (op := BlockOperator.__new__(BlockOperator))._setup = setup
    return op


def with_setup(op: Operator, setup: Setup) -> Operator:
    changed = copy.copy(op)
    changed._setup, changed._origin = setup, None
    return changed


def mirror_images(op: BlockOperator) -> list[tuple[Setup, bool]]:
    """The set-ups that there are of its transposes, each with whether it is conjugated."""
    made = [(setup, conjugate) for conjugate, setup in op._setup.transposes.built().items()]
    return [op._origin, *made] if op._origin else made


def _public(operand: Operand | None) -> Any:
    if operand is None:
        return None
    return operand.source if isinstance(operand, Function) else operand.public()
