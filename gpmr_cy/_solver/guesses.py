"""Recycling for any method: starting from the best combination of the last few solutions."""

from collections.abc import Hashable, Sequence

from .._methods.search_space import SearchSpace
from .._operators.forms import joined
from .._operators.system import System
from .._types import Vector
from .driver import Run
from .storage import recyclable

_MOST = 8
_USEFUL = 0.1  # a start that leaves more of the residual saves no step
_PATIENCE = 6  # solves in a row that gain nothing, after which no more are kept


class Guesses:
    """The directions of its space are solutions, and their images right-hand sides."""

    def __init__(self) -> None:
        self._space: SearchSpace | None = None
        self._kind: Hashable = None
        self._values: Hashable = None
        self._idle = 0

    def _current(self, system: System, most: int) -> SearchSpace:
        """With the latest solutions, at most so many."""
        backend, old = system.backend, self._space
        kind = backend.key, backend.threads, *map(bool, system.recoveries)
        kept: Sequence[Sequence[Vector]] = []
        if old and not any(backend.team.gathered(kind != self._kind)):
            old.move_to(backend)
            is_same = not any(backend.team.gathered(system.values != self._values))
            if is_same and old.size <= most:
                return old
            kept = old.directions[old.size - min(old.size, (most + 1) // 2) :]
        space = SearchSpace(backend, sum(system.sizes))
        for x, y in kept:
            iterate = system.advance(system.zero(), (backend.copy(x), backend.copy(y)))
            space.add([(x, y)], [joined(backend, *system.multiply(iterate))])
        self._space, self._kind, self._values = space, kind, system.values
        return space

    def improve(self, run: Run) -> None:
        """Before its first cycle."""
        if not (self._space and run.verdict() is None):
            return
        best, norm = run.best, run.best.checked.norm
        backend, space = best.backend, self._current(best.system, _most(run))
        residual, self._idle = joined(backend, *best.residual(norm)), self._idle + 1
        coordinates = space.project([residual])[0]
        if not (space.size and backend.norm(residual) < _USEFUL):
            return
        ((x, y),) = space.combined([space.weights(coordinates) * norm], (0, 1))
        if run.offer(found := best.verifier.check(best.advanced((x, y)))):
            run.monitor.history[0], self._idle = best.shown(found.norm), 0

    def learn_from(self, run: Run) -> None:
        """Once it has converged."""
        if self._idle >= _PATIENCE or not (most := _most(run)):
            self._space = None
        elif run.last_cycle:
            backend, iterate = run.best.backend, run.best.checked.iterate
            image = joined(backend, *run.best.system.multiply(iterate))
            self._current(run.best.system, most - 1).add(
                [list(map(backend.copy, iterate.sums))], [image]
            )


def _most(run: Run) -> int:
    options, backend = run.monitor.options, run.best.backend
    return min(recyclable(backend, 2 * sum(run.best.system.sizes), options), _MOST)
