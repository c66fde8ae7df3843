"""What a recomputed residual proves.

Success needs the user's rule, `norm(r) <= tolerance`, to hold for the exact residual and not just
for the computed one. With scaling it also needs a backward error about as small, relatively.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._operators.rounding import accurate_defect, rounding_errors
from .._operators.system import Componentwise, Iterate, System
from .._operators.weights import Weighting, Weights
from .._scaling import Gauge, Reading, first_weights, weights_for
from .._types import Pair, Real
from .._wording import the_precision
from .columns import Column
from .null_space import NullSpace
from .options import Options
from .subnormals import round_as_reduced

_AGREEMENT = 0.1  # rounding noise would not come this close to the recurrence's own value
_LEEWAY = 2  # by which the two measures may differ on a system in good units
# In so few, an iterate's sizes are mostly error. A norm made from them lets the iterate swell,
# which lowers the backward error and loses the solution.
_TOO_FEW_BITS = 11
_UNEVEN = 5  # with even rows, `r / s` is the same share of `d / s` as `r` is of `d`, within this
_EXTRA_EFFORT = 10  # by which uneven rows may tighten the backward error that is aimed at
_LEAST_BACKWARD_ERROR = 4  # eps: computing the residual costs about this much
_NEAR_NOISE = 4  # within this factor of its rounding errors, a residual misleads a correction
# Rounding even the exact solution leaves about a seventh of the noise; far less is out of reach.
_HOPELESS = 0.03
_MUCH_NOISIER = 10  # iterates of one size do not differ so much in their rounding errors
_LOST_LOAD = 100  # eps: below this share of its rows, the right-hand side no longer counts
_LEAST_NOISE = 1e-140  # with less, the squares of a residual could underflow

HUGE = 0.7
"""A power of eps: larger rounding errors come from terms 50,000 times the load."""


@dataclass
class Checked:
    """An iterate with its true residual."""

    iterate: Iterate
    defect: Pair | None
    """The residual, negated, until a cycle has taken it."""
    norms: tuple[Real, Real]
    norm: Real
    size: Real
    """In the norm that the cycles minimise."""
    backward_error: Real = math.inf
    reading: Reading | None = None
    noise: Real = 0
    """About `eps |K| |z|`; it is only worked out where it may matter."""
    doubt: Real = 0
    """The part of that which may still be in `norm`."""
    field_errors: tuple[Real, ...] | None = None
    """An estimate for each field, relative to its size."""

    def is_drowned_beside(self, other: "Checked") -> bool:
        """Whether its rounding errors outweigh whatever it gains over the other."""
        return self.noise > max(other.norm + other.noise, _MUCH_NOISIER * other.noise) > 0


class Verifier:
    """Asks only for a reduction of the weighted residual, as a correction in a lower precision
    does. Its result is verified again by its caller."""

    def __init__(self, system: System, rhs: Pair):
        self.system, self.backend, self.rhs = system, system.backend, rhs
        self.rhs_norms = self.backend.norm(rhs[0]), self.backend.norm(rhs[1])
        self.rhs_norm = self.backend.hypot(*self.rhs_norms)
        self.weighting: Weighting | None = None
        self.rhs_size = self.rhs_norm
        self.relative_tolerance: Real = 0
        self.tolerance: Real = 0
        self.factor: float = 1
        """By which `rhs`, and so every iterate and residual, is larger than the user's."""
        self.goal_for_fields: Real = math.inf
        """A relative residual that the error of a field calls for, beyond the tolerance."""

    def weigh_by(self, weighting: Weighting | None) -> None:
        self.weighting = weighting
        self.rhs_size = weighting.norm(self.rhs) if weighting else self.rhs_norm

    def at_zero(self) -> Checked:
        zero, error = self.system.origin, self.rhs_norm / (self.rhs_norm or 1)
        return Checked(zero, None, self.rhs_norms, self.rhs_norm, self.rhs_size, error)

    def advanced(self, iterate: Iterate, increment: Pair) -> Iterate:
        """The next candidate, in the storage of `increment`."""
        return self.system.advance(iterate, increment)

    def check(
        self, iterate: Iterate, expected: Real | None = None, defect: Pair | None = None
    ) -> Checked:
        """`expected` is the size that the recurrence gave. `defect` is the iterate's, if known."""
        return self._measured(iterate, defect or self.system.defect(iterate, self.rhs))

    def _measured(self, iterate: Iterate, defect: Pair) -> Checked:
        norms = self.backend.norm(defect[0]), self.backend.norm(defect[1])
        # A part of the iterate that the operator ignores could hide an overflow.
        if self.system.norm(iterate.solution) < math.inf:
            return self._sized(iterate, defect, norms)
        return Checked(iterate, defect, norms, math.inf, math.inf)

    def _sized(self, iterate: Iterate, defect: Pair, norms: tuple[Real, Real]) -> Checked:
        norm = self.backend.hypot(*norms)
        size = self.weighting.norm(defect) if self.weighting else norm
        return Checked(iterate, defect, norms, norm, size)

    def check_by(self, iterate: Iterate, halves: Sequence[Componentwise] | None) -> Checked:
        """Where those norms settle the matter, it has no `reading` and no `defect`."""
        return self.check(iterate)

    def defect_of(self, checked: Checked) -> Pair:
        """Again, and with as many digits as the first time."""
        if not checked.reading:
            return self.system.defect(checked.iterate, self.rhs)
        defect = self.check(checked.iterate).defect
        assert defect is not None
        return defect

    def is_huge(self, checked: Checked) -> bool:
        """Whether its terms may dwarf the right-hand side, as those of a null vector would."""
        size = checked.reading.size if checked.reading else 0
        noise = checked.noise or self.backend.eps * size
        return bool(noise > self.backend.eps**HUGE * self.rhs_norm)

    def passes(self, checked: Checked) -> bool:
        return checked.size <= self.relative_tolerance * self.rhs_size

    def is_enough(self, checked: Checked) -> bool:
        """Whether it passes, and more cycles would not be worth their cost."""
        return self.passes(checked)

    def reduction(self, checked: Checked) -> Real:
        """The factor by which its size should shrink for that."""
        return self.relative_tolerance * self.rhs_size / checked.size

    def hidden_error(self, checked: Checked) -> Real:
        """The factor by which the backward error is too large, or zero."""
        return 0

    def is_exact(self, checked: Checked) -> bool:
        """Whether its backward error is no more than rounding errors."""
        return False

    def is_at_floor(self, checked: Checked) -> bool:
        """Whether it is as good as the precision allows."""
        return False

    def is_out_of_reach(self, checked: Checked) -> bool:
        """Whether no iterate near it could pass."""
        return False

    def is_lost(self, checked: Checked) -> bool:
        """Whether the iterate is so large that it is a null vector, to working precision."""
        return False

    def first_weights(self) -> Weights | None:
        return None

    def weights_from(self, checked: Checked) -> Weights | None:
        return None


class FullVerifier(Verifier):
    def __init__(self, system: System, rhs: Pair, column: Column, options: Options):
        super().__init__(system, rhs)
        self._given, self.factor = (column.b, column.c), column.factor
        if not self.rhs_norm < math.inf:
            raise ValueError(
                f"the norm of b and c overflows; scale them or raise {the_precision()}"
            )
        backend, self._scales = self.backend, bool(options.scale)
        rtol = backend.eps**0.5 if options.rtol is None else backend.scalar(options.rtol).real
        self.tolerance = backend.scalar(options.atol).real * self.factor + rtol * self.rhs_norm
        self.relative_tolerance = self.tolerance / (self.rhs_norm or 1)
        self._least_error = _LEAST_BACKWARD_ERROR * backend.eps
        self._allowed_error = max(_LEEWAY * self.relative_tolerance, self._least_error)
        self.gauge = Gauge(system, rhs, self.rhs_norms)
        has_null_space = bool(system.setup.null_vectors)
        self._null_space = NullSpace(system, self.relative_tolerance) if has_null_space else None

    def advanced(self, iterate: Iterate, increment: Pair) -> Iterate:
        candidate = self.cleared(super().advanced(iterate, increment))
        for half in candidate.solution if self.factor != 1 else ():
            round_as_reduced(half, self.factor, self.backend)
        return candidate

    def cleared(self, iterate: Iterate) -> Iterate:
        """The same storage, without its components in the given null space."""
        if self._null_space:
            self._null_space.remove_from(iterate)
        return iterate

    def check(
        self, iterate: Iterate, expected: Real | None = None, defect: Pair | None = None
    ) -> Checked:
        halves = None if defect else self.system.pending_defect(iterate, self.rhs)
        if not (halves and self.system.norm(iterate.solution) < math.inf):
            return self._gauged(super().check(iterate, defect=defect), expected)
        reading, (top, bottom) = self.gauge.read_measured(iterate, halves), halves
        checked = self._sized(iterate, (top.values, bottom.values), (top.norm(), bottom.norm()))
        if checked.norm < math.inf:
            checked.reading, checked.backward_error = reading, reading.backward_error
        if self._sums_are_exact and self.is_enough(checked) and not self.is_huge(checked):
            return checked
        return self._gauged(checked, expected)

    @property
    def _sums_are_exact(self) -> bool:
        """Whether all the data are in single precision, so that doubles add up their products with
        the digits of `accurate_defect`."""
        if self.backend.precision.bits != 24 or self.system.shifts != self.system.setup.shifts:
            return False
        given = self.system.setup, *self._given
        return all(part.precision.bits == 24 for part in given)

    def _gauged(self, checked: Checked, expected: Real | None, noise: Real = math.inf) -> Checked:
        """`noise` is a bound on the rounding errors of its residual, if one is known."""
        iterate = checked.iterate
        if not checked.norm < math.inf:
            return checked
        reading = checked.reading or self._read(checked)
        # The rows of operators cost products, which are spent only where the answer hangs on them.
        is_confirmed = expected is not None and abs(checked.size - expected) < _AGREEMENT * expected
        is_small = checked.norm <= self.tolerance
        is_in_doubt = not is_confirmed or (
            is_small and reading.backward_error > self._allowed_error
        )
        if is_in_doubt and self.gauge.probe_couplings():
            reading = self._read(checked)
        bound = min(self.backend.eps * reading.size, noise)
        if self.tolerance - bound < checked.norm <= self.tolerance + _NEAR_NOISE * bound:
            checked = self._measured(iterate, accurate_defect(self.system, iterate, self._given))
            if checked.norm < math.inf:
                self._read(checked)
                checked.noise, checked.doubt = rounding_errors(self.system, iterate)
        return checked

    def check_by(self, iterate: Iterate, halves: Sequence[Componentwise] | None) -> Checked:
        """The gauge takes every unknown to be at least as large as it is, so the componentwise
        backward error is a bound on the gauge's, whatever the units."""
        if halves is None or self.weighting or not math.isfinite(sum(map(sum, halves))):
            return self.check(iterate)
        pairs = list(zip(halves, self.gauge.roots, strict=True))
        error = max(half.errors / root for half, root in pairs)
        load = max(half.loads / root for half, root in pairs)
        norm = math.hypot(*(norms := (halves[0].residual, halves[1].residual)))
        noise = self.backend.eps * math.hypot(halves[0].sizes, halves[1].sizes)
        if noise < _LEAST_NOISE:
            return self.check(iterate)
        checked = Checked(iterate, None, norms, norm, norm, error, noise=noise)
        is_enough = norm + noise <= self.tolerance and error <= self._aim(load)
        is_short = norm > self.tolerance
        is_settled = is_short or (is_enough and self.is_enough(checked))
        return checked if is_settled else self._gauged(super().check(iterate), None, noise)

    def _read(self, checked: Checked) -> Reading:
        assert checked.defect is not None
        checked.reading = self.gauge.read(checked.iterate, checked.defect)
        checked.backward_error = checked.reading.backward_error
        return checked.reading

    def passes(self, checked: Checked) -> bool:
        return checked.norm + checked.doubt <= self.tolerance and not self.hidden_error(checked)

    def is_enough(self, checked: Checked) -> bool:
        """Go on to the accuracy that the rule gives a system in balanced units."""
        is_balanced = super().passes(checked) if self.weighting else self._unevenness(checked) <= 1
        is_accurate = checked.size / (self.rhs_size or 1) <= self.goal_for_fields
        return self.passes(checked) and ((is_balanced and is_accurate) or self.is_exact(checked))

    def is_exact(self, checked: Checked) -> bool:
        return checked.backward_error <= self._least_error

    def _unevenness(self, checked: Checked) -> Real:
        """The factor by which the backward error exceeds what even rows would have left."""
        if not (self._scales and checked.reading):
            return 0
        return checked.backward_error / self._aim(checked.reading.load)

    def _aim(self, load: float) -> Real:
        """The backward error that even rows would leave."""
        even = _UNEVEN * load * self.relative_tolerance
        return max(even, self._allowed_error / _EXTRA_EFFORT, self._least_error)

    def reduction(self, checked: Checked) -> Real:
        goal = max(self.tolerance - checked.doubt, _HOPELESS * min(checked.noise, checked.norm))
        factors = [goal / checked.norm, 1 / (self.hidden_error(checked) or 1)]
        factors.append(self.goal_for_fields * self.rhs_size / checked.size)
        if self.weighting:
            floor = _HOPELESS * self.backend.eps / (checked.backward_error or 1)
            factors.append(max(super().reduction(checked), floor))
        elif unevenness := self._unevenness(checked):
            factors.append(1 / unevenness)
        return min(factors)

    def hidden_error(self, checked: Checked) -> Real:
        excess = checked.backward_error / self._allowed_error
        return excess if self._scales and not excess <= 1 else 0

    def is_at_floor(self, checked: Checked) -> bool:
        is_noise = checked.norm <= checked.noise and not self.is_lost(checked)
        return is_noise and not self.hidden_error(checked)

    def is_out_of_reach(self, checked: Checked) -> bool:
        return self.tolerance < max(checked.doubt, _HOPELESS * checked.noise)

    def is_lost(self, checked: Checked) -> bool:
        return bool(checked.reading and checked.reading.load < _LOST_LOAD * self.backend.eps)

    def first_weights(self) -> Weights | None:
        return first_weights(self.gauge) if self._scales else None

    def weights_from(self, checked: Checked) -> Weights | None:
        if not (self._scales and checked.reading) or self.is_lost(checked):
            return None
        if self.backend.precision.bits <= _TOO_FEW_BITS:
            return None
        if checked.backward_error <= _LEEWAY * checked.size / self.rhs_size:
            return None  # the norm in use hides nothing
        if self.gauge.probe_couplings():
            checked = self.check(checked.iterate)
        reading = checked.reading
        return weights_for(self.gauge, reading.halves, reading.fields) if reading else None
