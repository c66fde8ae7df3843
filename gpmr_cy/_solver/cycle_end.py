"""Which iterate a cycle ends with. It is prolonged where that is cheaper than a restart."""

from typing import NamedTuple

from .._operators.system import Iterate
from .._types import Pair, Real
from .cycle import Cycle
from .field_errors import FieldErrors
from .verification import Checked

ALLOWED_GAP = 2
"""A true residual that is further above the recurrence's shows that the two have parted."""

MILDLY_HIDDEN = 1e3
"""Up to this excess of the backward error, more steps cost less than a restart in another norm."""

_CLEARLY_BETTER = 0.99  # the last iterate must beat a safer one by more than rounding could


class Correction(NamedTuple):
    found: Checked
    met_target: bool
    has_gap: bool
    is_singular: bool | None
    """Whether its space holds a null vector; None if nothing gave cause to ask."""


def verified(
    cycle: Cycle,
    target: Real,
    fields: FieldErrors | None,
    known: tuple[Iterate, Pair | None] | None,
) -> Correction:
    """`known` are the cycle's iterate and its defect, if they were made along with others."""
    method, verifier, eps = cycle.method, cycle.best.verifier, cycle.best.backend.eps
    met_target = method.residual_norm <= target
    found, has_gap = _checked(cycle, *known or (cycle.iterate(), None))
    while met_target and not has_gap and cycle.can_go_on and method.residual_norm > eps:
        if not (further := _shortfall(cycle, found)):
            break
        del found  # its storage
        cycle.run(target := max(method.residual_norm * further, eps))
        met_target = method.residual_norm <= target
        found, has_gap = _checked(cycle, cycle.iterate())
    if fields and not has_gap:
        found = _with_accurate_fields(cycle, fields, found)
    if verifier.passes(found) or (not has_gap and found.size <= cycle.best.size):
        return Correction(found, met_target, has_gap, None)
    is_singular = verifier.system.setup.has_pins or method.is_singular()
    return Correction(_safest(cycle, found), met_target, has_gap, is_singular)


def _checked(cycle: Cycle, iterate: Iterate, defect: Pair | None = None) -> tuple[Checked, bool]:
    """The iterate with its true residual, and whether there is a gap to the recurrence's."""
    expected = cycle.method.residual_norm * cycle.best.size
    found = cycle.best.verifier.check(iterate, expected, defect)
    return found, not found.size <= ALLOWED_GAP * expected


def _shortfall(cycle: Cycle, found: Checked) -> Real | None:
    """The further reduction to seek in this cycle, if the target was met but was too lax.

    That can only be where the norm that is minimised is not the one that falls short.
    """
    verifier = cycle.best.verifier
    if verifier.is_enough(found) or not found.size:
        return None
    hidden = verifier.hidden_error(found)
    if hidden > MILDLY_HIDDEN or not (hidden or verifier.weighting or verifier.passes(found)):
        return None
    return None if verifier.is_at_floor(found) else verifier.reduction(found) / ALLOWED_GAP


def _with_accurate_fields(cycle: Cycle, fields: FieldErrors, found: Checked) -> Checked:
    """The iterate with estimates of its errors, or a later one if a field is in doubt.

    If the basis is full or the plan too slow before that is settled, later cycles go on.
    """
    verifier, method = cycle.best.verifier, cycle.method
    # The cycle after a full one may be too short to tell anything.
    if (passes := verifier.passes(found)) or cycle.is_full:
        fields.estimate(found, _recent_error(cycle))
    if not (passes and (aim := fields.new_aim(found))):
        return found
    if cycle.can_go_on:
        cycle.run(max(method.residual_norm * aim.reduction, cycle.best.backend.eps))
        refined, _ = _checked(cycle, cycle.iterate())
        if verifier.passes(refined) and refined.size < found.size:
            fields.estimate(found := refined, _recent_error(cycle))
    if cycle.is_full or cycle.is_too_slow:
        fields.pursue(aim.goal, cycle.monitor.iterations)
    return found


def _recent_error(cycle: Cycle) -> Pair | None:
    error = cycle.method.error(cycle.best.size)
    return error and cycle.lifted(error)


def _safest(cycle: Cycle, last: Checked) -> Checked:
    """The cycle's last iterate, or an earlier one with less rounding error."""
    verifier = cycle.best.verifier
    is_noise = last.norm <= last.noise and not verifier.is_at_floor(last)
    if not cycle.method.retreat(last.size / cycle.best.size if is_noise else 0):
        return last
    safer = verifier.check(cycle.iterate())
    return safer if prefers_earlier(last, safer, verifier.passes(safer)) else last


def prefers_earlier(last: Checked, earlier: Checked, earlier_passes: bool) -> bool:
    if earlier_passes or last.is_drowned_beside(earlier):
        return True
    return not last.size <= earlier.size * _CLEARLY_BETTER
