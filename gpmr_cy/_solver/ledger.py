"""The counted work of a sequence of solves, against what it would be without recycling.

The first solve has an empty space, and sets the price of a digit. The space grows while each
doubling makes digits cheaper, and is halved whenever the sequence as a whole has paid too much.
"""

import math

from .._types import Real

_STEP = 1e5  # multiply-adds: the time of a step that does not depend on the size
_PASSES = 8  # over vectors in a step, besides those over the space
_FIRST_SHARE = 0.15  # of a step, that projecting off the first space may add
_TOLERATED = 0.05  # the share by which the sequence may fall behind, and that a doubling must gain
_UNEVEN = 0.15  # of the first solve: right-hand sides differ by this much anyway
# Choosing among directions may take this share of the first solve, of each later one, and of what
# has been saved.
_FOR_CHOOSING = 0.3, 0.04, 0.25
_RENEWING = 0.25  # the share of a solve that new images may take
_LEAST_ASSEMBLED = 5e5  # multiply-adds; a smaller product is no longer most of a step
_WORTH_ASSEMBLING = 1.0
_GPMR = (
    1.45  # times the work of the first solve: two chains of products take nearly twice the steps
)
_ASSEMBLING_GAIN = 14  # columns that are formed in the time of one product
_DENSE_GAIN = 6  # by which work on many vectors at once is faster


class Ledger:
    def __init__(self, product: float, length: int, least: int):
        """`product` is the work of one, `length` that of the vectors, and `least` the capacity
        below which the space is not halved."""
        self._step, self._length = _STEP + product + _PASSES * length, max(length, 1)
        self._product, self._lead = product, 0.0
        self._wish = max(2, int(_FIRST_SHARE * (self._step / self._length + 20)))
        self._least, self._most = least, 0
        self._price: float | None = None
        self._price_to_beat = math.inf  # that at the last doubling
        self._latest = math.inf
        self._may_grow, self._first_steps = False, 0
        self._balance = self._allowance = 0.0
        self._work = self._digits = 0.0  # of the solve that is under way

    @property
    def capacity(self) -> int:
        return min(self._wish, self._most)

    def limit_to(self, most: int) -> None:
        self._most = most

    def pay_for_cycle(self, size: int, steps: int, reduction: Real) -> None:
        """It began with a space of that size."""
        work = (steps + 1) * (self._step + self._length * (size + steps / 2))
        self._work += work
        self._digits -= math.log10(max(float(reduction), 1e-300))
        if self._price is None:
            self._first_steps += steps
            self._allowance += _FOR_CHOOSING[0] * work

    def has_room_for(self, size: int) -> bool:
        if size > self.capacity and self._may_grow and self._wish < self._most:
            self._wish, self._may_grow, self._price_to_beat = 2 * self._wish, False, self._latest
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
        self._balance -= work * (self._price is not None)
        return True

    def renewable(self, width: int) -> int:
        """The directions that can be given new images, if `width` of them share a pass."""
        return max(1, int(_RENEWING * self._first_steps * min(width, _DENSE_GAIN)))

    def pay_for_renewing(self, count: int, width: int) -> None:
        self._work += count * self._step / min(width, _DENSE_GAIN)
        self._lead = 0

    def pays_for_assembling(self, entries: int) -> bool:
        """Whether a product is worth turning into so many dense entries: once the solves with the
        present values have saved as much over GPMR as that will cost."""
        is_smaller = max(_WORTH_ASSEMBLING * entries, _LEAST_ASSEMBLED) < self._product
        return is_smaller and self._lead * _ASSEMBLING_GAIN > self._length * self._product

    def close(self) -> None:
        """At the end of a solve."""
        work, digits, self._work, self._digits = self._work, self._digits, 0, 0
        if not work:
            return
        self._latest = work / max(digits, 0.1)
        if self._price is None and digits:
            self._price = self._price_to_beat = self._latest
            self._balance, self._lead = _UNEVEN * work, (_GPMR - 1) * work
            return
        plain = (self._price or 0) * digits
        self._balance += (1 + _TOLERATED) * plain - work
        self._lead += _GPMR * plain - work
        self._allowance += _FOR_CHOOSING[1] * plain + _FOR_CHOOSING[2] * max(plain - work, 0)
        self._may_grow = self._latest < (1 - _TOLERATED) * self._price_to_beat
        if self._balance < 0:
            self._wish, self._balance = max(self.capacity // 2, self._least) * bool(digits), 0
