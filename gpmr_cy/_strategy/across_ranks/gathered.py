"""A system that the first rank solves with our own engine, while the others sleep."""

import copy
import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse

from ... import _machine as machine
from ..._blocks import AMG, Schur, Specification
from ..._blocks.schur import OnRanks
from ..._data.arrays import offsets
from ..._factors.inertia import Inertia
from ..._ranks.description import Description
from ..._ranks.first_rank import announced, collected, is_true_anywhere, scattered
from ..._ranks.spread import Spread
from ..._solver.options import Options
from ..._solver.state import State, expire
from ..._types import Array
from ..matrix_solver import MatrixSolver, on_its_halves, outcome_for, with_options
from ..thresholds import FEW_UNKNOWNS
from .local_results import RankAnswer, on_rows

T = TypeVar("T")

_HOOKS = "callback", "on_restart"


class Gathered:
    """`solves` has one for each field, or None; `settings` are further arguments of the solver."""

    def __init__(
        self,
        K: Spread,
        about: Description,
        solves: Sequence[Specification | None],
        keeps_blocks: bool,
        **settings: Any,
    ):
        self._team, self._starts = K.team, offsets(np.array(K.team.gathered(K.shape[0])))
        self._solver: MatrixSolver | None = None
        hosts = K.team.gathered((platform.node(), machine.own_cores()))
        self._cores = set[int]().union(*(cores for host, cores in hosts if host == hosts[0][0]))
        """Of the ranks on the first one's machine, which lend them while they sleep."""
        matrix, labels, points = (
            self._matrix(K),
            self._whole(about.labels),
            self._whole(about.points),
        )
        null_space = list(map(self._whole, about.null_vectors))
        own = [self._solve_for(about, *field) for field in enumerate(solves)]

        def build() -> None:
            present = [0] if labels is None else np.unique(labels).tolist()
            fields = labels if labels is None else np.array(about.names)[labels]
            self._solver = MatrixSolver(
                matrix, fields, points, [own[n] for n in present], null_space, **settings
            )
            if keeps_blocks:
                on_its_halves(self._solver)

        self._on_first(build)

    def _whole(self, values: Array | None) -> Any:
        """On the first rank, the rows of all; on the others, their own."""
        return values if values is None or self._team.is_alone else collected(self._team, values)

    def _matrix(self, K: Spread) -> Any:
        rows = K.rows()
        if self._team.is_alone:
            return rows
        values, indices, counts = map(self._whole, (rows.data, rows.indices, np.diff(rows.indptr)))
        shape = len(counts), rows.shape[1]
        indptr = offsets(counts).astype(indices.dtype if len(values) < 2**31 else np.int64)
        return scipy.sparse.csr_array((values, indices, indptr), shape)

    def _solve_for(self, about: Description, field: int, solve: Specification | None) -> Any:
        """A near-null space asks for multigrid, unless the field is small."""
        if isinstance(solve, Schur) and isinstance(given := solve.approximation, OnRanks):
            return replace(
                solve,
                approximation=self._matrix(
                    Spread.of(given.matrix, self._team, "the Schur approximation")
                ),
            )
        vectors = about.near_null_spaces[field]
        if isinstance(solve, AMG) and solve.near_null_space is not None:
            return replace(solve, near_null_space=self._whole(_as_columns(solve.near_null_space)))
        if not vectors or solve not in (None, AMG()):
            return solve
        whole, nodes = self._whole(np.column_stack(vectors)), about.components[field]
        if len(whole) < FEW_UNKNOWNS and not solve:
            return None
        return AMG(near_null_space=whole, components=nodes if nodes > 1 else None)

    # The first rank's work

    def _on_first(self, task: Callable[[], T], options: Options | None = None) -> T | None:
        """The other ranks call their hooks when told to, and all raise what any has raised."""
        team, value = self._team, None
        if team.is_alone:
            return task()
        if team.is_first:
            with team.deferred(), machine.on_cores(self._cores):
                value = task()
            announced(team, None)
        while not team.is_first and (call := announced(team, None)):
            assert options
            self._hook(options, *call)
        team.gathered(None)
        return value

    def _relayed(self, options: Options, name: str, state: State) -> bool:
        announced(
            self._team, (name, figures := (state.iteration, state.restarts, state.residual_norm))
        )
        return self._hook(options, name, figures, state.solution)

    def _hook(
        self, options: Options, name: str, figures: Any, solution: Callable[[], Any] = lambda: None
    ) -> bool:
        """Whether any rank asks to stop, or has an error to raise once the solve has."""
        iteration, restarts, norm = figures
        state = State(
            iteration, restarts, norm, lambda: scattered(self._team, solution(), self._starts)
        )
        answer: object = True
        with self._team.deferred():
            answer = (hook := getattr(options, name)) and hook(state)
        expire(state)
        return is_true_anywhere(self._team, isinstance(answer, bool | np.bool_) and bool(answer))

    def _told(self, task: Callable[[MatrixSolver], T]) -> T:
        """What the first rank finds."""
        return self._team.gathered(self._on_first(lambda: task(self._own)))[0]  # type: ignore[return-value]

    @property
    def _own(self) -> MatrixSolver:
        assert self._solver
        return self._solver

    # As a solver

    def solve(self, d: Array, z0: Array | None, options: Options) -> RankAnswer:
        team, whole, guess = self._team, self._whole(d), self._whole(z0)
        if team.is_alone:
            return self._solved(d, z0, options)
        limits = [limit for limit in team.gathered(options.max_time) if limit is not None]
        used = [name for name in _HOOKS if any(team.gathered(bool(getattr(options, name))))]
        hooks: dict[str, Any] = {name: partial(self._relayed, options, name) for name in used}
        agreed = replace(options, max_time=min(limits, default=None), **hooks)

        def solve() -> tuple[Array, RankAnswer]:
            result, warning = self._solved(whole, guess, agreed)
            return result.z, RankAnswer(on_rows(result, result.z[:0]), warning)

        z, answer = self._on_first(solve, options) or (None, None)
        answer = team.gathered(answer)[0]
        assert answer
        result = on_rows(
            answer.result, scattered(team, z, self._starts), lambda _: {"backend": "mpi"}
        )
        return RankAnswer(result, answer.warning)

    def _solved(self, d: Array, z0: Array | None, options: Options) -> RankAnswer:
        self._solver = with_options(self._own, options)
        result, warning, *_ = outcome_for(self._solver, d, z0)
        return RankAnswer(result, warning)

    def replaced(self, K: Spread) -> Self:
        matrix = self._matrix(K)
        return self._with(lambda: self._own.replace(matrix))

    def transposed(self, conjugate: bool) -> Self:
        return self._with(lambda: self._own.H if conjugate else self._own.T)

    def _with(self, make: Callable[[], MatrixSolver]) -> Self:
        (other := copy.copy(self))._solver = self._on_first(make)
        return other

    def explain(self) -> str:
        origin = "" if self._team.is_alone else f"gathered from {len(self._starts) - 1} ranks: "
        return origin + self._told(MatrixSolver.explain)

    def inertia(self) -> Inertia:
        return self._told(MatrixSolver.inertia)


def _as_columns(vectors: Any) -> Array:
    return np.column_stack(vectors) if isinstance(vectors, list | tuple) else np.asarray(vectors)
