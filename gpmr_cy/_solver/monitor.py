"""The record of a solve, its limits and the user's hooks."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import _watch as watch
from .._teams import Team
from .._types import Real
from .options import Options
from .progress import ProgressBar
from .result import Status
from .state import State, expire

REASONS = (None, Status.MAX_TIME, Status.STOPPED_BY_CALLBACK, Status.STOPPED_BY_RESTART_HOOK)
"""The stops that a single process can ask for, by the numbers that a team uses."""


class Monitor:
    """Each method that returns a status returns None to go on."""

    def __init__(self, options: Options, team: Team, unknowns: int):
        """`unknowns` are those of all the processes."""
        self.options, self.team = options, team
        self.history: list[Real] = []
        self.restarts = self.basis_bytes = 0
        self.maxiter = max(10 * unknowns, 1000) if options.maxiter is None else options.maxiter
        self._watch = watch.current()
        self.shows_progress = self._watch.shows_progress
        self._bar: ProgressBar | None = None

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def unwatched_steps(self) -> int:
        """Those that may be taken before anyone is told."""
        return 1 if self.options.callback or self._bar else self.maxiter + 1 - len(self.history)

    def begin(self, norm: Real) -> None:
        self.history.append(norm)

    def note_basis(self, nbytes: int) -> None:
        self.basis_bytes = max(self.basis_bytes, nbytes)

    def show(self, name: str, goal: Real) -> None:
        """Once the set-up has shown its own phases."""
        self._bar = ProgressBar(name, self.history[0], goal)

    def _or_maxiter(self, reason: int) -> Status | None:
        exhausted = len(self.history) > self.maxiter
        return REASONS[reason] or (Status.MAX_ITERATIONS if exhausted else None)

    def limit_reached(self) -> Status | None:
        return self._or_maxiter(self.team.agree_to_stop(self._watch.is_overdue))

    def pending_stop(self) -> Status | None:
        return REASONS[self.team.agree_to_stop(0)]

    def record(self, norms: Iterable[Real], build: Callable[[], tuple[Any, Any]]) -> Status | None:
        """Iterations that have left these residuals."""
        self.history += norms
        norm = self.history[-1]
        if self._bar:
            self._bar.update(self.iterations, norm)
        if self.options.callback and self._asks_to_stop(self.options.callback, norm, build):
            reason = REASONS.index(Status.STOPPED_BY_CALLBACK)
        else:
            reason = self._watch.is_overdue
        return self._or_maxiter(self.team.request_stop(reason))

    def restart(self, norm: Real, build: Callable[[], tuple[Any, Any]]) -> Status | None:
        self.restarts += 1
        stop = self.options.on_restart and self._asks_to_stop(self.options.on_restart, norm, build)
        reason = REASONS.index(Status.STOPPED_BY_RESTART_HOOK) if stop else 0
        return REASONS[self.team.agree_to_stop(reason)]

    def _asks_to_stop(
        self, hook: Callable[[State], object], norm: Real, build: Callable[[], tuple[Any, Any]]
    ) -> bool:
        """Only True stops, so that a hook like `log.write` can return what it likes."""
        state, answer = State(self.iterations, self.restarts, norm, build), None
        try:
            with self.team.deferred():
                answer = hook(state)
        finally:
            expire(state)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def close(self, norm: Real | None = None) -> None:
        if self._bar:
            if norm is not None:
                self._bar.update(self.iterations, norm)
            self._bar.close()
            self._bar = None
