"""Estimates of the error of each field, and the further reduction that they call for.

Block solves tend to leave the residual that the inverse amplifies most, so a field can be far less
accurate than the residual suggests. The error of an iterate is taken to be like its change since
the residual was clearly larger, shrunk by as much as the residual has.
"""

import enum
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._blocks import Block
from .._data.cutting import spans_of
from .._methods.least_squares import CLEARLY_LARGER
from .._types import Pair, Real, Vector
from .events import CycleRan
from .verification import Checked, Verifier

_FIELD_ERROR = 1e3  # times the relative tolerance: a field's error beyond it is worth more steps
_MARGIN = 2  # by which those steps aim lower
_MOST_EXTRA = 1e-4  # the most that they are to reduce the residual by
_MOST_EFFORT = 5  # times the iterations so far, for restarts that crawl towards that


class Halves(enum.Enum):
    """What the two halves of a system seem to be."""

    FIELDS = enum.auto()
    CUT = enum.auto()
    """The sides of a cut through a graph, which are left to the residual, as in the paper."""


class _Earlier(NamedTuple):
    solution: Pair
    size: Real
    """Of its residual, relative to the right-hand side."""


class Aim(NamedTuple):
    """What a field that is in doubt calls for."""

    reduction: Real
    goal: Real
    """The relative residual after that reduction."""


def _spans(block: Block) -> list[slice]:
    return spans_of([field.size for field in block.fields] or [block.size])


class FieldErrors:
    """For one right-hand side."""

    def __init__(self, verifier: Verifier, halves: Halves):
        self._halves = halves
        self._verifier, self._backend = verifier, verifier.backend
        self._fields = list(map(_spans, verifier.system.setup.blocks))  # of each half
        self._earlier: list[_Earlier] = []
        self._most_iterations = math.inf
        self._gains: list[Real] = []  # the error of each field over the relative residual

    def applies_to(self, cycle: CycleRan | None) -> bool:
        """Halves that look like a cut are fields all the same under multigrid or Schur solves."""
        return self._halves is Halves.FIELDS or bool(cycle and cycle.has_field_solves)

    def note(self, checked: Checked) -> None:
        """Keep an iterate from which a cycle starts, for cycles too short to tell by themselves."""
        size = checked.size / self._verifier.rhs_size
        is_new = not self._earlier or CLEARLY_LARGER * size < self._earlier[-1].size
        if is_new and not checked.iterate.is_zero:
            self._earlier = [*self._earlier[-1:], _Earlier(checked.iterate.solution, size)]

    def estimate(self, checked: Checked, error: Pair | None = None) -> None:
        """Set its `field_errors`: from a vector like its error; or else from an earlier iterate; or
        else from the last estimate, in proportion to the residuals."""
        size = checked.size / self._verifier.rhs_size
        if not (checked.reading and size):
            return
        if error := error or self._from_earlier(checked):
            pairs = zip(self._largest(error), self._sizes(checked), strict=True)
            self._gains = [own / (field or math.inf) / size for own, field in pairs]
        if self._gains:
            checked.field_errors = tuple(gain * size for gain in self._gains)

    def amplification(self, error: Pair, norm: Real) -> list[Real]:
        """The largest entry of each field of that error, over the norm of its residual."""
        return [largest / norm for largest in self._largest(error)]

    def estimate_from(self, checked: Checked, amplification: Sequence[Real]) -> None:
        """Set its `field_errors`, for a residual that is amplified by so much."""
        pairs = zip(amplification, self._sizes(checked), strict=True)
        checked.field_errors = tuple(
            gain * checked.norm / (size or math.inf) for gain, size in pairs
        )

    def _sizes(self, checked: Checked) -> list[Real]:
        """The gauge raises the size of a field that has decayed, but knows only the two halves."""
        halves = checked.iterate.solution
        if not checked.reading:
            return self._largest(halves)
        sides = zip(self._fields, halves, checked.reading.fields, strict=True)
        return [
            size
            for fields, half, gauged in sides
            for size in (
                [gauged] if len(fields) == 1 else self._largest_in(half[at] for at in fields)
            )
        ]

    def _largest(self, halves: Pair) -> list[Real]:
        """The largest entry in each field."""
        sides = zip(halves, self._fields, strict=True)
        return self._largest_in(
            half[at] if len(fields) > 1 else half for half, fields in sides for at in fields
        )

    def _largest_in(self, fields: Iterable[Vector]) -> list[Real]:
        return self._backend.team.maxima([self._backend.measured(own).largest() for own in fields])

    def _from_earlier(self, checked: Checked) -> Pair | None:
        size, backend = checked.size / self._verifier.rhs_size, self._backend
        earlier = [own for own in self._earlier if own.size > CLEARLY_LARGER * size > 0]
        if not earlier:
            return None
        old, shrinkage = earlier[-1].solution, earlier[-1].size / size
        x, y = (backend.quotient(half, shrinkage) for half in checked.iterate.solution)
        backend.add(x, -1 / shrinkage, old[0])
        backend.add(y, -1 / shrinkage, old[1])
        return x, y

    def new_aim(self, checked: Checked) -> Aim | None:
        """None if no field is in doubt, or if a goal is already being pursued."""
        if self._verifier.goal_for_fields < math.inf or not (further := self.reduction(checked)):
            return None
        return Aim(further, checked.size / self._verifier.rhs_size * further)

    def pursue(self, goal: Real, iterations: int) -> None:
        """Have the next cycles aim at this relative residual, after so many iterations."""
        self._verifier.goal_for_fields, self._most_iterations = goal, _MOST_EFFORT * iterations

    def gives_up(self, iterations: int) -> bool:
        return iterations >= self._most_iterations

    def reduction(self, checked: Checked) -> Real | None:
        """The factor by which its residual should still shrink, if a field is in doubt."""
        allowed = _FIELD_ERROR * self._verifier.relative_tolerance or math.inf
        excess = max(checked.field_errors or [0]) / allowed
        return max(1 / (_MARGIN * excess), _MOST_EXTRA) if 1 < excess < math.inf else None
