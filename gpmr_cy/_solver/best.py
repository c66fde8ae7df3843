"""The best iterate of one right-hand side so far. Its residual has always been recomputed."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import mul
from typing import Any, NamedTuple

from .._data.precision import for_user
from .._operators.system import Iterate
from .._operators.weights import Weighting, Weights
from .._types import Pair, Real
from .field_errors import FieldErrors
from .subnormals import reduced
from .verification import Checked, Verifier

_TIE = 8  # eps: on a plateau a sound iterate is kept, though rounding makes it this much worse
_NEAR_ROUNDING = 100  # eps


class View(NamedTuple):
    """How a correction in a lower precision looks to the user."""

    norm: Callable[[Real], Real]
    solution: Callable[[Iterate], tuple[Any, Any]]


class BestIterate:
    def __init__(
        self,
        verifier: Verifier,
        guess: Iterate | None = None,
        field_errors: FieldErrors | None = None,
        view: View | None = None,
    ):
        self.verifier, self.system, self.backend = verifier, verifier.system, verifier.backend
        self.field_errors, self._view = field_errors, view
        self.checked = verifier.check(guess) if guess else verifier.at_zero()

    @property
    def size(self) -> Real:
        """Of its residual, in the norm that the cycles minimise."""
        return self.checked.size

    @property
    def is_enough(self) -> bool:
        return self.verifier.is_enough(self.checked)

    @property
    def is_at_floor(self) -> bool:
        return self.verifier.is_at_floor(self.checked)

    @property
    def is_near_rounding(self) -> bool:
        """Whether no other way of solving would do much better in this precision."""
        is_small = self.checked.norm <= self.rounding_level * self.verifier.rhs_norm
        return self.is_at_floor or (is_small and not self.verifier.hidden_error(self.checked))

    @property
    def rounding_level(self) -> Real:
        return _NEAR_ROUNDING * self.backend.eps

    def residual(self, divisor: Real, of: Checked | None = None) -> Pair:
        """The true residual of that iterate or of the best, divided, for the caller to keep."""
        backend, best, rhs = self.backend, of or self.checked, self.verifier.rhs
        if best.iterate.is_zero:
            return backend.quotient(rhs[0], divisor), backend.quotient(rhs[1], divisor)
        defect, best.defect = best.defect or self.verifier.defect_of(best), None
        for half in defect:
            backend.divide(half, -divisor)
        return defect

    def advanced(self, increment: Pair) -> Iterate:
        return self.verifier.advanced(self.checked.iterate, increment)

    def is_beaten_by(self, found: Checked, was_reweighed: bool, on_a_plateau: bool) -> bool:
        verifier, best = self.verifier, self.checked
        if (passes := verifier.passes(found)) != verifier.passes(best):
            return passes
        if was_reweighed and verifier.hidden_error(found) and not verifier.hidden_error(best):
            return False
        tie = best.size * (1 + _TIE * self.backend.eps)
        return found.size < best.size or (on_a_plateau and found.size <= tie)

    def accept(self, found: Checked) -> None:
        self.checked = found

    # The norm

    @property
    def weights(self) -> Weights | None:
        return self.verifier.weighting.weights if self.verifier.weighting else None

    def has_norm_like(self, weights: Weights | None) -> bool:
        own, other = (self.weights, weights) if self.weights else (weights, None)
        return own is other or not (own and own.differ_from(other, self.backend.team))

    def better_weights(self) -> Weights | None:
        """Those that balance this iterate, if its units hide an error from the norm in use."""
        verifier = self.verifier
        weights = verifier.hidden_error(self.checked) and verifier.weights_from(self.checked)
        return weights if weights and weights.differ_from(self.weights, self.backend.team) else None

    def weigh_by(self, weighting: Weighting | None) -> None:
        verifier, iterate = self.verifier, self.checked.iterate
        verifier.weigh_by(weighting)
        self.checked = verifier.at_zero() if iterate.is_zero else verifier.check(iterate)

    # For the user

    def shown(self, norm: Real) -> Real:
        """A norm of this run, on the scale of the user's right-hand side."""
        if self._view:
            return self._view.norm(norm)
        return norm if self.verifier.factor == 1 else norm / self.verifier.factor

    def shown_share(self) -> Callable[[Real], Real]:
        """Turns a share of its residual into such a norm. It is called in every iteration."""
        norm, view = self.checked.norm, self._view
        return (lambda share: view.norm(share * norm)) if view else partial(mul, self.shown(norm))

    def export(self, iterate: Iterate) -> tuple[Any, Any]:
        """It takes over the storage of the iterate."""
        if self._view:
            return self._view.solution(iterate)
        iterate = self.system.zero() if iterate.is_zero else iterate  # that one is shared
        backend, factor = self.backend, self.verifier.factor
        x, y = iterate.solution
        if factor == 1:
            x, y = backend.export(x), backend.export(y)
        else:
            x, y = reduced(x, factor, backend), reduced(y, factor, backend)
        return for_user(x, backend.precision), for_user(y, backend.precision)

    def exported_copy(self) -> tuple[Any, Any]:
        x, y = map(self.backend.copy, self.checked.iterate.solution)
        return self.export(Iterate((x, y), self.checked.iterate.sums))


def unit_residuals(columns: Sequence[BestIterate]) -> list[Pair]:
    """Those of several columns that are still at zero share one array."""
    if not all(best.checked.iterate.is_zero for best in columns):
        return [best.residual(best.size) for best in columns]
    sizes, halves = [best.size for best in columns], [best.verifier.rhs for best in columns]
    bs, cs = (columns[0].backend.quotients(own, sizes) for own in zip(*halves, strict=True))
    return list(zip(bs, cs, strict=True))
