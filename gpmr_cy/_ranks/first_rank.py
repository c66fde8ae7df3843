"""Messages to and from the first of several ranks."""

import time
from typing import Any

import numpy as np

from .._teams import Team
from .._types import Array

_SHORTEST_NAP, _LONGEST_NAP = 2e-5, 2e-3  # seconds


def collected(team: Team, values: Array) -> Array:
    """On the first rank, the rows of all; on the others, their own."""
    counts, dtypes = zip(*team.gathered((values.size, values.dtype)), strict=True)
    own = np.ascontiguousarray(values, np.result_type(*dtypes))
    if own.dtype.char not in "ilqfdFD":  # MPI has no type for it
        return np.concatenate(team.comm.gather(own) or [own])
    whole = np.empty(sum(counts) * team.is_first, own.dtype)
    team.comm.Gatherv(own, (whole, list(counts)) if team.is_first else None)
    return whole.reshape(-1, *own.shape[1:]) if team.is_first and whole.size else own


def scattered(team: Team, whole: Any, starts: Array) -> Array:
    """This rank's rows of what the first has."""
    return np.asarray(team.comm.scatter(np.split(whole, starts[1:-1]) if team.is_first else None))


def announced(team: Team, message: Any) -> Any:
    """The first rank's. Waiting inside MPI would spin on a core that its threads can use."""
    arrival, nap = team.comm.Ibarrier(), _SHORTEST_NAP
    while not arrival.Test():
        time.sleep(nap)
        nap = _SHORTEST_NAP if team.is_first else min(1.2 * nap, _LONGEST_NAP)
    return team.comm.bcast(message)


def is_true_anywhere(team: Team, holds: bool) -> bool:
    """Unlike `Team.gathered`, it leaves a pending error for later."""
    return bool(team.comm.allreduce(holds))
