"""A weighted norm for the residual, as a change of variables that the methods do not see.

With `W` the weights of the rows, a form for the weighted residual `W r` has

    W_1 A inv(N) inv(W_2)   and   W_2 B inv(M) inv(W_1)

in place of `A inv(N)` and `B inv(M)`. Its diagonal blocks are still multiples of the identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._backends import Backend, Map
from .._teams import Team
from .._types import Array, Pair, Real

_ROUNDED_APART = 8  # twice what rounding two sets of weights to powers of two can do
_SINGLE_RANGE = 2.0**110  # leaves single precision room for the vectors that are weighted


@dataclass(frozen=True, eq=False)
class Weights:
    """Powers of two, on the host, for this process's rows."""

    rows: Sequence[Array]
    unknowns: Sequence[Array | None]
    """For a zero block that has no solve: its unknowns, in units of a weighted residual."""

    def differ_from(self, other: "Weights | None", team: Team) -> bool:
        """By more than a common factor and rounding. None is the plain norm."""
        ratios = [own / other.rows[i] if other else own for i, own in enumerate(self.rows)]
        ends = [float(end) for half in ratios if len(half) for end in (half.min(), half.max())]
        ends = [end for own in team.gathered(ends) for end in own]
        return max(ends) > _ROUNDED_APART * min(ends)


class Weighting:
    """Weights on a backend."""

    def __init__(self, weights: Weights, backend: Backend):
        self.weights, self.backend = weights, backend
        self._rows = [self._in_range(half) for half in weights.rows]
        self.weigh = [self._diagonal(half) for half in self._rows]
        self.unweigh = [self._diagonal(1 / half) for half in self._rows]

    def _in_range(self, values: Array) -> Array:
        is_single = self.backend.precision.bits == 24
        return values.clip(1 / _SINGLE_RANGE, _SINGLE_RANGE) if is_single else values

    def _diagonal(self, values: Array) -> Map:
        return self.backend.diagonal("a weight", values)

    def on_rows(self, side: int, rows: Array) -> tuple[Map, Map]:
        """`weigh` and `unweigh` for some of the rows."""
        return self._diagonal(self._rows[side][rows]), self._diagonal(1 / self._rows[side][rows])

    def bare_solve(self, side: int) -> Map | None:
        """What stands in for the solve of a zero block that has none."""
        if (unknowns := self.weights.unknowns[side]) is None:
            return None
        with np.errstate(over="ignore"):
            return self._diagonal(self._in_range((unknowns * self._rows[side]).clip(max=2.0**1000)))

    def norm(self, pair: Pair) -> Real:
        return self.backend.hypot(*map(self.backend.norm, self.backend.applied(self.weigh, pair)))
