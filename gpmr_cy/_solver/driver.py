"""The loop that takes one right-hand side to the tolerance: verify, correct, decide."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from .._backends import NonFiniteError
from .._cache import lazy
from .._factors import SingularBlockError
from .._methods.method import AnyMethod, Iteration
from .._operators.forms import AnyForm
from .._operators.preconditioner import Preconditioner
from .._operators.regrouping import Plan
from .._operators.system import Iterate
from .._operators.weights import Weighting, Weights
from .._types import Pair, Real
from .algorithms import Algorithm
from .best import BestIterate
from .cycle import Cycle
from .cycle_end import MILDLY_HIDDEN, Correction, verified
from .decision import Action, CycleReport, History, decide, may_blame_plan
from .events import CycleRan, Event, Reason
from .field_errors import FieldErrors
from .krylov import Krylov, Spare
from .monitor import Monitor
from .plans import PlanSequence
from .result import Status
from .verification import Checked

_FAILURES = {Status.STAGNATED: Reason.STAGNATED, Status.NON_FINITE: Reason.OVERFLOWED}
_FRESH = History()

Corrector: TypeAlias = Callable[["Run"], bool]
"""Improves the best iterate in place of a cycle of the algorithm. False if it does not apply."""


class Run:
    """`plans` are the ones to choose from, or else the only one; None is the system's own solves.

    A run with a `parent` finds a correction for that one, and leaves failures to it.
    """

    def __init__(
        self,
        best: BestIterate,
        monitor: Monitor,
        algorithm: Algorithm,
        plans: PlanSequence | Plan | None = None,
        history: History | None = None,
        parent: "Run | None" = None,
    ):
        self.best, self.monitor, self.algorithm = best, monitor, algorithm
        self.history = history or _FRESH
        self.events: list[Event] = []
        self.last_cycle: CycleRan | None = None
        self.has_searched = False
        """Whether any cycle was in a shared or recycled space."""
        self._only_plan, self._parent = None if isinstance(plans, PlanSequence) else plans, parent
        self.plans = plans if isinstance(plans, PlanSequence) else None
        self.spare: Spare | None = None
        self._stop: Status | None = None if best.checked.norm < math.inf else Status.NON_FINITE

    def finish(self, corrector: Corrector | None = None) -> Status:
        while True:
            try:
                status = self._follow_plan(corrector)
            except SingularBlockError:  # in this precision, which shows only in a solve
                if self._parent:
                    raise
                if self._change_plan(Reason.SINGULAR):
                    continue
                if self.plans and self.plans.left and self.monitor.iterations:
                    self.history = replace(self.history, was_singular=True)
                if not self.history.was_singular:  # the block is the user's, not of our making
                    raise
                return Status.STAGNATED
            is_failure = status in _FAILURES and not (self._parent or self.best.is_near_rounding)
            if not (is_failure and self._change_plan(_FAILURES[status])):
                return status

    def _follow_plan(self, corrector: Corrector | None) -> Status:
        best = self.best
        while (status := self.verdict()) is None:
            is_restart = self.last_cycle or self.history.follows_a_run
            if is_restart and (
                status := self.monitor.restart(best.shown(best.checked.norm), best.exported_copy)
            ):
                return status
            if corrector and corrector(self):
                continue
            try:
                started = self.start_method()
            except NonFiniteError:
                return Status.NON_FINITE
            cycle = self.cycle(*started)
            del started
            self.conclude(cycle)
            del cycle  # its basis, which the next cycle may not be able to reuse
        return status

    def verdict(self) -> Status | None:
        """None to go on."""
        best = self.best
        if best.is_enough:
            return Status.CONVERGED
        # A residual of zero that proves nothing leaves nothing to correct either.
        stop = self._stop or (self.monitor.limit_reached() if best.size else Status.STAGNATED)
        if not stop and best.field_errors and best.field_errors.gives_up(self.monitor.iterations):
            stop = Status.STAGNATED
        self._stop = stop
        return Status.CONVERGED if stop and best.verifier.passes(best.checked) else stop

    def stop(self, status: Status | None) -> None:
        self._stop = self._stop or status

    @property
    def stopped_by(self) -> Status | None:
        """What has ended its cycles. It may have converged all the same."""
        return self._stop

    def note(self, event: Event) -> None:
        self.events.append(event)
        if isinstance(event, CycleRan):
            self.last_cycle = event
            self.has_searched |= event.recycled is not None
        if self._parent:
            self._parent.note(event)

    # The plan

    @property
    def plan(self) -> Plan | None:
        return self.plans.plan if self.plans else self._only_plan

    @lazy
    def krylov(self) -> Krylov:
        plan, system, spare, self.spare = self.plan, self.best.system, self.spare, None
        if not (spare and spare.plan is plan):
            spare = Spare(plan, None, None)
        if not (preconditioner := spare.preconditioner):
            preconditioner = plan.preconditioner(system) if plan else Preconditioner(system)
        return Krylov(self.algorithm, self.best, preconditioner, spare.method)

    def build_plan(self) -> None:
        """The first that can be built; for a singular matrix that may be the last resort."""
        if not (self.plans and self.plans.candidate.is_direct):
            self.best.system.measure_rows()
        if not self.plans:
            return self.best.system.setup.prepare()
        try:
            self.plans.begin()
        except SingularBlockError:
            if not (last := self.plans.to_last_resort()):
                raise
            self.plans, self.history = last, replace(self.history, was_singular=True)

    def _change_plan(self, reason: Reason) -> bool:
        """Go on from the best iterate with the next plan, if there is one that could do better."""
        plans, history = self.plans, self.history
        if not (plans and plans.plan and 0 < self.best.size < math.inf):
            return False
        if history.met_singularity and not may_blame_plan(history, self._has_sound_solves):
            return False
        self._forget_method()  # its storage, before the next plan takes its own
        if not plans.move_on(reason, history.met_singularity):
            return False
        vars(self).pop("krylov", None)
        self._stop, self.history = None, history.after(Action.NEXT_PLAN)
        return True

    @property
    def _has_sound_solves(self) -> bool:
        """Whether they are exact, and lose under half the digits."""
        system = self.krylov.preconditioner.system
        is_accurate = max(system.setup.conditions) < system.backend.eps**-0.5
        return is_accurate and self.krylov.preconditioner.is_exact and not system.is_bare

    @property
    def seems_singular(self) -> bool:
        best, history = self.best, self.history
        is_met = history.met_singularity or history.was_singular or best.system.setup.has_pins
        return is_met or best.verifier.is_lost(best.checked)

    # The norm

    def choose_norm(self) -> None:
        """Before the first cycle."""
        self._weigh_by(self.best.verifier.first_weights())

    def reweigh(self) -> bool:
        return self.history.can_reweigh and self._weigh_by(self.best.better_weights())

    def _weigh_by(self, weights: Weights | None) -> bool:
        if weights:
            self.use_norm(Weighting(weights, self.best.backend), self.history.norms + 1)
        return weights is not None

    def use_norm(self, weighting: Weighting | None, norms: int) -> None:
        """Minimise in this norm from the next cycle on, and count so many changes of norm."""
        if weighting is not self.best.verifier.weighting:
            self.best.weigh_by(weighting)
            self._forget_method()
            self.history = self.history.after(Action.REWEIGH)
        self.history = replace(self.history, norms=norms)

    def use_solves(self, preconditioner: Preconditioner) -> None:
        """Those of another run under the same plan, with what that one has found out about them."""
        self.krylov = Krylov(self.algorithm, self.best, preconditioner)

    # One cycle

    @property
    def target(self) -> Real:
        """The relative residual at which a cycle ends. Past eps, a cycle gains nothing."""
        best = self.best
        return max(self.history.margin * best.verifier.reduction(best.checked), best.backend.eps)

    @property
    def most_steps(self) -> int:
        return self.history.most_steps or self.monitor.options.restart or self.monitor.maxiter

    @property
    def has_halves(self) -> bool:
        """Under its plan."""
        return 0 not in self.krylov.preconditioner.system.lengths

    def start_method(self) -> tuple[AnyMethod, AnyForm, int]:
        """The algorithm's own, on the true residual; with its form and its most steps."""
        form = self.krylov.take_form(self.target)
        method, steps = self.krylov.start(form, self.most_steps, self.monitor.options.max_memory)
        return method, form, steps

    def cycle(
        self, method: Iteration, form: AnyForm, steps: int, event: CycleRan | None = None
    ) -> Cycle:
        """Iterate until the recurrence meets the target. `event` is for a method of another's."""
        self.note(event or self.algorithm.event_for(form, self.has_halves, method.is_one_sided))
        was_singular = self.history.met_singularity
        cycle = Cycle(method, form, steps, self.best, self.monitor, self.plans, was_singular)
        cycle.run(self.target)
        if self.algorithm.after_cycle:
            self.algorithm.after_cycle(method)
        return cycle

    @property
    def field_errors(self) -> FieldErrors | None:
        """None unless the errors of the last cycle's halves are worth estimating."""
        fields = self.best.field_errors
        return fields if fields and fields.applies_to(self.last_cycle) else None

    def offer(self, found: Checked, on_a_plateau: bool = False) -> bool:
        """Keep that iterate if it is better than the best."""
        if is_better := self.best.is_beaten_by(found, self.history.norms > 0, on_a_plateau):
            if fields := self.field_errors:
                fields.note(found)
            self.best.accept(found)
        return is_better

    def conclude(
        self,
        cycle: Cycle,
        known: tuple[Iterate, Pair | None] | None = None,
        is_shared: bool = False,
    ) -> None:
        """Verify the cycle's iterate, keep it if it is better, and decide how to go on."""
        best, before = self.best, self.best.size
        correction = verified(cycle, self.target, self.field_errors, known)
        self._stop, self.history = cycle.stop, _after(self.history, cycle, correction)
        self.monitor.note_basis(cycle.method.nbytes)
        self.offer(correction.found, on_a_plateau=not correction.has_gap)
        if correction.has_gap:
            self._forget_method()  # whatever it would carry over is suspect
        if self._stop or best.is_enough or not best.size:
            return
        if not correction.found.norm < math.inf:
            return self.stop(Status.NON_FINITE)
        verifier, method = best.verifier, cycle.method
        report = CycleReport(
            left=best.size / before,
            met_target=correction.met_target,
            has_gap=correction.has_gap,
            is_exhausted=method.exhausted,
            was_cut_short=cycle.was_cut_short,
            is_too_slow=cycle.is_too_slow,
            is_shared=is_shared,
            patience=method.patience,
            can_aim_lower=self.target > best.backend.eps,
            is_at_floor=best.is_at_floor,
            is_out_of_reach=verifier.is_out_of_reach(best.checked),
            is_misled=best.checked.backward_error > MILDLY_HIDDEN * best.size / verifier.rhs_size,
            has_spent_weights=best.weights is not None and verifier.is_exact(best.checked),
        )
        any(map(self.take, decide(report, self.history)))

    def leave_search(self) -> None:
        """From now on, take no cycles in a shared or recycled space."""
        self.history = replace(self.history, has_left_search=True)

    def leave_factors(self, reason: Reason | None) -> None:
        """Go on by the next plan, if there is a reason and such a plan; or else by cycles."""
        self.history = replace(self.history, has_left_factors=True)
        if not self.best.checked.reading:
            self.best.weigh_by(self.best.verifier.weighting)  # which checks it in full
        if self._stop or self.best.is_enough:
            return
        if reason:
            self._change_plan(reason)
        if not self.history.norms:
            self.choose_norm()

    def take(self, action: Action) -> bool:
        """False if that action is not available."""
        match action:
            case Action.NEXT_PLAN:
                return self._change_plan(Reason.TOO_SLOW)
            case Action.REWEIGH:
                return self.reweigh()
            case Action.DROP_WEIGHTS:
                if has_weights := self.best.weights is not None:
                    self.use_norm(None, self.history.norms + 1)
                return has_weights
            case Action.SAFER_FORM:
                if has_changed := self.krylov.preconditioner.fall_back(self.algorithm.is_flexible):
                    self._forget_method()
                return has_changed
            case Action.GIVE_UP_FOR_MEMORY if not (self.plans and self.plans.is_hopeless):
                return False
            case Action.GIVE_UP | Action.GIVE_UP_FOR_MEMORY:
                self.stop(Status.STAGNATED)
        self.history = self.history.after(action)
        return True

    # Storage

    def _forget_method(self) -> None:
        if "krylov" in vars(self):
            self.krylov.forget()

    def leftovers(self, most_bytes: int) -> Spare | None:
        """A change of norm or a second cycle may have changed its preconditioner."""
        if (krylov := vars(self).get("krylov")) is None:
            return self.spare
        is_as_new = not (self.history.norms or self.monitor.restarts)
        preconditioner = krylov.preconditioner if is_as_new else None
        return Spare(self.plan, preconditioner, krylov.kept_method(most_bytes))

    def release(self) -> None:
        """Let go of the large storage that is cheap to rebuild."""
        self._forget_method()
        self.best.checked.defect = None

    def close(self, status: Status) -> None:
        """Let go of all but the best iterate. A plan that has served is kept for later solves."""
        if self.plans and (status is Status.CONVERGED or self.best.is_near_rounding):
            self.plans.succeed(self.monitor.iterations)
        self.monitor.close(self.best.shown(self.best.checked.norm))
        self.release()
        vars(self).pop("krylov", None)


def _after(history: History, cycle: Cycle, correction: Correction) -> History:
    """A method that was asked for a null vector overrules what a plateau has suggested."""
    is_eventful = cycle.is_stuck or cycle.was_cut_short or cycle.ran_out_of_memory
    if correction.is_singular is None and not is_eventful:
        return history
    was_met = history.met_singularity or cycle.is_stuck
    return replace(
        history,
        met_singularity=was_met if correction.is_singular is None else correction.is_singular,
        cycle_length=cycle.steps if cycle.was_cut_short else history.cycle_length,
        most_steps=cycle.steps if cycle.ran_out_of_memory else history.most_steps,
    )
