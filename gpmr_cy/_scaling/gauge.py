"""The backward error of an iterate: its residual, relative to the size of each row."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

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
        first, second = system.recoveries
        self.behind_solves = (
            RowsBehindSolve(self.backend, first) if first else None,
            RowsBehindSolve(self.backend, second) if second else None,
        )

    @lazy
    def rhs(self) -> tuple[Doubles, Doubles]:
        return self._in_doubles(self._rhs)

    def _in_doubles(self, pair: Pair) -> tuple[Doubles, Doubles]:
        return self.backend.measured(pair[0]), self.backend.measured(pair[1])

    @property
    def natural_sizes(self) -> Sequence[NaturalSizes | None]:
        return self.system.findings.get(NaturalSizes) or self._natural_sizes

    @lazy
    def _natural_sizes(self) -> Sequence[NaturalSizes | None]:
        """Later right-hand sides share them, unless factors that could tell more are to come."""
        with self.team.together():
            sizes = self.system.natural_sizes(0), self.system.natural_sizes(1)
        if self.team.is_alone and not self.system.setup.pending:
            self.system.findings[NaturalSizes] = sizes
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
        is_plain = unknowns[0] is unknowns[1] is None and not any(system.recoveries)
        is_plain, known = all(self.team.gathered(is_plain)), system.findings.get(Fields)
        if is_plain and isinstance(known, Fields):
            return known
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
        backend, solution, rhs = self.backend, self._in_doubles(iterate.solution), self.rhs
        tops = x, y = self.team.maxima((solution[0].largest(), solution[1].largest()))
        undefined = [_UNKNOWN, _UNKNOWN]
        for side, rows in enumerate(self.behind_solves):
            if rows:
                product = backend.measured(iterate.sums[side])
                undefined[side] = rows.for_iterate(product, rhs[side], tops[side])
        fields = self.fields(list(map(envelope, solution, tops, self.natural_sizes)), undefined)
        (A, B), (b, c) = fields.couplings, self.rhs_norms
        sizes = fields.raised(x, y, (not b and self._is_zero(A), not c and self._is_zero(B)))
        halves = fields.half(0, sizes, rhs[0], b), fields.half(1, sizes, rhs[1], c)
        errors, loads, means = self.means(halves, defect)
        norms = means[0] * self.roots[0], means[1] * self.roots[1]
        return Reading(max(errors), float(max(loads)), backend.hypot(*norms), norms, halves, sizes)

    def _is_zero(self, coupling: RowSizes) -> bool:
        return self.team.is_alone and coupling is not _UNKNOWN and not coupling.unit

    def means(self, halves: Sequence[HalfSizes], vectors: Sequence[Doubles]) -> list[list[Real]]:
        """For each half, the root mean square of `vector / s`; then of `d / s`; then of `s`."""
        (first, second), (top, bottom), (m, n) = halves, vectors, self.roots
        # Another thread would not be on the caller's device and stream.
        if top.is_on_host and min(self.system.sizes) >= _ROWS_AN_ENTRY * watch.FEW_ENTRIES:
            upper, lower = watch.side_by_side(
                [partial(first.norms, top), partial(second.norms, bottom)]
            )
        else:
            upper, lower = first.norms(top), second.norms(bottom)
        sums: Sequence[Real] = upper + lower
        if not self.team.is_alone:
            sums = list(map(self.backend.hypot, *self.team.gathered(sums)))
        return [[sums[0] / m, sums[3] / n], [sums[1] / m, sums[4] / n], [sums[2] / m, sums[5] / n]]
