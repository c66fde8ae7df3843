"""The restart loop. Nothing here believes a residual that it has not recomputed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._backends import NonFiniteError
from .._data.precision import for_user
from .._factors import SingularBlockError
from .._methods.gcr import GCR
from .._methods.method import AnyMethod, F, Method
from .._operators.forms import SplitForm, StandardForm
from .._operators.preconditioner import Preconditioner
from .._operators.regrouping import Plan
from .._operators.system import Iterate
from .._operators.weights import Weighting, Weights
from .._types import Pair, Real
from .algorithms import Algorithm, Maker
from .cycle import Cycle
from .events import Reason
from .field_errors import FieldErrors
from .monitor import Monitor
from .plans import PlanSequence
from .result import Status
from .stagnation import Stagnation, is_no_refinement
from .storage import affordable_steps
from .subnormals import reduced
from .verification import Checked, Verifier

_HONEST_GAP = 2  # a true residual further above the recurrence's than this shows that it lied
_CLEARLY_BETTER = 0.99  # the last iterate must beat a safer one by more than rounding could
_TIE = 8  # eps: on a plateau an honest iterate is kept, though rounding makes it this much worse
_MILDLY_HIDDEN = 1e3  # up to this excess of the backward error, more steps cost less than a restart
_MOST_NORMS = 5  # changes of norm: each set of weights comes from a better iterate than the last
_FAILURES = {Status.STAGNATED: Reason.STAGNATED, Status.NON_FINITE: Reason.OVERFLOWED}

NEAR_ROUNDING = 100  # eps


@dataclass
class Searched:
    method: str
    columns: int
    recycled: int
    is_last: bool = True
    """Whether no other method has run since."""


class Run:
    """One right-hand side on its way to the tolerance. `best` is the best iterate so far."""

    def __init__(
        self,
        verifier: Verifier,
        monitor: Monitor,
        algorithm: Algorithm,
        guess: Iterate | None = None,
        course: PlanSequence | None = None,
        plan: Plan | None = None,
    ):
        self.system, self.backend = verifier.system, verifier.backend
        self.verifier, self.monitor, self.algorithm = verifier, monitor, algorithm
        self.course, self._plan = course, plan
        self.best = verifier.check(guess) if guess else verifier.at_zero()
        self.scale: Real = 1 if verifier.factor == 1 else 1 / verifier.factor
        """What turns its norms into the user's."""
        self.outer: Callable[[Iterate], tuple[Any, Any]] | None = None
        """What turns its iterates into the user's, where this run refines another."""
        self.shortcut: Callable[[Run], bool] | None = None
        """Runs a cycle in place of the algorithm's own, or says that it cannot."""
        self.searched: Searched | None = None
        """About the first cycle, if it was one of GCR."""
        self.field_errors: FieldErrors | None = None
        """None unless the halves are fields whose errors are worth estimating."""
        self.method: AnyMethod | None = None
        self.form: StandardForm | SplitForm | None = None
        self.cycles = 0
        self.steps = 0
        self.basis_bytes = 0
        self.cycle_length: int | None = None  # if the basis ever had to be cut short
        self.met_singularity = False
        self.was_singular = False  # under an earlier plan
        self.was_one_sided = False
        self.norms_tried = 0
        self._at_zero = guess is None
        self._next_form: StandardForm | SplitForm | None = None
        self._stop: Status | None = None if self.best.norm < math.inf else Status.NON_FINITE
        self._stagnation = Stagnation()
        self.most_steps = monitor.options.restart or monitor.maxiter

    @property
    def plan(self) -> Plan | None:
        return self.course.plan if self.course else self._plan

    @cached_property
    def preconditioner(self) -> Preconditioner:
        plan = self.plan
        return plan.preconditioner(self.system) if plan else Preconditioner(self.system)

    def finish(self) -> Status:
        while True:
            try:
                status = self._follow_plan()
            except SingularBlockError:  # in this precision, which shows only in a solve
                if not self.outer and self._change_plan(Reason.SINGULAR):
                    continue
                if not self.outer and self.course and self.course.left and self.monitor.iterations:
                    self.was_singular = True  # the block is of our making, not the user's
                if not self.was_singular:
                    raise
                return Status.STAGNATED
            # A correction in a lower precision leaves that to the run which it serves.
            is_failure = status in _FAILURES and not self.outer and not self.is_near_rounding
            if not (is_failure and self._change_plan(_FAILURES[status])):
                return status

    def _follow_plan(self) -> Status:
        while (status := self.verdict()) is None:
            if self.cycles and (status := self._announce_restart()):
                return status
            if self.shortcut and self.shortcut(self):
                continue
            try:
                method = self.start()
            except NonFiniteError:
                return Status.NON_FINITE
            self.conclude(self.iterate_with(method), self._candidate(method))
        return status

    def _change_plan(self, reason: Reason) -> bool:
        """Go on from the best iterate with other block solves, if the course has any."""
        if not (self.course and self.course.plan and 0 < self.best.size < math.inf):
            return False
        if self.met_singularity and (self.was_singular or self._has_sound_blocks):
            return False  # the fault is not the plan's
        self.method = self._next_form = None  # their storage, before the next plan takes its own
        if not self.course.move_on(reason, self.met_singularity):
            return False
        vars(self).pop("preconditioner", None)
        self._stop, self._stagnation = None, Stagnation()
        self.was_singular |= self.met_singularity
        self.met_singularity, self.norms_tried = False, min(self.norms_tried, 1)
        return True

    @property
    def _has_sound_blocks(self) -> bool:
        """Whether the solves are exact, and lose under half the digits."""
        system = self.preconditioner.system
        is_accurate = max(system.setup.conditions) < self.backend.eps**-0.5
        return is_accurate and isinstance(self.form, StandardForm) and not system.is_bare

    @property
    def is_near_rounding(self) -> bool:
        """Whether no other way of solving would do much better in this precision."""
        verifier, best = self.verifier, self.best
        is_small = best.norm <= NEAR_ROUNDING * self.backend.eps * verifier.rhs_norm
        return verifier.is_at_floor(best) or (is_small and not verifier.hidden_error(best))

    @property
    def seems_singular(self) -> bool:
        is_met = self.met_singularity or self.was_singular or self.system.setup.has_pins
        return is_met or self.verifier.is_lost(self.best)

    def anew(self, course: PlanSequence) -> "Run":
        """A run from zero by another course, within the same limits. An iterate of this one may be
        swollen by null vectors, and its weights with it."""
        self.release()
        self.verifier.weigh_by(None)
        other = Run(self.verifier, self.monitor, self.algorithm, course=course)
        other.cycles, other.basis_bytes, other.was_singular = 1, self.basis_bytes, True
        other.choose_norm()
        return other

    def _announce_restart(self) -> Status | None:
        return self.monitor.restart(self.best.norm * self.scale, self.current)

    def verdict(self) -> Status | None:
        if self.verifier.is_enough(self.best):
            return Status.CONVERGED
        # A residual of zero that proves nothing leaves nothing to correct either.
        stop = self._stop or (self.monitor.limit_reached() if self.best.size else Status.STAGNATED)
        if not stop and self.field_errors and self.field_errors.gives_up(self.monitor.iterations):
            stop = Status.STAGNATED
        self._stop = stop
        return Status.CONVERGED if stop and self.verifier.passes(self.best) else stop

    # The norm

    def choose_norm(self) -> None:
        """Before the first cycle."""
        if weights := self.verifier.first_weights():
            self.weigh_by(Weighting(weights, self.backend))

    @property
    def weights(self) -> Weights | None:
        return self.verifier.weighting.weights if self.verifier.weighting else None

    def has_norm_like(self, weights: Weights | None) -> bool:
        own, other = (self.weights, weights) if self.weights else (weights, None)
        return own is other or not (own and own.differ_from(other, self.backend.team))

    def weigh_like(self, weights: Weights | None) -> None:
        """Before the first cycle, in place of a norm that is like it."""
        self.weigh_by(Weighting(weights, self.backend) if weights else None)
        self.norms_tried = int(weights is not None)

    def follow(self, leader: "Run") -> None:
        """Take its norm and its solves, so that their forms can be made together."""
        if self.verifier.weighting is not leader.verifier.weighting:
            self.weigh_by(leader.verifier.weighting)
        self.norms_tried, self.preconditioner = leader.norms_tried, leader.preconditioner

    def weigh_by(self, weighting: Weighting | None) -> None:
        """Minimise in another norm from the next cycle on."""
        verifier = self.verifier
        verifier.weigh_by(weighting)
        self.best = verifier.at_zero() if self._at_zero else verifier.check(self.best.iterate)
        self.method, self._next_form, self._stagnation = None, None, Stagnation()
        self.norms_tried += 1

    def rebalance(self) -> bool:
        """Take the weights from the best iterate, if its units hide an error. False if no use."""
        if not self.verifier.hidden_error(self.best) or self.norms_tried >= _MOST_NORMS:
            return False
        weights, old = self.verifier.weights_from(self.best), self.verifier.weighting
        if not (weights and weights.differ_from(old.weights if old else None, self.backend.team)):
            return False
        self.weigh_by(Weighting(weights, self.backend))
        return True

    def _drop_weights(self) -> bool:
        """The user's rule may ask more of some rows than a balanced norm can deliver."""
        if can := self.verifier.weighting is not None and 0 < self.norms_tried < _MOST_NORMS:
            self.weigh_by(None)
        return can

    # One cycle

    @property
    def target(self) -> Real:
        """The relative residual at which a cycle ends. Past eps, a cycle gains nothing."""
        return max(self._stagnation.margin * self.verifier.reduction(self.best), self.backend.eps)

    def residual(self, divisor: Real) -> Pair:
        """The true residual, divided, for the caller to keep."""
        backend, best, rhs = self.backend, self.best, self.verifier.rhs
        if self._at_zero:
            return backend.quotient(rhs[0], divisor), backend.quotient(rhs[1], divisor)
        defect, best.defect = best.defect or self.verifier.check(best.iterate).defect, None
        assert defect is not None
        for half in defect:
            backend.divide(half, -divisor)
        return defect

    @staticmethod
    def _unit_residuals(runs: Sequence["Run"]) -> list[Pair]:
        if len(runs) == 1 or not all(run._at_zero for run in runs):
            return [run.residual(run.best.size) for run in runs]
        sizes, halves = [run.best.size for run in runs], [run.verifier.rhs for run in runs]
        bs, cs = (runs[0].backend.quotients(own, sizes) for own in zip(*halves, strict=True))
        return list(zip(bs, cs, strict=True))

    def next_form(self) -> StandardForm | SplitForm:
        """The form that the next cycle will solve."""
        return self._next_form or Run.next_forms([self])[0]

    @staticmethod
    def next_forms(runs: Sequence["Run"]) -> Sequence[StandardForm | SplitForm]:
        """Likewise for runs that follow the first."""
        leader, preconditioner = runs[0], runs[0].preconditioner
        if leader._next_form:
            return [run.next_form() for run in runs]
        preconditioner.weigh_by(leader.verifier.weighting)
        residuals = list(map(preconditioner.arranged, Run._unit_residuals(runs)))
        forms: list[StandardForm | SplitForm] = [
            *leader.algorithm.forms(preconditioner, residuals, leader.target)
        ]
        for run, form in zip(runs, forms, strict=True):
            run._next_form = form
        return forms

    def start(self) -> AnyMethod:
        """Begin a cycle from the true residual."""
        form, self._next_form = self.next_form(), None
        if isinstance(form, StandardForm):
            self.method = self._begin(self.algorithm.on_standard_form, form)
        else:
            self.method = self._begin(self.algorithm.on_split(form), form)
        self.form = form
        if self.searched:
            self.searched.is_last = False
        self.was_one_sided |= self.method.is_one_sided
        return self.method

    def _begin(self, make: Maker[F] | None, form: F) -> Method[F]:
        assert make is not None
        fits = self.form and type(self.form) is type(form) and self.form.sizes == form.sizes
        previous, self.method = self.method if fits else None, None
        method = previous.successor(form) if previous else make(self.backend, form.sizes)
        self.steps = affordable_steps(method, self.most_steps, self.monitor.options.max_memory)
        method.start(form, self.steps)
        return method

    def iterate_with(self, method: AnyMethod) -> Cycle:
        def build() -> tuple[Any, Any]:
            return self.export(self._candidate(method))

        self.cycles += 1
        scale = self.best.norm * self.scale
        cycle = Cycle(
            method, self.steps, self.monitor, scale, build, self.met_singularity, self.course
        )
        cycle.run(self.target)
        return cycle

    # A cycle of GCR, which is only a shortcut

    def search_with(self, member: GCR, steps: int, columns: int, recycled: int) -> Cycle:
        self.form, self.steps = self.next_form(), steps
        self._next_form = None
        self.searched = self.searched or Searched(member.search.equation.name, columns, recycled)
        self.method = None
        return self.iterate_with(member)

    def can_use(self, cycle: Cycle, member: GCR) -> bool:
        """If not, the cycle is dropped. The algorithm's own method copes with singular systems."""
        if not (cycle.is_stuck or cycle.stop is Status.NON_FINITE or member.is_swollen):
            return True
        self.shortcut, self._stop = None, None if cycle.stop is Status.NON_FINITE else cycle.stop
        return False

    def conclude_search(self, cycle: Cycle, iterate: Iterate, defect: Pair) -> Real | None:
        """The share of the residual that is left; None if half the digits claimed were false."""
        before, verifier = self.best.size, self.verifier
        self.conclude(cycle, iterate, defect)
        left: Real = self.best.size / before
        if verifier.is_enough(self.best):
            self.release()  # the next column's residual can take its place
        if self._stop is Status.STAGNATED and not verifier.is_at_floor(self.best):
            self._stop, self._stagnation, self.shortcut = None, Stagnation(), None
        is_true = left <= _HONEST_GAP * max(cycle.method.residual_norm, self.backend.eps) ** 0.5
        is_sound = is_true or verifier.passes(self.best) or verifier.is_at_floor(self.best)
        if not is_sound or is_no_refinement(left):
            self.shortcut = None
        return left if is_sound else None

    # After a cycle

    def conclude(self, cycle: Cycle, iterate: Iterate, defect: Pair | None = None) -> None:
        """Verify the cycle's iterate, keep it if it is better, and decide how to go on."""
        method, before = cycle.method, self.best
        claimed = method.residual_norm <= self.target
        found, lied = self._checked(method, iterate, defect)
        del iterate, defect  # `found` alone is to hold their storage
        while claimed and not lied and cycle.can_go_on and (further := self._shortfall(found)):
            if method.residual_norm <= self.backend.eps:
                break
            del found  # its storage
            cycle.run(target := max(method.residual_norm * further, self.backend.eps))
            claimed = method.residual_norm <= target
            found, lied = self._checked(method, self._candidate(method))
        if not lied:
            found = self._with_accurate_fields(cycle, found)
        self._stop, self.basis_bytes = cycle.stop, max(self.basis_bytes, method.nbytes)
        if cycle.was_cut_short:
            self.cycle_length = cycle.steps
        if cycle.steps < self.steps:  # memory ran out, so restart there from now on
            self.most_steps = cycle.steps
        self.met_singularity |= cycle.is_stuck
        if (lied or not found.size <= before.size) and not self.verifier.passes(found):
            self.met_singularity = self.system.setup.has_pins or method.is_singular()
            found = self._safest(method, found)
        if self.improves(found, on_a_plateau=not lied):
            self.accept(found)
        if lied:
            self.method = None  # whatever it would carry over is suspect
        if self._stop or self.verifier.is_enough(self.best) or not self.best.size:
            return
        if not found.norm < math.inf:
            self._stop = Status.NON_FINITE
        elif not (cycle.is_too_slow and self._change_plan(Reason.TOO_SLOW)):
            is_hopeless = cycle.is_too_slow and self.course and self.course.is_hopeless
            left = self.best.size / before.size
            if is_hopeless or not self._has_a_way_on(cycle, left, claimed, lied):
                self._stop = Status.STAGNATED

    def _checked(
        self, method: AnyMethod, iterate: Iterate, defect: Pair | None = None
    ) -> tuple[Checked, bool]:
        """The iterate, and whether the recurrence lied about it."""
        expected = method.residual_norm * self.best.size
        found = self.verifier.check(iterate, expected, defect)
        return found, not found.size <= _HONEST_GAP * expected

    def _shortfall(self, found: Checked) -> Real | None:
        """The further reduction to seek in this cycle, if the target was met but was too lax.

        It can only be where the norm that is minimised is not the one that is short.
        """
        verifier, hidden = self.verifier, self.verifier.hidden_error(found)
        if verifier.is_enough(found) or not found.size:
            return None
        if hidden > _MILDLY_HIDDEN or not (hidden or verifier.weighting or verifier.passes(found)):
            return None
        return None if verifier.is_at_floor(found) else verifier.reduction(found) / _HONEST_GAP

    def _with_accurate_fields(self, cycle: Cycle, found: Checked) -> Checked:
        """The cycle's iterate with estimates of its errors, or a later one if a field is in doubt.

        If the basis is full or the plan too slow before that is settled, later cycles go on.
        """
        verifier, method, fields = self.verifier, cycle.method, self.field_errors
        if not (fields and fields.applies_to(self.form)):
            return found
        # The cycle after a full one may be too short to tell anything.
        if (passes := verifier.passes(found)) or cycle.is_full:
            fields.estimate(found, self._recent_error(method))
        if not (passes and (aim := fields.new_aim(found))):
            return found
        if cycle.can_go_on:
            cycle.run(max(method.residual_norm * aim.reduction, self.backend.eps))
            refined, _ = self._checked(method, self._candidate(method))
            if verifier.passes(refined) and refined.size < found.size:
                fields.estimate(found := refined, self._recent_error(method))
        if cycle.is_full or cycle.is_too_slow:
            fields.pursue(aim.goal, self.monitor.iterations)
        return found

    def _recent_error(self, method: AnyMethod) -> Pair | None:
        error = method.error(self.best.size)
        return error and self.lifted(error)

    @property
    def limit_on_fields(self) -> Status | None:
        """What ended the run while the error of a field was still in doubt."""
        if not (self.field_errors and self.field_errors.reduction(self.best)):
            return None
        if self._stop in (Status.MAX_ITERATIONS, Status.MAX_TIME):
            return self._stop
        is_short = self.best.size / self.verifier.rhs_size > self.verifier.goal_for_fields
        return self._stop if is_short else None

    def _safest(self, method: AnyMethod, last: Checked) -> Checked:
        """That, or an iterate of the cycle with less rounding error."""
        is_noise = last.norm <= last.noise and not self.verifier.is_at_floor(last)
        if not method.retreat(last.size / self.best.size if is_noise else 0):
            return last
        safer = self.verifier.check(self._candidate(method))
        if self.verifier.passes(safer) or self.verifier.is_swollen(last, safer):
            return safer
        return last if last.size <= safer.size * _CLEARLY_BETTER else safer

    def improves(self, found: Checked, on_a_plateau: bool = False) -> bool:
        verifier, best = self.verifier, self.best
        if (passes := verifier.passes(found)) != verifier.passes(best):
            return passes
        if self.norms_tried and verifier.hidden_error(found) and not verifier.hidden_error(best):
            return False
        tie = best.size * (1 + _TIE * self.backend.eps)
        return found.size < best.size or (on_a_plateau and found.size <= tie)

    def accept(self, found: Checked) -> None:
        if self.field_errors and self.field_errors.applies_to(self.form):
            self.field_errors.note(found)
        self.best, self._at_zero = found, False

    def _has_a_way_on(self, cycle: Cycle, left: Real, claimed: bool, lied: bool) -> bool:
        """`left` is the share of the residual that the cycle left."""
        verifier, best, method = self.verifier, self.best, cycle.method
        if verifier.is_at_floor(best):
            # Where cycles end by themselves they are short, and may yet hit an exact solution.
            is_worthwhile = method.exhausted or not verifier.is_hopeless(best)
            return is_worthwhile and self._stagnation.allows_polishing(left)
        # The residual of an inconsistent system looks hidden in every norm: try only one more.
        may_reweigh = not (self.met_singularity and self.norms_tried and is_no_refinement(left))
        is_misled = best.backward_error > _MILDLY_HIDDEN * best.size / verifier.rhs_size
        if may_reweigh and (claimed or method.exhausted or is_misled) and self.rebalance():
            return True
        if lied and self._fall_back():
            return True
        can_tighten = self.target > self.backend.eps and not self.met_singularity
        is_complete = claimed or (self.met_singularity and not cycle.was_cut_short)
        if self._stagnation.allows_more(left, is_complete, method.patience, can_tighten):
            return True
        return self._fall_back() or (may_reweigh and (self.rebalance() or self._drop_weights()))

    def _fall_back(self) -> bool:
        if changed := self.preconditioner.fall_back(self.algorithm.is_flexible):
            self.method = None
        return changed

    # Iterates

    def lifted(self, solution: Pair) -> Pair:
        assert self.form is not None
        if isinstance(self.form, StandardForm) and self.form.is_spent and self.form.remade:
            self.form = self.form.remade(self.residual(self.best.size))
        return self.form.lift(solution)

    def advanced(self, increment: Pair) -> Iterate:
        return self.verifier.advanced(self.best.iterate, increment)

    def _candidate(self, method: AnyMethod) -> Iterate:
        return self.advanced(self.lifted(method.solution(self.best.size)))

    def current(self) -> tuple[Any, Any]:
        """A copy of the best iterate for the user."""
        x, y = map(self.backend.copy, self.best.iterate.solution)
        return self.export(Iterate((x, y), self.best.iterate.sums))

    def export(self, iterate: Iterate) -> tuple[Any, Any]:
        if self.outer:
            return self.outer(iterate)
        iterate = self.system.zero() if iterate.is_zero else iterate  # that one is shared
        backend, factor = self.backend, self.verifier.factor
        x, y = (
            backend.export(half) if factor == 1 else reduced(half, factor, backend)
            for half in iterate.solution
        )
        return for_user(x, self.backend.precision), for_user(y, self.backend.precision)

    def release(self) -> None:
        """Let go of the large storage that is cheap to rebuild."""
        self.method = self.best.defect = None

    def close(self) -> None:
        """And of the rest, once the result has been taken."""
        self.release()
        self.form = self._next_form = None
        vars(self).pop("preconditioner", None)
