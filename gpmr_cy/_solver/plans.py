"""One right-hand side's way through the plans for its system."""

import time
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

from .._cache import lazy
from .._data.arrays import OutOfRangeError
from .._factors import SingularBlockError
from .._factors.memory import without_frames
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._operators.system import Units
from .._types import Real
from .._wording import phrase, solve_for
from . import switching
from .events import PlanLeft, Reason
from .switching import Rate, Work


class UnavailableError(Exception):
    """A plan cannot be built. It has a `Reason` as its argument if that is worth reporting."""


@dataclass(eq=False)
class Candidate:
    """A plan before it is built."""

    specification: Hashable
    describe: Callable[[], str]
    estimate: Callable[[], Work]
    patience: int = switching.SETTLING_STEPS
    """The steps that it gets before its rate is judged."""
    is_variant: bool = False
    """Whether it may be faster than the one before, but would stagnate just as well."""
    is_final: bool = False
    """Whether no later one can succeed where it fails."""
    needs_shortage: bool = False
    """Whether it is only worth trying if the earlier ones do not fit in memory."""
    is_direct: bool = False
    is_optional: bool = False
    """Whether the next one has served already, so that this must leave it time."""
    rival: Callable[[], Work] | None = None
    """If given, a slow rate is compared with this work, should the next plan take less."""
    most_steps: float | None = None
    """If given, it is left as soon as its rate shows that it would need more."""

    @lazy
    def work(self) -> Work:
        return self.estimate()


class PlanSource:
    """What the driver needs of the planner."""

    @abstractmethod
    def candidates(self, columns: int = 1) -> Iterator[Candidate]:
        """At least one, in the order in which to try them on the first of so many columns."""

    @property
    @abstractmethod
    def last_resort(self) -> Candidate | None:
        """For a singular matrix. It is too expensive to try before the others have shown that."""

    @abstractmethod
    def system_for(self, candidate: Candidate) -> tuple[Setup, Units | None]:
        """The user's system, on which a solve that starts with this plan is verified."""

    @abstractmethod
    def build(self, candidate: Candidate) -> Plan: ...

    @abstractmethod
    def remember(self, candidate: Candidate, iterations: int, failed: Sequence[Candidate]) -> None:
        """It has worked after those had failed, and is to come first from now on."""

    @abstractmethod
    def always_starts_with(self, candidate: Candidate) -> bool:
        """Whether that one comes first, however many solves it has served."""

    @property
    @abstractmethod
    def is_settled(self) -> bool:
        """Whether its first candidate is the only one, or has worked before."""


class PlanSequence:
    def __init__(self, source: PlanSource, candidates: Iterator[Candidate] | None = None):
        self._source, self._rest = source, candidates or source.candidates()
        self.candidate = next(self._rest)
        self.plan: Plan | None = None
        self.rate = Rate(self.candidate.patience)
        self.left: list[PlanLeft] = []
        self._failed: list[Candidate] = []
        self.shortage: MemoryError | None = None
        """The first that kept a plan from being built."""
        self.seconds = 0.0
        """Spent on building plans after the first."""
        self._slow: dict[Candidate, float] = {}  # with the work that each still needed

    @lazy
    def _next(self) -> Candidate | None:
        return next(self._rest, None)

    def _take_next(self) -> Candidate | None:
        if candidate := self._next:
            del self._next
        return candidate

    @property
    def description(self) -> str:
        return (self.plan and self.plan.description) or self.candidate.describe()

    @property
    def met_singular_block(self) -> bool:
        """In a plan that was left for it, or in this one, which has a stand-in for it."""
        was_left = any(event.reason is Reason.SINGULAR for event in self.left)
        return was_left or bool(self.plan and (self.plan.is_singular or self.plan.has_stand_ins))

    def begin(self) -> None:
        """Build the first plan that can be built, or raise what kept them from it."""
        if (error := self._adopt(self.candidate)) and not self._adopt_another():
            if self.shortage or len(self.left) < 2:
                raise self.shortage or error
            solves = f"{solve_for('M')} and {solve_for('N')}"
            raise SingularBlockError(
                f"the matrix seems to be singular, and no plan copes "
                f"({'; '.join(map(str, self.left))}). Remove its null vectors"
                + phrase(f", or give {solves} with regular approximations", "")
            ) from error

    def _adopt(self, candidate: Candidate) -> Exception | None:
        """The error, if it cannot be built."""
        try:
            plan = self._source.build(candidate)
        except (SingularBlockError, MemoryError, OutOfRangeError, UnavailableError) as error:
            if isinstance(error, MemoryError):
                self.shortage = self.shortage or error
            if reason := _reason_for(error):
                self.left.append(PlanLeft(candidate.describe(), reason))
            self._failed.append(candidate)
            return without_frames(error)
        self.candidate, self.plan, self.rate = candidate, plan, Rate(candidate.patience)
        if candidate.is_final:
            self._next = None
        return None

    def _adopt_another(self) -> bool:
        rest = (
            one for one in iter(self._take_next, None) if self.shortage or not one.needs_shortage
        )
        return any(not self._adopt(candidate) for candidate in rest)

    @property
    def may_be_left(self) -> bool:
        """Whether the rate of the plan is worth watching."""
        return not self.candidate.is_final or self.shortage is not None

    def is_too_slow(self, residual: Real, target: Real) -> bool:
        """Take note of a step. Both figures are relative to the start of the cycle."""
        rate = self.rate
        is_in_question, most = rate.is_in_question(residual, target), self.candidate.most_steps
        if most is not None and not self.shortage:
            return rate.steps + rate.steps_left > most
        if not is_in_question:
            return False
        if self._next:
            rivals = [self._next.work, *([self.candidate.rival()] if self.candidate.rival else [])]
            works = self.candidate.work, max(rivals, key=lambda work: work.total)
            is_slow = switching.is_outdone(*works, rate.steps, rate.steps_left)
        else:  # it is given up only for want of memory, which the user can remedy
            is_slow = bool(self.shortage) and switching.has_proved_endless(
                rate.steps, rate.steps_left
            )
        if is_slow:
            rate.postpone()
        return is_slow

    @property
    def is_hopeless(self) -> bool:
        """Whether the plan would take all but forever, and the better ones do not fit in memory."""
        return self.shortage is not None and switching.is_endless(self.rate.steps_left)

    def move_on(self, reason: Reason, seems_singular: bool = False) -> bool:
        """Leave the plan, if there is another. One that was slow is taken up again if no later one
        fits in memory."""
        current, following, rate = self.candidate, self._next, self.rate
        works = (current.work, following.work) if seems_singular and following else None
        if works and not switching.is_worth_trying_if_singular(*works, rate.steps):
            return False
        started, place = time.perf_counter(), len(self.left)
        event = PlanLeft(self.description, reason)
        if reason is Reason.TOO_SLOW and not switching.is_endless(rate.steps_left):
            self._slow[current] = current.work.of(rate.steps_left)
        while reason is Reason.STAGNATED and self._next and self._next.is_variant:
            self._take_next()
        has_moved = self._adopt_another()
        if not has_moved and self.shortage and self._slow:
            best, self._slow = min(self._slow, key=self._slow.__getitem__), {}
            has_moved = best is not current and not self._adopt(best)
        if has_moved:
            self.left.insert(place, event)
            self._failed.append(current)
        self.seconds += time.perf_counter() - started
        return has_moved

    def to_last_resort(self) -> "PlanSequence | None":
        """A sequence of that plan alone, which has begun. None if there is no such plan."""
        resort = self._source.last_resort
        if resort is None or resort.specification == self.candidate.specification:
            return None
        (last := PlanSequence(self._source, iter([resort]))).begin()
        last.left = self.left + [PlanLeft(self.description, Reason.STAGNATED)] * bool(self.plan)
        return last

    def succeed(self, iterations: int) -> None:
        if self.plan:
            self._source.remember(self.candidate, iterations, self._failed)


def _reason_for(error: Exception) -> Reason | None:
    if isinstance(error, UnavailableError):
        return error.args[0] if error.args else None
    if isinstance(error, MemoryError):
        return Reason.TOO_LARGE
    return Reason.SINGULAR if isinstance(error, SingularBlockError) else Reason.OUT_OF_RANGE
