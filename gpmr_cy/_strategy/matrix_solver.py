"""The front for a whole matrix."""

import contextlib
import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar, Unpack

from .. import _foreign as foreign
from .. import _wording as wording
from .._blocks import LU
from .._cache import Once
from .._data import cutting
from .._data.coordinates import checked_coordinates
from .._data.functions import Operand, checked_operand
from .._factors.inertia import Inertia
from .._foreign.petsc_objects import has_entries
from .._operators.block_operator import BlockOperator, mirror_images, operator_for, setup_of
from .._partition.search import is_singular, warn_of_last_resort, warn_of_singularity
from .._shortage import explaining_shortage
from .._solver import algorithms
from .._solver.events import Reason
from .._solver.job import Job
from .._solver.options import Options, OptionValues, checked_options, with_solutions
from .._solver.report import Outcome
from .._solver.result import Result, joined_halves
from .._solver.solver import Inverse
from .._watch import OutOfTimeError, Watch
from .adapting import adaptive, algorithm_for, with_field_check
from .explanation import explanation
from .grouping import Grouping, Sizes, by_sizes
from .matrix_system import assembled, check_entries, check_square, grouped, with_found_fields
from .signs import inertia_of

Kind = TypeVar("Kind")

OWN_NAMES = {
    "M_solve": "solves[0]",
    "N_solve": "solves[-1]",
    **dict.fromkeys(("b", "c"), "d"),
    **dict.fromkeys(("x0", "y0", "x0 and y0"), "z0"),
}


_FOR_PETSC: list[Any] = []


def for_petsc(kind: type[Kind]) -> type[Kind]:
    """Makes that subclass the one for PETSc's matrices, which builds on this module."""
    _FOR_PETSC.append(kind)
    return kind


class MatrixSolver(Inverse):
    """Solves ``K z = d`` for one square matrix with any number of fields, by the fastest plan.

    Vectors are in the order of `K`, whatever the plan. What a solve sets up serves all later ones,
    and once those would have paid for the factors of the whole matrix, it moves to them.

    It has ``shape``, ``dtype`` and ``matvec``, so SciPy accepts it as the inverse of `K`.

    Parameters
    ----------
    K : sparse matrix, array or operator
        A matrix is checked and copied. An operator needs a solve of your own for each field, and
        can have at most two. A PETSc ``Mat`` may be on any number of ranks; every method is then
        collective, and vectors, labels and coordinates are those of a rank's rows.
    fields : sequence, optional
        A label for each unknown, or the sizes of consecutive fields. Labels are integers, booleans
        or strings, and the fields are in their sorted order. By default the matrix is one field,
        unless its diagonal shows constraints and its factors are not cheap. Beside a ``Mat`` it
        may be a list of ``IS``, and is by default those of a nest.
    coordinates : array, optional
        A point for each unknown, with NaN where it is no value at a point. The unknowns of a field
        at one point are its components, in order. Multigrid takes the rigid motions of a solid
        from them.
    solves : list or dict, optional
        For each field, in their order or by label: ``"lu"``, ``"amg"``, ``"schur"``, their
        settings, a solve of your own as for `BlockOperator`, or None to have one chosen.
    null_space : array, or list of vectors, optional
        Vectors that `K` sends to zero; several are columns. Solutions are made orthogonal to them.
    **options
        Those of `GPMRSolver`. In a hook, ``state.solution()`` is the whole `z`. With
        ``adapt=False`` the fields are solved with as given; without fields, `K` is then bisected.

    Examples
    --------
    >>> from gpmr_cy import MatrixSolver
    >>> solver = MatrixSolver([[0, 1, 1], [1, 2, 0], [1, 0, 4]], fields=["p", "u", "u"])
    >>> solver.solve([2, 3, 5]).z.round(6)
    array([1., 1., 1.])
    """

    _adapts: bool

    def __new__(cls, K: Any = None, *_: Any, **__: Any) -> Self:
        is_spread = foreign.is_petsc(K, "Mat") and (has_entries(K) or K.getComm().getSize() > 1)
        return super().__new__(_FOR_PETSC[0] if is_spread and cls is MatrixSolver else cls)

    @explaining_shortage("checking and copying the matrix")
    @wording.spelling(OWN_NAMES)
    def __init__(
        self,
        K: Any,
        fields: Any = None,
        coordinates: Any = None,
        solves: Any = None,
        null_space: Any = None,
        *,
        keep: int = 0,
        adapt: bool = True,
        **options: Unpack[OptionValues],
    ):
        self._configure(keep, adapt, options)
        matrix = checked_operand(K, "K", thread_safe=False, may_share=True)
        check_square(matrix.shape, "K")
        points = checked_coordinates(coordinates, matrix.shape[0])
        with Watch.starting_now(threads=self._options.threads).active():
            grouping, setup = grouped(matrix, fields, solves, null_space, points, self._adapts)
            is_native = (self._options.bits or setup.precision.bits) <= 53
            if fields is None and self._adapts and is_native and not any(setup.is_requested):
                grouping, setup = with_found_fields(setup, null_space) or (grouping, setup)
        if setup.is_undivided and setup.specification.operands:  # GPMR would have one idle basis
            self._algorithm = algorithms.GMRES
        self._grouping, self._has_given_fields = grouping, fields is not None
        self._op = operator_for(
            replace(setup, on_device=True) if foreign.is_on_device(K) else setup
        )

    def _configure(self, keep: int, adapt: bool, options: OptionValues) -> None:
        self._options = checked_options(type(self).__name__, options)
        self._algorithm, self._adapts = algorithm_for(keep, adapt, self._options), bool(adapt)
        self._has_warned = self._keeps_blocks = False
        self._own_job: Once[Job] = Once()

    @classmethod
    def from_blocks(cls, rows: Any, **options: Any) -> Self:
        """From a square table of matrices, where None is a zero block. Each row is a field.

        `options` are the other arguments of `MatrixSolver`.

        Examples
        --------
        >>> from gpmr_cy import MatrixSolver
        >>> M, A, B = [[2, 0], [0, 3]], [[1], [1]], [[1, 1]]
        >>> (MatrixSolver.from_blocks([[M, A], [B, None]]) @ [3, 4, 2]).round(6)
        array([1., 1., 1.])
        """
        K, sizes = assembled(rows)
        return cls(K, **{"fields": Sizes(sizes), **options})

    def solve(self, d: Any, z0: Any = None) -> Result:
        """Solve ``K z = d``, from the initial guess `z0`. Several right-hand sides are columns.

        Returns
        -------
        Result
            With the solution as `z`. It has converged only if the residual, recomputed from `z`,
            meets the tolerance. Otherwise a `ConvergenceWarning` says what to try.
        """
        return outcome_for(self, d, z0).reported()

    @explaining_shortage("checking and copying the matrix")
    @wording.spelling(OWN_NAMES)
    def replace(self, K: Any) -> Self:
        """A solver for a matrix with new values. This one stays as it is.

        It keeps the fields, the solves and the options, starts from the plan that worked here, and
        reuses the orderings and whatever belongs to a block that has not changed. The factors of
        the whole matrix are first tried as a preconditioner.
        """
        fields = len(self._grouping.members)
        matrix: Operand = checked_operand(K, "K", thread_safe=False, may_share=fields > 1)
        if matrix.shape != self.shape:
            raise ValueError(f"K must keep the shape {self.shape}, but has shape {matrix.shape}")
        check_entries(matrix, fields, sum(setup_of(self._op).is_requested))
        if fields == 1:
            return self._with(self._op.replace(M=matrix))
        with Watch.starting_now(threads=self._options.threads).active():
            return self._with(self._op.replace(**cutting.cut(matrix, self._grouping.halves)))

    @property
    def T(self) -> Self:
        """The solver for the transpose, which shares the factors. Your solves need ``rmatvec``."""
        return self._with(self._op.T)

    @property
    def H(self) -> Self:
        """The solver for the conjugate transpose, which shares the factors too."""
        return self._with(self._op.H)

    def _with(self, op: BlockOperator) -> Self:
        other = copy.copy(self)
        other._op, other._has_warned, other._own_job = op, False, Once()
        return other

    def explain(self) -> str:
        """What was found in the matrix, and the plans in order, with their estimated work.

        It builds only what the trials of a plan need, and changes no later choice.
        """
        origin = "given" if self._has_given_fields else "found from the diagonal"
        return explanation(self._job(), origin if len(self._grouping.members) > 1 else None)

    @explaining_shortage("factorising")
    def inertia(self) -> Inertia:
        """The numbers of positive, negative and zero eigenvalues of a Hermitian matrix.

        They are counted in its factors, which later solves then use. An eigenvalue is zero if
        rounding errors in double precision could have given it either sign.

        Returns
        -------
        positive, negative, zero : int
            As a named tuple.

        Raises
        ------
        ValueError
            If the matrix is not Hermitian, to within the rounding of an assembly.

        Examples
        --------
        >>> from gpmr_cy import MatrixSolver
        >>> MatrixSolver([[2, 0, 1], [0, 3, 1], [1, 1, 0]]).inertia()
        Inertia(positive=2, negative=1, zero=0)
        """
        with self._options.new_watch().active():
            return inertia_of(self._job())

    @property
    def _operator(self) -> BlockOperator:
        return self._op

    def _solution(self, d: Any, is_adjoint: bool) -> Any:
        return (self.H if is_adjoint else self).solve(d).z

    def _job(self, watch: Watch | None = None) -> Job:
        return self._new_job(watch) if watch else self._own_job.get(self._new_job)

    def _new_job(self, watch: Watch | None = None) -> Job:
        setup, places = setup_of(self._op), self._grouping.places
        options = with_solutions(self._options, partial(_in_order, places))
        job, has_fields = Job(setup, self._algorithm, options, watch), not setup.is_undivided
        if self._adapts or not has_fields:
            job = adaptive(
                job, mirror_images(self._op), has_fields, self._adapts, self._keeps_blocks
            )
        return with_field_check(job)

    def __repr__(self) -> str:
        sizes = list(map(cutting.count_of, self._grouping.members.values()))
        adapt = "" if self._adapts else ", adapt=False"
        return (
            f"MatrixSolver(shape={self.shape}, fields={sizes}{self._options.as_arguments()}{adapt})"
        )


@wording.spelling(OWN_NAMES)
def outcome_for(
    solver: MatrixSolver, d: Any, z0: Any = None, watch: Watch | None = None
) -> Outcome:
    """For the layers above, which report a failure in their own way, and may have begun to count
    the time."""
    grouping = solver._grouping
    guess = () if z0 is None else grouping.split(z0, "z0")
    outcome = solver._job(watch).solve(*grouping.split(d, "d"), *guess)
    if outcome.result.iterations and not solver._has_warned:
        solver._has_warned = _warn_of_plan(solver, outcome, watch or solver._options.new_watch())
    return outcome._replace(result=_ordered(outcome.result, grouping))


def _warn_of_plan(solver: MatrixSolver, outcome: Outcome, watch: Watch) -> bool:
    """True if later solves need not look again."""
    plan, result, setup = outcome.plan, outcome.result, setup_of(solver._op)
    with contextlib.suppress(OutOfTimeError), watch.active():
        has_empty_lines = setup.empty_lines and not result.inconsistent
        if not setup.null_vectors and (has_empty_lines or is_singular(plan)):
            warn_of_singularity(setup.empty_lines)
            return True
    has_failed = any(event.reason is not Reason.TOO_SLOW for event in outcome.left)
    is_last_resort = result.direct and has_failed and LU() in plan.setup.specification.parts
    if result.converged and is_last_resort and not solver._has_given_fields:
        warn_of_last_resort()
    return plan.has_stand_ins


def over_operator(
    op: BlockOperator, keep: int, adapt: bool, **options: Unpack[OptionValues]
) -> MatrixSolver:
    """For a system that is in two blocks already."""
    solver = MatrixSolver.__new__(MatrixSolver)
    solver._configure(keep, adapt, options)
    solver._op, solver._grouping = op, Grouping(by_sizes(op.block_sizes))
    solver._has_given_fields = solver._has_warned = True
    return on_its_halves(solver)


def with_options(solver: MatrixSolver, options: Options) -> MatrixSolver:
    """A solver that shares all that has been set up."""
    if options == solver._options:
        return solver
    other = copy.copy(solver)
    other._options, other._own_job = options, Once()
    return other


def on_its_halves(solver: MatrixSolver) -> MatrixSolver:
    """The same solver, which keeps a split that was named for GPMR, as `GPMRSolver` would."""
    solver._keeps_blocks = True
    return solver


def _ordered(result: Result, grouping: Grouping) -> Result:
    if grouping.order is None:
        return result
    estimates = result.error_estimates and grouping.by_field(result.error_estimates)
    columns = tuple(_ordered(column, grouping) for column in result.columns)
    return replace(result, _places=grouping.places, error_estimates=estimates, columns=columns)


def _in_order(places: Any, halves: Any) -> Any:
    return joined_halves(halves[0], halves[1], places)
