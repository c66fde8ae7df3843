"""The backward error of an iterate: its residual, relative to the size of each row."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

from .. import _watch as watch
from .._backends import Doubles
from .._cache import lazy
from .._data.row_sizes import RowSizes
from .._factors import NaturalSizes
from .._operators.system import Iterate, System
from .._types import Array, Pair, Real
from .behind_solve import RowsBehindSolve
from .fields import Fields, HalfSizes, envelope

_UNKNOWN = RowSizes.uniform(0)
_ROWS_AN_ENTRY = 4  # a row here is that much less work than an entry of a matrix


class Reading(NamedTuple):
    backward_error: Real
    """The root mean square of `r_i / s_i`, in the half where it is larger."""
    load: float
    """Likewise of `d_i / s_i`. Near eps, the right-hand side is lost in the rounding errors."""
    size: Real
    """The norm of `s`, which is at least that of `|K| |z|`."""
    half_norms: tuple[Real, Real]
    """Those of the two halves of `s`."""
    halves: Sequence[HalfSizes]
    fields: tuple[Real, Real]
    """The sizes of `x` and `y`."""


class Gauge:
    """For one system and one right-hand side."""

    def __init__(self, system: System, rhs: Pair, rhs_norms: Sequence[Real]):
        self.system, self.backend, self.team = system, system.backend, system.backend.team
        self._rhs, self.rhs_norms = rhs, rhs_norms
        self.lengths = m, n = system.lengths
        self.roots = math.sqrt(m or 1), math.sqrt(n or 1)
        self.behind_solves = [
            RowsBehindSolve(self.backend, solve) if solve else None for solve in system.recoveries
        ]

    @lazy
    def rhs(self) -> list[Doubles]:
        return self._in_doubles(self._rhs)

    def _in_doubles(self, pair: Pair) -> list[Doubles]:
        return list(map(self.backend.measured, pair))

    @lazy
    def natural_sizes(self) -> list[NaturalSizes | None]:
        with self.team.together():
            sizes = [self.system.natural_sizes(side) for side in range(2)]
        return sizes

    def probe_couplings(self) -> bool:
        """Spend products on the rows of `A` and `B`, if they are operators. False if known."""
        if learnt := self.system.rows.probe_couplings():
            self.system.findings.pop(Fields, None)
        return learnt

    def fields(self, unknowns: Sequence[Array | None], undefined: Sequence[RowSizes]) -> Fields:
        """For unknowns of these relative sizes. `undefined` stands in for the rows of a block
        that is known only by its solve."""
        system = self.system
        is_plain = all(sizes is None for sizes in unknowns) and not any(system.recoveries)
        if (is_plain := all(self.team.gathered(is_plain))) and Fields in system.findings:
            return cast(Fields, system.findings[Fields])
        own = [system.rows.of_block(side, unknowns[side]) or undefined[side] for side in range(2)]
        couplings = [
            system.rows.of_coupling(side, unknowns[1 - side]) or _UNKNOWN for side in range(2)
        ]
        fields = Fields(self.team, own, couplings, [abs(shift) for shift in system.shifts])
        if is_plain:  # the same for every iterate
            system.findings[Fields] = fields
        return fields

    def read(self, iterate: Iterate, defect: Pair) -> Reading:
        return self.read_measured(iterate, self._in_doubles(defect))

    def read_measured(self, iterate: Iterate, defect: Sequence[Doubles]) -> Reading:
        """Until they are probed, operators add nothing to `s`, which overstates the error."""
        backend, solution = self.backend, self._in_doubles(iterate.solution)
        tops = x, y = self.team.maxima([half.largest() for half in solution])
        undefined = [_UNKNOWN, _UNKNOWN]
        for side, rows in enumerate(self.behind_solves):
            if rows:
                product = backend.measured(iterate.sums[side])
                undefined[side] = rows.for_iterate(product, self.rhs[side], tops[side])
        fields = self.fields(list(map(envelope, solution, tops, self.natural_sizes)), undefined)
        is_idle = [
            self.team.is_alone and rows is not _UNKNOWN and not (rows.unit or load)
            for rows, load in zip(fields.couplings, self.rhs_norms, strict=True)
        ]
        sizes = fields.raised(x, y, is_idle)
        halves = [fields.half(i, sizes, self.rhs[i], self.rhs_norms[i]) for i in range(2)]
        errors, loads, means = self.means(halves, defect)
        norms = means[0] * self.roots[0], means[1] * self.roots[1]
        return Reading(max(errors), float(max(loads)), backend.hypot(*norms), norms, halves, sizes)

    def means(self, halves: Sequence[HalfSizes], vectors: Sequence[Doubles]) -> list[list[Real]]:
        """For each half, the root mean square of `vector / s`; then of `d / s`; then of `s`."""
        (first, second), (top, bottom), (m, n) = halves, vectors, self.roots
        # Another thread would not be on the caller's device and stream.
        work = min(self.system.sizes) / _ROWS_AN_ENTRY if top.is_on_host else 0
        tasks = [partial(first.norms, top), partial(second.norms, bottom)]
        upper, lower = watch.side_by_side(tasks, work)
        totals: Sequence[Real] = upper + lower
        if not self.team.is_alone:
            totals = list(map(self.backend.hypot, *self.team.gathered(totals)))
        return [[totals[k] / m, totals[k + 3] / n] for k in range(3)]
