"""What a solve returns."""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.numbers import scientific
from .._extras import require
from .._foreign import is_petsc
from .._types import Array


class Status(enum.Enum):
    """Why a solve ended."""

    CONVERGED = "converged"
    """The recomputed residual meets the tolerance, and with `scale` so does the backward error."""
    MAX_ITERATIONS = "max_iterations"
    """`maxiter` iterations were not enough."""
    MAX_TIME = "max_time"
    """`max_time` ran out."""
    STAGNATED = "stagnated"
    """Restarting from the true residual no longer reduces it, or it is down to rounding errors."""
    NON_FINITE = "non_finite"
    """An operator or a block solve produced NaN or infinity."""
    STOPPED_BY_CALLBACK = "stopped_by_callback"
    """`callback` returned True."""
    STOPPED_BY_RESTART_HOOK = "stopped_by_restart_hook"
    """`on_restart` returned True."""


class ConvergenceWarning(RuntimeWarning):
    """A solve ended above its tolerance."""


@dataclass(frozen=True)
class Timings:
    """Wall-clock seconds."""

    setup: float
    """Checking and converting the input, and any factorisation."""
    solve: float
    """Iterating, and verifying the result."""

    @property
    def total(self) -> float:
        return self.setup + self.solve


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The outcome of a solve. It unpacks as ``x, y``."""

    x: Any
    """The first half of the solution, or of the best iterate. From a `MatrixSolver` it has all the
    fields but the last, in the order that `explain` lists them; `z` is in your own order."""
    y: Any
    """The second half."""
    status: Status
    """Why the solve ended."""
    iterations: int
    """Steps taken, over all restart cycles."""
    restarts: int
    """Cycles after the first, including those that refine a residual that fell short."""
    residual_norm: Any
    """The norm of the residual of your own system, recomputed from `x` and `y`."""
    residual_history: Array
    """The initial residual norm, then the recurrence's value after each iteration."""
    tolerance: Any
    """``atol + rtol * norm((b, c))``."""
    method: str
    """The name of the method that ran."""
    backend: str
    """The name of the backend that ran."""
    precision: str | int
    """The name of the working precision, or its bits if it has no name."""
    inner_precision: str | int | None
    """The precision that the last cycles ran in, if `inner_precision` was given."""
    interface: tuple[int, int] | None
    """The lengths of the basis vectors if they were kept on the interface, or else None."""
    direct: bool
    """Whether it ended with the factors of the whole matrix, so that this was a direct solve."""
    basis_bytes: int
    """The memory that the bases took."""
    timings: Timings
    """Where the time went."""
    columns: tuple["Result", ...] = ()
    """For several right-hand sides, the result of each; the norms above are then Frobenius."""
    # A result that an earlier version pickled has these defaults.
    residual_norms: tuple[Any, Any] = (math.nan, math.nan)
    """The norms of the two halves of that residual."""
    backward_error: Any = math.nan
    """The residual relative to the size of each row, which no choice of units changes: the root
    mean square of ``r_i / s_i`` over the half where that is larger. Here `s` is ``|K| |z| + |d|``
    with each unknown as large as the largest in its field, and a tiny field raised to where it
    matters. A direct solve may report the bound on that which each unknown's own size gives. For
    several columns, it is the largest."""
    strategy: str = ""
    """What ran, in words: every solve of the plan, their order, the plain or a balanced norm, and
    what was tried before."""
    error_estimates: tuple[float, ...] | None = None
    """For each field, its largest error relative to its largest unknown. They are estimated from
    the last iterations, and are no bounds. None where the halves are not checked as fields, or the
    iterations were too few to tell. For several columns, they are the largest."""
    inconsistent: bool = False
    """Whether no solution seems to exist: the solve stagnated, and the right-hand side has a part
    along a vector that the adjoint sends to zero, to working precision. False is no proof of
    the opposite. For several columns, it is true if it is so for any."""

    _places: Array | None = None

    @cached_property
    def z(self) -> Any:
        """The whole solution: in the order of the matrix of a `MatrixSolver`, or else stacked."""
        return joined_halves(self.x, self.y, self._places)

    @property
    def converged(self) -> bool:
        """Whether the status is `Status.CONVERGED`."""
        return self.status is Status.CONVERGED

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.y))

    def __repr__(self) -> str:
        interface = f", interface={self.interface}" if self.interface else ""
        interface += ", direct" if self.direct else ""
        return (
            f"<Result of {self.method}: {self.status.value}, iterations={self.iterations}, "
            f"restarts={self.restarts}, residual_norm={scientific(self.residual_norm)}, "
            f"backend={self.backend!r}, precision={self.precision!r}{interface}, "
            f"{self.timings.total:.3g} s>"
        )

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the residual history, with a dot for `residual_norm`, and return the axes.

        A zero is drawn as low as the rest goes, and a true residual of zero as a triangle.
        `style` goes to ``Axes.plot``. It needs the extra ``plot``.
        """
        from .plot import draw_history

        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots()[1]
        draw_history(ax, self, {"label": self.method, **style})
        return ax


def new_result(**values: Any) -> Result:
    """As unpickling makes one. The frozen constructor takes a twentieth of a small solve."""
    object.__setattr__(result := object.__new__(Result), "__dict__", values)
    return result


def joined_halves(x: Any, y: Any, places: Array | None = None) -> Any:
    """One vector, or columns. `places` are those of its unknowns in the stacked halves."""
    if is_petsc(x, "Vec") or is_petsc(y, "Vec"):
        x, y = np.asarray(x), np.asarray(y)
    stacked = np.concatenate([x, y]) if len(y) else x
    return stacked if places is None else stacked[places]
