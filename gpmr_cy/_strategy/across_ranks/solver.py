"""What `MatrixSolver` becomes for a PETSc matrix."""

import copy
from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np

from ... import _wording as wording
from ..._blocks import Specification
from ..._blocks.given import checked_specification
from ..._data.columns import checked_rows
from ..._factors.inertia import Inertia
from ..._foreign.petsc_objects import array_of, has_entries, petsc
from ..._ranks.description import Description, described
from ..._ranks.spread import Spread
from ..._solver.options import Options, OptionValues
from ..._solver.result import Result
from ..._teams import Team, communicator, team_of
from ..._types import Array
from ..grouping import checked_solves
from ..matrix_solver import OWN_NAMES, MatrixSolver, for_petsc
from ..matrix_system import check_square
from ..thresholds import ALWAYS_GATHERED, GATHERED_FROM_TWO
from .distributed import Distributed
from .gathered import Gathered
from .local_results import RankAnswer
from .matrix_free import MatrixFree


@for_petsc
class PetscSolver(MatrixSolver):
    """Every method is collective, and vectors are a rank's rows."""

    _engine: Gathered | Distributed | MatrixFree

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
        keeps_blocks: bool = False,
        **options: Unpack[OptionValues],
    ):
        self._team = team = team_of(communicator(None, K))
        self._size, self._rows = K.getSize()[0], K.getLocalSize()[0]
        with team.together():
            self._configure(keep, adapt, options)
            _check_layout(K)
        _check_alike(team, {**self._options.demand.alike, "keep": keep, "adapt": adapt})
        about = described(K, fields, coordinates, null_space, team)
        with team.together():
            wanted = _specifications(about, solves, self._rows)
        _check_alike(team, {"solves": [solve and solve.words for solve in wanted]})
        if not has_entries(K):
            if len(wanted) > 1 or not (wanted[0] and wanted[0].operands):
                raise TypeError(
                    f"K is a {K.getType()} matrix, which has no entries to choose solves from: "
                    "give no fields and one solve of your own, or its blocks to BlockOperator"
                )
            self._engine = MatrixFree(K, wanted[0], about.null_vectors)
        elif _is_gathered(matrix := Spread.of(K, team, "K"), wanted, self._options):
            self._engine = Gathered(
                matrix, about, wanted, keeps_blocks, keep=keep, adapt=adapt, **options
            )
        else:
            self._engine = Distributed(matrix, about, wanted, self._algorithm, adapt, keeps_blocks)

    def solve(self, d: Any, z0: Any = None) -> Result:
        return self.answer(d, z0, self._options).reported()

    @wording.spelling(OWN_NAMES)
    def answer(self, d: Any, z0: Any, options: Options) -> RankAnswer:
        """For the layers above, which have their own options for each solve, and their own way to
        report a failure."""
        with self._team.together():
            rhs, guess = self._own_rows(d, "d"), None if z0 is None else self._own_rows(z0, "z0")
        _check_alike(self._team, {"vectors": (rhs.shape[1:], guess is None or guess.shape[1:])})
        return self._engine.solve(rhs, guess, options)

    def _own_rows(self, vectors: Any, name: str) -> Array:
        return np.array(checked_rows(array_of(vectors), self._rows, name))

    def replace(self, K: Any) -> Self:
        with self._team.together():
            if not has_entries(K):
                raise TypeError(f"K must be a PETSc matrix with entries, not {type(K).__name__}")
            if (K.getSize(), K.getLocalSize()) != (self.shape, (self._rows, self._rows)):
                raise ValueError(f"K must keep the shape {self.shape}, and the rows of each rank")
        return self._on(self._engine.replaced(Spread.of(K, self._team, "K")))

    @property
    def T(self) -> Self:
        return self._on(self._engine.transposed(conjugate=False))

    @property
    def H(self) -> Self:
        return self._on(self._engine.transposed(conjugate=True))

    def _on(self, engine: Gathered | Distributed | MatrixFree) -> Self:
        (other := copy.copy(self))._engine = engine
        return other

    def explain(self) -> str:
        return self._engine.explain()

    def inertia(self) -> Inertia:
        return self._engine.inertia()

    @property
    def shape(self) -> tuple[int, int]:
        return self._size, self._size

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(petsc().ScalarType)
        return dtype

    def __repr__(self) -> str:
        adapt = "" if self._adapts else ", adapt=False"
        return (
            f"MatrixSolver(shape={self.shape}, a PETSc matrix{self._options.as_arguments()}{adapt})"
        )


def _check_layout(K: Any) -> None:
    check_square(K.getSize(), "K")
    if len(set(K.getLocalSize())) > 1:
        raise ValueError(f"each rank must own as many columns of K as rows, not {K.getLocalSize()}")


def _check_alike(team: Team, values: dict[str, Any]) -> None:
    for theirs in team.gathered(values):
        if differing := [name for name in values if theirs[name] != values[name]]:
            raise ValueError(f"every rank must give the same {differing[0]}")


def _specifications(about: Description, solves: Any, rows: int) -> list[Specification | None]:
    sizes = (
        [rows] if about.labels is None else np.bincount(about.labels, minlength=len(about.names))
    )
    given = checked_solves(solves, about.names)
    return [
        checked_specification(given[name], f"solves[{name!r}]", int(size), False, False)
        for name, size in zip(about.names, sizes, strict=True)
    ]


def _is_gathered(K: Spread, solves: Sequence[Specification | None], options: Options) -> bool:
    """A solve of the user's own is collective, so its field must stay where it is."""
    others = K.team.size - 1
    if others and any(solve and solve.operands for solve in solves):
        if options.gather is True:
            raise ValueError("gather=True is not available with solves of your own across ranks")
        return False
    if options.gather != "auto":
        return bool(options.gather)
    needs_own_engine = (options.bits or 53) > 53
    return (
        not others
        or needs_own_engine
        or K.nnz <= max(ALWAYS_GATHERED, GATHERED_FROM_TWO / others**2)
    )
