"""The counted work of a sequence of solves, against what it would be without recycling.

The first solve has an empty space, and sets the price of a digit. The space grows while each
doubling makes digits cheaper. It is cut down whenever the sequence as a whole has paid too much.
Work is in multiply-adds.
"""

import math

from .._types import Real

_STEP = 1e5  # the time of a step that does not depend on the size
_PASSES = 8  # over vectors in a step, besides those over the space
_FIRST_SHARE = 0.15  # of a step, that projecting off the first space may add
_TOLERATED = 0.05  # the share by which the sequence may fall behind, and that a doubling must gain
_UNEVEN = 0.15  # of the first solve: right-hand sides differ by this much anyway
_CUT = 4  # the factor by which a space that does not pay is cut down
# Choosing among directions may take this share of the first solve, and of a plain one for each
# later solve. So may this share of what has been saved, as far as more is left to save.
_FOR_CHOOSING = 0.3, 0.02, 0.25
_FOR_RENEWING = 0.2, 0.02  # the shares of a solve, and of a new set-up, that new images may take
_SETTING_UP = 30  # solves that take as long as making one, at the least
_DENSE_GAIN = 6  # by which work on many vectors at once is faster
_WIDE_PASS = 3  # but a pass for many takes as long as for this many one by one
_ASSEMBLING_GAIN = 16  # likewise for the columns of the identity, which skip part of the factors
_COLUMN = _STEP / 2  # the time of making and storing one of those, whatever the factors
_LEAST_ASSEMBLED = 2e5  # a smaller product is no longer most of a step
_MARGIN = 1.5  # savings in steps overstate those in time, since a solve has fixed costs too


class Ledger:
    def __init__(self, product: float, length: int, pace: float):
        """`product` is the work of one, and `length` that of the vectors. `pace` is the time of a
        solve with an empty space, over that of one without recycling."""
        self._step, self._length = _STEP + product + _PASSES * length, max(length, 1)
        self._pace = pace
        self._wish = max(2, int(_FIRST_SHARE * (self._step / self._length + 20)))
        self._most = 0
        self._price: float | None = None  # of a digit, without recycling
        self._first_steps = 0
        self._latest = self._to_beat = math.inf  # that of the last solve, and at the last doubling
        self._balance = self._allowance = 0.0
        self._lead = self._assembled = 0.0  # with the present values: saved so far, and each step
        self._work = self._digits = 0.0  # of the solve that is under way
        self._renewed = 0  # the directions that it has given new images

    @property
    def capacity(self) -> int:
        return min(self._wish, self._most)

    def limit_to(self, most: int) -> None:
        self._most = most

    def pay_for_cycle(self, size: int, steps: int, reduction: Real) -> None:
        """It began with a space of that size."""
        work = (steps + 1) * (self._step - self._assembled + self._length * (size + steps / 2))
        self._work += work
        self._digits -= math.log10(max(float(reduction), 1e-300))
        if self._price is None:
            self._first_steps += steps
            self._allowance += _FOR_CHOOSING[0] * work

    def has_room_for(self, size: int) -> bool:
        if (
            self.capacity < min(size, self._most)
            and self._latest < (1 - _TOLERATED) * self._to_beat
        ):
            self._wish, self._to_beat = 2 * self._wish, self._latest
        return size <= self.capacity

    def size_to_keep(self, growth: int) -> int:
        """A space that grows slowly is given room, so that it need not be chosen from each time."""
        return self.capacity - (self.capacity // 4 if 4 * growth <= self.capacity else 0)

    def pays_for_shrinking(self, size: int, count: int, is_chosen: bool) -> bool:
        """Whether it is affordable to combine so many directions into `count`, and perhaps first to
        choose them. If so, it is booked."""
        dense = 2 * size * count * (self._length + size)
        dense += is_chosen * size**2 * (2 * self._length + 20 * size)
        if (work := dense / _DENSE_GAIN + _STEP * (3 + count / 4)) > self._allowance:
            return False
        self._allowance -= work
        self._balance -= work
        return True

    def renewable(self, is_wide: bool, new_solves: float) -> int:
        """The directions that can be given new images. They may share a pass. `new_solves` is the
        work of the block solves that have been set up anew, which is part of the sequence too."""
        spare = _FOR_RENEWING[1] * _SETTING_UP * (new_solves + _STEP * bool(new_solves))
        self._balance, self._allowance = self._balance + spare, self._allowance + spare
        products = _FOR_RENEWING[0] * self._first_steps + spare / self._step
        if products >= _WIDE_PASS:
            return int(products * _DENSE_GAIN if is_wide else products)
        # So few help only if the solutions are alike, and the latest one is enough to show that.
        has_gained = self._latest < (1 - _TOLERATED) * (self._price or 0)
        return int(products if has_gained else min(products, 1))

    def pay_for_renewing(self, count: int, is_wide: bool) -> None:
        products = min(count, max(_WIDE_PASS, count / _DENSE_GAIN)) if is_wide else count
        self._work += products * self._step + _STEP * count / _DENSE_GAIN
        self._lead, self._assembled, self._renewed = 0, 0, count

    def pays_for_assembling(self, product: float, shape: tuple[int, int]) -> bool:
        """Whether a map of that work is worth making dense: once the solves with the present values
        have saved well over its cost. If so, it is booked."""
        saving = product - math.prod(shape)
        work = shape[1] * (product / _ASSEMBLING_GAIN + _COLUMN)
        if saving < 0 or product < _LEAST_ASSEMBLED or _MARGIN * work > self._lead:
            return False
        self._lead, self._balance = self._lead - work, max(self._balance - work, 0)
        self._assembled += saving
        return True

    def close(self) -> None:
        """At the end of a solve."""
        work, digits, self._work, self._digits = self._work, self._digits, 0, 0
        tried, self._renewed = self._renewed or self.capacity, 0
        if not work:
            return
        self._latest = work / max(digits, 0.1)
        if self._price is None and digits:
            self._price, self._to_beat = self._latest / self._pace, self._latest
            self._balance = (
                max(self._balance, 0) + _UNEVEN * work + max(work - work / self._pace, 0)
            )
        plain = (self._price or 0) * digits
        self._balance += (gain := (1 + _TOLERATED) * plain - work)
        self._lead += gain
        saved = max(plain - work, 0) * min(work / (plain or 1), 1)
        self._allowance += _FOR_CHOOSING[1] * plain + _FOR_CHOOSING[2] * saved
        if self._balance < 0:
            self._wish, self._balance = tried // _CUT * bool(digits), 0
