"""What the user's hooks see of a solve."""

from collections.abc import Callable
from typing import Any


class State:
    """What `callback` and `on_restart` are given.

    Attributes
    ----------
    iteration : int
        Steps taken so far, over all cycles.
    restarts : int
        Restarts so far.
    residual_norm : float
        The recurrence's value in `callback`, and the recomputed one in `on_restart`. In a
        balanced norm the former is scaled to start each cycle from the true one.
    """

    def __init__(
        self,
        iteration: int,
        restarts: int,
        residual_norm: Any,
        build: Callable[[], Any] | None,
    ):
        self.iteration = iteration
        self.restarts = restarts
        self.residual_norm = residual_norm
        self._build = build

    def solution(self) -> Any:
        """Build the current ``(x, y)``, or for a `MatrixSolver` the whole `z`, in fresh arrays.

        Call it before the hook returns.
        """
        if self._build is None:
            raise RuntimeError("solution() can only be called while the hook is running")
        return self._build()

    def __repr__(self) -> str:
        return f"State(iteration={self.iteration}, residual_norm={self.residual_norm})"


def expire(state: State) -> None:
    """Once its hook has returned, the basis moves on."""
    state._build = None
