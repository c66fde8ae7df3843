"""One right-hand side's way through the plans that an adviser offers."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from .._factors import SingularBlockError
from .._factors.memory import without_frames
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._types import Real

TOO_SLOW, STAGNATED = "too slow", "stagnated"

_SETTLING_STEPS = 10  # before them, the rate says little
_SHORT = 25  # steps: with fewer still to go, no alternative is even looked at
_ENDLESS = 1500  # and with more, any alternative is worth a try, whatever it is forecast to cost
# Krylov methods often linger before they speed up. So a plan first gets this share of the work that
# the next would take, and is left only if it is forecast to need a multiple of that work.
_FAIR_TRIAL, _CLEAR_GAIN = 0.2, 1.5
_CHEAP = 3e9  # work that is spent without asking on a system that seems to be singular


class UnavailableError(Exception):
    """A plan cannot be made, for the reason given."""


class Forecast(NamedTuple):
    """Work is counted in the steps of `_blocks/costs.py`."""

    work: Callable[[float], float]
    """For the set-up and this many iterations."""
    iterations: float


@dataclass(eq=False)
class Choice:
    """A plan before it is made."""

    name: str
    fields: Setup
    """The user's system, with the block solves that can tell the units of its unknowns."""
    make: Callable[[], Plan]
    forecast: Callable[[], Forecast]
    origin: Callable[[Any], "Choice"]
    """Makes the same choice for another system, from its repertoire."""
    least_steps: int = _SETTLING_STEPS
    is_variant: bool = False
    """Whether it may be faster than the one before, but would stagnate just as well."""
    is_final: bool = False
    """Whether nothing else can succeed where it fails."""

    @cached_property
    def _forecast(self) -> Forecast:
        return self.forecast()

    def work(self, iterations: float) -> float:
        return self._forecast.work(iterations)

    @property
    def total(self) -> float:
        return self.work(self._forecast.iterations)


class Adviser(ABC):
    @abstractmethod
    def choices(self) -> Iterator[Choice]:
        """At least one, in the order in which to try them."""

    @abstractmethod
    def remember(self, choice: Choice) -> None:
        """It has worked, and is to come first from now on."""

    @abstractmethod
    def for_values(self, setup: Setup) -> "Adviser | None":
        """One for the same system with other values, which starts from what has worked here."""

    @abstractmethod
    def for_transpose(self, setup: Setup, conjugate: bool) -> "Adviser | None":
        """Likewise."""

    @property
    @abstractmethod
    def is_settled(self) -> bool:
        """Whether its first choice has worked before."""


class OnePlan(Adviser):
    """Offers only the plan that the user has asked for."""

    is_settled = True

    def __init__(self, fields: Setup, plan: Plan):
        self._fields, self._plan, self.has_worked = fields, plan, False

    def choices(self) -> Iterator[Choice]:
        forecast, name = Forecast(float, 0), self._plan.words or "as given"
        choice: Choice = Choice(
            name,
            self._fields,
            lambda: self._plan,
            lambda: forecast,
            lambda _: choice,
            is_final=True,
        )
        yield choice

    def remember(self, choice: Choice) -> None:
        self.has_worked = True

    def for_values(self, setup: Setup) -> None:
        return None

    def for_transpose(self, setup: Setup, conjugate: bool) -> None:
        return None


class Course:
    def __init__(self, adviser: Adviser):
        self._adviser, self._rest = adviser, adviser.choices()
        self.choice = next(self._rest)
        self.plan: Plan | None = None
        self.tried: list[str] = []
        """Each plan that was left or could not be made, with the reason."""
        self.seconds = 0.0
        """Spent on making plans after the first."""
        self.shortage: MemoryError | None = None
        self.met_singular_block = False
        self._error: Exception | None = None
        self._slow: list[tuple[Real, Choice]] = []  # with their forecast work
        self._gains = [0.0]  # after each step of the plan, the logarithm of its whole reduction
        self._last = 1.0  # the residual after the latest, relative to the start of its cycle
        self._left = math.inf  # the steps that it is forecast still to need
        self._least_steps = 0

    @cached_property
    def _next(self) -> Choice | None:
        return next(self._rest, None)

    def _take_next(self) -> Choice | None:
        if choice := self._next:
            del self._next
        return choice

    def begin(self) -> None:
        """Make the first plan that can be made, or raise what kept the first from it."""
        if not (self._adopt(self.choice) or self._adopt_another()):
            assert self._error is not None
            if self.shortage or len(self.tried) < 2:
                raise self.shortage or self._error
            raise SingularBlockError(
                f"the matrix seems to be singular, and no plan copes ({'; '.join(self.tried)}). "
                "Remove its null vectors, or give M_solve and N_solve with regular approximations"
            ) from self._error

    def _adopt(self, choice: Choice) -> bool:
        try:
            plan = choice.make()
        except (SingularBlockError, MemoryError, UnavailableError) as error:
            self._error = self._error or without_frames(error)
            self.met_singular_block |= isinstance(error, SingularBlockError)
            if isinstance(error, MemoryError):
                self.shortage = self.shortage or without_frames(error)
                self.tried.append(f"{choice.name}: too large for the memory")
            elif reason := "singular" if isinstance(error, SingularBlockError) else str(error):
                self.tried.append(f"{choice.name}: {reason}")
            return False
        self.choice, self.plan, self._gains = choice, plan, [0.0]
        self._least_steps = choice.least_steps
        if choice.is_final:
            self._next = None
        return True

    def _adopt_another(self) -> bool:
        return any(map(self._adopt, iter(self._take_next, None)))

    def move_on(self, reason: str, seems_singular: bool = False) -> bool:
        """Leave the plan, if there is another. One that was slow is taken up again if nothing else
        fits in memory."""
        assert self.plan is not None
        choice, following = self.choice, self._next
        if (
            seems_singular
            and following
            and following.total > max(_CHEAP, 10 * choice.work(len(self._gains)))
        ):
            return False
        started, place = time.perf_counter(), len(self.tried)
        entry = f"{self.plan.words or choice.name}: {reason}"
        if reason == TOO_SLOW and self._left < _ENDLESS:
            self._slow.append((choice.work(self._left) - choice.work(0), choice))
        while reason == STAGNATED and self._next and self._next.is_variant:
            self._take_next()
        has_moved = self._adopt_another()
        if not has_moved and self.shortage and self._slow:
            best, self._slow = min(self._slow, key=lambda slow: slow[0])[1], []
            has_moved = best is not choice and self._adopt(best)
        if has_moved:
            self.tried.insert(place, entry)
        self.seconds += time.perf_counter() - started
        return has_moved

    @property
    def history(self) -> list[str]:
        """`tried`, and the plan that it ended with, which has stagnated."""
        last = [f"{self.plan.words or self.choice.name}: {STAGNATED}"] if self.plan else []
        return self.tried + last

    def succeed(self) -> None:
        if self.plan:
            self._adviser.remember(self.choice)

    # The rate of convergence

    def begin_cycle(self) -> None:
        self._last = 1.0

    def is_too_slow(self, residual: Real, target: Real) -> bool:
        """Take note of a step. Both figures are relative to the start of the cycle."""
        gains = self._gains
        if not 0 < (left := float(residual)) < math.inf or not float(target) > 0:
            return False
        gains.append(gains[-1] + math.log(self._last / left))
        self._last, steps = left, len(gains) - 1
        if steps < self._least_steps:
            return False
        rate = (gains[-1] - gains[steps // 2]) / (steps - steps // 2)
        self._left = min(math.log(left / float(target)) / max(rate, 1e-9), 1e6)
        if is_slow := self._left >= _SHORT and self._is_outdone(steps):
            self._least_steps = 2 * steps  # in case it has to go on all the same
        return is_slow

    def _is_outdone(self, steps: int) -> bool:
        choice = self.choice
        is_endless = self._left >= _ENDLESS and steps >= _FAIR_TRIAL * _ENDLESS
        if self._next is None:
            return is_endless and self.shortage is not None
        spent, instead = choice.work(steps) - choice.work(0), self._next.total
        to_go = choice.work(steps + self._left) - choice.work(steps)
        if spent > instead:  # its forecasts have kept proving too hopeful
            return to_go > instead / 2 or is_endless
        return is_endless or (spent > _FAIR_TRIAL * instead and to_go > _CLEAR_GAIN * instead)

    @property
    def is_hopeless(self) -> bool:
        """Whether the plan, which has been found too slow, is not worth going on with."""
        return self.shortage is not None and self._left >= _ENDLESS
