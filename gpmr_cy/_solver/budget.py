"""What a recycled space may cost, from the counted work of a sequence of solves.

The first solve has an empty space, and sets the price of a digit. `Budget` doubles the space for as
long as that makes digits cheaper, and cuts it down whenever the sequence as a whole has paid more
than it would without recycling. `Upkeep` bounds the work on the space itself. `Prices` has the
counts, in multiply-adds.
"""

import math
from typing import NamedTuple

from .._types import Real

_FIXED = 1e5  # the time of a step that does not depend on the size
_PASSES = 8  # over vectors in a step, besides those over the space
_DENSE_GAIN = 6  # by which work on many vectors at once is faster
_WIDE_PASS = 3  # but a pass for many takes as long as for this many one by one
_ASSEMBLING_GAIN = 16  # the columns of the identity gain more, since they skip part of the factors


class Prices(NamedTuple):
    product: float
    length: int
    """Of the vectors."""

    @property
    def step(self) -> float:
        return _FIXED + self.product + _PASSES * self.length

    def cycle(self, size: int, steps: int, saving: float) -> float:
        """In a space that begins with this size, where dense couplings save so much in a step."""
        return (steps + 1) * (self.step - saving + self.length * (size + steps / 2))

    def shrinking(self, size: int, count: int, is_chosen: bool) -> float:
        """Combining so many directions into `count`, and perhaps first choosing them."""
        dense = 2 * size * count * (self.length + size)
        dense += is_chosen * size**2 * (2 * self.length + 20 * size)
        return dense / _DENSE_GAIN + _FIXED * (3 + count / 4)

    def renewing(self, count: int, is_wide: bool) -> float:
        """New images for so many directions, which may share a pass."""
        products = min(count, max(_WIDE_PASS, count / _DENSE_GAIN)) if is_wide else count
        return products * self.step + _FIXED * count / _DENSE_GAIN

    @staticmethod
    def assembling(product: float, shape: tuple[int, int]) -> float:
        """Making a map of that work dense; infinite unless that would speed up a step."""
        is_faster = product >= max(math.prod(shape), 2 * _FIXED)
        return shape[1] * (product / _ASSEMBLING_GAIN + _FIXED / 2) if is_faster else math.inf


_FIRST_SHARE = 0.15  # of a solve: what the first space may add, and what solves differ by anyway
_TOLERATED = 0.05  # the share by which the sequence may fall behind, and that a doubling must gain


class Budget:
    def __init__(self, prices: Prices, pace: float):
        """`pace` is the time of a solve with an empty space, over that of one without recycling."""
        self.capacity = max(2, int(_FIRST_SHARE * (prices.step / prices.length + 20)))
        self.balance = 0.0
        self.price: float | None = None
        """Of a digit, without recycling."""
        self._pace, self._work, self._digits = pace, 0.0, 0.0
        self._latest = self._to_beat = math.inf  # the price in the last solve, and when it doubled

    @property
    def is_gaining(self) -> bool:
        return self._latest < (1 - _TOLERATED) * (self.price or 0)

    def double_if_it_paid(self) -> None:
        if self._latest < (1 - _TOLERATED) * self._to_beat:
            self.capacity, self._to_beat = 2 * self.capacity, self._latest

    def pay(self, work: float, reduction: Real = 1) -> None:
        """As part of the solve that is under way, which has reduced its residual by that factor."""
        self._work += work
        self._digits -= math.log10(max(float(reduction), 1e-300))

    def close(self, size: int) -> tuple[float, float]:
        """End a solve that had a space of this size. Returns its work, and that of a plain one."""
        work, digits, self._work, self._digits = self._work, self._digits, 0, 0
        if not work:
            return 0, 0
        self._latest = work / max(digits, 0.1)
        if self.price is None and digits:
            self.price, self._to_beat = self._latest / self._pace, self._latest
            head_start = _FIRST_SHARE * work + max(work - work / self._pace, 0)
            self.balance = max(self.balance, 0) + head_start
        plain = (self.price or 0) * digits
        self.balance += (1 + _TOLERATED) * plain - work
        if self.balance < 0:
            self.capacity, self.balance = size // 4 * bool(digits), 0
        return work, plain


# Choosing among directions may take this share of the first solve, and of a plain one for each
# later solve. So may this share of what has been saved, as far as more is left to save.
_FOR_CHOOSING = 0.3, 0.02, 0.25
_FOR_RENEWING = 0.2, 0.6  # of the first solve, and of a solve with each block that was set up anew
_MARGIN = 1.5  # savings in steps overstate those in time, since a solve has fixed costs too


class Upkeep:
    """It books what it allows in the budget."""

    def __init__(self, prices: Prices, budget: Budget):
        self.prices, self.budget = prices, budget
        self._first_steps = 0
        self._allowance = 0.0  # for choosing among directions
        self._lead = 0.0  # what has been saved with the present values

    def pay_for_cycle(self, size: int, steps: int, saving: float, reduction: Real) -> None:
        self.budget.pay(work := self.prices.cycle(size, steps, saving), reduction)
        if self.budget.price is None:
            self._first_steps += steps
            self._allowance += _FOR_CHOOSING[0] * work

    def close(self, size: int) -> None:
        """At the end of a solve that had a space of this size."""
        work, plain = self.budget.close(size)
        saved = max(plain - work, 0) * min(work / (plain or 1), 1)
        self._allowance += _FOR_CHOOSING[1] * plain + _FOR_CHOOSING[2] * saved
        self._lead += (1 + _TOLERATED) * plain - work

    def allows_shrinking(self, size: int, count: int, is_chosen: bool) -> bool:
        if (work := self.prices.shrinking(size, count, is_chosen)) > self._allowance:
            return False
        self._allowance -= work
        self.budget.balance -= work
        return True

    def allows_assembling(self, product: float, shape: tuple[int, int]) -> bool:
        if _MARGIN * (work := Prices.assembling(product, shape)) > self._lead:
            return False
        self._lead, self.budget.balance = self._lead - work, max(self.budget.balance - work, 0)
        return True

    def renewable(self, is_wide: bool, new_solves: float) -> int:
        """The directions that can be given images for new values. `new_solves` is the work of the
        block solves that have been set up anew, which is part of the sequence too."""
        spare = _FOR_RENEWING[1] * (new_solves + _FIXED * bool(new_solves))
        self.budget.balance += spare
        self._allowance, self._lead = self._allowance + spare, 0
        products = _FOR_RENEWING[0] * self._first_steps + spare / self.prices.step
        if products >= _WIDE_PASS:
            return int(products * _DENSE_GAIN if is_wide else products)
        # So few help only if the solutions are alike, and the latest one is enough to show that.
        return int(products if self.budget.is_gaining else min(products, 1))
