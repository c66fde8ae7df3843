"""The sizes of the rows of a block that is known only by its solve.

The solve tells the size of a group of rows: the lighter they are, the larger its response to a
vector on them. Which rows belong together is guessed from `|M x| + |b|`.
"""

import math

import numpy as np

from .._backends import Backend, Doubles, Map
from .._data.row_sizes import RowSizes
from .._operators.rows import probe_values
from .._types import Array, Real

_GROUP_DIGITS = 3
_GROUPS = 12  # and one more for all that is lighter still, or zero
_CONDITIONING = 1e6  # by so much, an ordinary block answers some vectors more than others


class RowsBehindSolve:
    def __init__(self, backend: Backend, solve: Map):
        self._backend, self._solve = backend, solve
        self._lightest: Real | None = None

    def lightest(self) -> Real:
        """At the cost of one solve."""
        if self._lightest is None:
            self._lightest = self._size_of(np.ones(self._solve.shape[1], bool))
        return self._lightest

    def _size_of(self, rows: Array) -> Real:
        backend = self._backend
        probe = backend.load(probe_values(len(rows), 1) * rows, "a probe")
        (response,) = backend.applied([self._solve], [probe])
        size = max(backend.team.gathered(backend.measured(response).largest()))
        return 1 / size if 0 < size < math.inf else 1

    def for_iterate(self, product: Doubles, rhs: Doubles, size: Real) -> RowSizes:
        """Row sizes that cover `product`, which is `M x` for an `x` of this size."""
        team = self._backend.team
        top, given = team.maxima((product.largest(), rhs.largest()))
        uniform = RowSizes.uniform(top / (size or 1))
        if not (0 < top < math.inf and size):
            return uniform
        if not product.is_on_host and uniform.unit < _CONDITIONING * self.lightest():
            return uniform  # as below, but one solve costs less than fetching the vectors
        with np.errstate(all="ignore"):
            covered = product.magnitudes() * float(product.unit / top)
            activity = covered
            if given:
                activity = covered + rhs.magnitudes() * float(rhs.unit / given)
            groups = (-np.log10(activity) / _GROUP_DIGITS).clip(0, _GROUPS).astype(int)
        counts = np.sum(team.gathered(np.bincount(groups, minlength=_GROUPS + 1)), axis=0)
        if counts[2:].sum() == 0 or uniform.unit < _CONDITIONING * self.lightest():
            return uniform
        sizes = np.ones(len(groups))
        for group in np.flatnonzero(counts):
            sizes[groups == group] = max(
                float(self._size_of(groups == group) / uniform.unit), 1e-290
            )
        most = max(team.gathered(float((covered / sizes).max(initial=0))))
        return RowSizes.of(sizes * most, uniform.unit)
