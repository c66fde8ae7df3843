"""The backward error of an iterate: its residual, relative to the size of each row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .._data.row_sizes import RowSizes
from .._factors import NaturalSizes
from .._operators.system import Iterate, System
from .._types import Array, Pair, Real
from .behind_solve import RowsBehindSolve
from .fields import Doubles, Fields, HalfSizes, envelope, largest

_UNKNOWN = RowSizes.uniform(0)


@dataclass(frozen=True)
class Reading:
    backward_error: Real
    """The root mean square of `r_i / s_i`, in the half where it is larger."""
    load: float
    """Likewise of `d_i / s_i`. Near eps, the right-hand side is lost in the rounding errors."""
    size: Real
    """The norm of `s`, which is at least that of `|K| |z|`."""
    halves: Sequence[HalfSizes]
    fields: tuple[Real, Real]
    """The sizes of `x` and `y`."""


class Gauge:
    """For one system and one right-hand side."""

    def __init__(self, system: System, rhs: Pair, rhs_norms: Sequence[Real]):
        self.system, self.backend, self.team = system, system.backend, system.backend.team
        self._rhs, self.rhs_norms = rhs, rhs_norms
        self._plain_fields: Fields | None = None
        self.behind_solves = [
            RowsBehindSolve(self.backend, solve) if solve else None for solve in system.recoveries
        ]

    @cached_property
    def rhs(self) -> list[Doubles]:
        return [Doubles(*self.backend.in_doubles(half)) for half in self._rhs]

    @cached_property
    def lengths(self) -> list[int]:
        """Of the halves, over all processes."""
        return [sum(sizes) for sizes in zip(*self.team.gathered(self.system.sizes), strict=True)]

    @cached_property
    def natural_sizes(self) -> list[NaturalSizes | None]:
        return [self.system.setup.natural_sizes(side) for side in range(2)]

    def probe_couplings(self) -> bool:
        """Spend products on the rows of `A` and `B`, if they are operators. False if known."""
        if learnt := self.system.rows.probe_couplings():
            self._plain_fields = None
        return learnt

    def fields(self, unknowns: Sequence[Array | None], undefined: Sequence[RowSizes]) -> Fields:
        """For unknowns of these relative sizes. `undefined` stands in for the rows of a block
        that is known only by its solve."""
        system = self.system
        is_plain = all(sizes is None for sizes in unknowns) and not any(system.recoveries)
        if (is_plain := all(self.team.gathered(is_plain))) and self._plain_fields:
            return self._plain_fields
        own = [system.rows.of_block(side, unknowns[side]) or undefined[side] for side in range(2)]
        couplings = [
            system.rows.of_coupling(side, unknowns[1 - side]) or _UNKNOWN for side in range(2)
        ]
        fields = Fields(self.team, own, couplings, [abs(shift) for shift in system.shifts])
        if is_plain:  # the same for every iterate
            self._plain_fields = fields
        return fields

    def read(self, iterate: Iterate, defect: Pair) -> Reading:
        """Until they are probed, operators add nothing to `s`, which overstates the error."""
        backend = self.backend
        solution = [Doubles(*backend.in_doubles(half)) for half in iterate.solution]
        x, y = map(max, zip(*self.team.gathered(list(map(largest, solution))), strict=True))
        undefined = [
            rows.for_iterate(Doubles(*backend.in_doubles(sums)), rhs, size) if rows else _UNKNOWN
            for rows, sums, rhs, size in zip(
                self.behind_solves, iterate.sums, self.rhs, (x, y), strict=True
            )
        ]
        fields = self.fields(list(map(envelope, solution, (x, y), self.natural_sizes)), undefined)
        sizes = fields.raised(x, y)
        halves = [fields.half(i, sizes, self.rhs[i], self.rhs_norms[i]) for i in range(2)]
        errors, loads, norms = self.means(halves, [Doubles(*backend.in_doubles(r)) for r in defect])
        size = backend.hypot(*(n * math.sqrt(k) for n, k in zip(norms, self.lengths, strict=True)))
        return Reading(max(errors), float(max(loads)), size, halves, sizes)

    def means(self, halves: Sequence[HalfSizes], vectors: Sequence[Doubles]) -> list[list[Real]]:
        """For each half, the root mean square of `vector / s`; then of `d / s`; then of `s`."""
        reports = self.team.gathered([h.squares(v) for h, v in zip(halves, vectors, strict=True)])
        roots = [math.sqrt(length or 1) for length in self.lengths]
        return [
            [
                self.backend.hypot(*(own[side][k] for own in reports)) / roots[side]
                for side in range(2)
            ]
            for k in range(3)
        ]
