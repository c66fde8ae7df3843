"""The null vectors that the user gave: checked, and removed from every iterate."""

import numpy as np

from .._backends import Basis
from .._operators.demand import loaded
from .._operators.forms import joined
from .._operators.system import Iterate, System
from .._scaling import Gauge
from .._types import Real, Vector

_LOOSEST = 1e-6  # a backward error beyond this is a mistake, not an inexact eigenvector
_ROUNDING = 100  # eps


class NullSpace:
    """An orthonormal basis of them, on the backend of one system."""

    def __init__(self, system: System, accuracy: Real):
        """After a change of the operator, those that fall short of `accuracy` are dropped."""
        backend, given = system.backend, system.setup.null_vectors
        self.system, self.backend = system, backend
        self._basis: Basis = backend.basis(sum(system.sizes))
        self._basis.limit = len(given) + 1
        is_current = system.setup.has_given_null_space
        limit = max(_LOOSEST if is_current else min(accuracy, _LOOSEST), _ROUNDING * backend.eps)
        for number, vector in enumerate(loaded(backend, given)):
            if (error := self._error(vector)) <= limit:
                backend.assign(self._basis[self._basis.size], vector)
                backend.extend([self._basis])
            elif is_current:
                raise ValueError(
                    f"the matrix does not send vector {number} of null_space to zero: the product "
                    f"is {float(error):.1e} of the size of its terms"
                )
        self._vectors = [self._as_iterate(self._basis[j]) for j in range(self._basis.size)]

    def _as_iterate(self, vector: Vector) -> Iterate:
        """Where only the inverse of `M` is known, `lam M x = -A y` gives `M x`."""
        system, backend = self.system, self.backend
        halves = vector[: system.sizes[0]], vector[system.sizes[0] :]
        sums = list(halves)
        for side, coupling in enumerate((system.A, system.B)):
            if system.recoveries[side]:
                sums[side] = backend.zeros(system.sizes[side])
                (product,) = backend.applied([coupling], [halves[1 - side]])
                backend.add(sums[side], -1 / system.shifts[side], product)
        return Iterate(halves, (sums[0], sums[1]))

    def _error(self, vector: Vector) -> Real:
        system, backend, iterate = self.system, self.backend, self._as_iterate(vector)
        gauge = Gauge(system, system.zero().solution, (0, 0))
        gauge.probe_couplings()
        error = gauge.read(iterate, system.multiply(iterate)).backward_error
        recovered = backend.applied(system.recoveries, iterate.sums)
        difference = joined(backend, *recovered)
        backend.add(difference, -1, vector)
        return max(error, backend.norm(difference) / (backend.norm(vector) or 1))

    def remove_from(self, iterate: Iterate) -> None:
        """Twice, since the components may be far larger than what is left."""
        backend = self.backend
        for null in 2 * self._vectors:
            weight = -sum(backend.dots(list(zip(null.solution, iterate.solution, strict=True))))
            if not abs(weight) < np.inf:
                return
            for side in range(2):
                backend.add(iterate.solution[side], weight, null.solution[side])
                if self.system.recoveries[side]:
                    backend.add(iterate.sums[side], weight, null.sums[side])
