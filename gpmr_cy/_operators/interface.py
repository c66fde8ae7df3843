"""Iterating on the interface between the two blocks.

If only the rows `I` of `A` are nonzero, every `v_k` lies in the span of those coordinates
and one fixed unit vector, the normalised rest of `b`. So `V` can be stored isometrically in
`len(I) + 1` coordinates. Then `B inv(M) v` has a sparse input and a sparse output, and needs
only the part of the factors that they reach, plus the image of the fixed vector.
"""

from collections.abc import Sequence

from .._backends import Backend, Map
from .._types import Pair, Scalar, Vector
from .couplings import Side
from .forms import Lift, StandardForm
from .weights import Weighting


class Reduction:
    """The interface of one system on one backend. A solve that is None is the identity."""

    def __init__(
        self,
        backend: Backend,
        sides: Sequence[Side],
        solves: Sequence[Map | None],
        weighting: Weighting | None = None,
    ):
        self.backend, self.solves = backend, solves
        self.gathers = [side.gather.on(backend) for side in sides]
        self.scatters = [side.scatter.on(backend) for side in sides]
        self.picks = [side.pick.on(backend) for side in sides]
        self.couplings = [side.coupling.on(backend) for side in sides]
        self.unweigh: Sequence[Map | None] = weighting.unweigh if weighting else (None, None)
        restricted = list(map(self._restricted, solves, sides))
        if weighting:
            for i, side in enumerate(sides):
                weigh, unweigh = weighting.on_rows(i, side.written.indices)
                restricted[i] = backend.chain(unweigh, restricted[i])
                self.couplings[1 - i] = backend.chain(self.couplings[1 - i], weigh)
        self.inner = list(map(backend.chain, restricted, self.couplings))

    def _restricted(self, solve: Map | None, side: Side) -> Map:
        if solve is None:
            return side.overlap.on(self.backend)
        return self.backend.restricted(solve, side.written, side.read)

    def standard_form(self, rhs: Pair, shifts: tuple[Scalar, Scalar], finish: Lift) -> StandardForm:
        """Overwrites each half of `rhs` by its fixed vector. `finish` lifts whole vectors."""
        backend = self.backend
        b, c = (self._split(i, rhs[i]) for i in range(2))
        solved = backend.applied(self.solves, backend.applied(self.unweigh, rhs))
        images = backend.applied(self.couplings, backend.applied(self.picks, solved))
        B, A = (backend.bordered(self.inner[i], images[i]) for i in range(2))

        def lift(solution: Pair) -> Pair:
            x, y = backend.applied(self.scatters, [half[:-1] for half in solution])
            for full, half, fixed in zip((x, y), solution, rhs, strict=True):
                backend.add(full, backend.last_entry(half), fixed)
            return finish((x, y))

        return StandardForm(A, B, *shifts, b, c, lift, on_interface=True)

    def _split(self, i: int, full: Vector) -> Vector:
        """The coordinates of `full`, which becomes its own normalised rest."""
        backend = self.backend
        reduced = backend.zeros(self.gathers[i].shape[0] + 1)
        backend.apply([(self.gathers[i], full, reduced[:-1])])
        backend.add(full, -1, backend.applied([self.scatters[i]], [reduced[:-1]])[0])
        if (rest := backend.norm(full)) > 0:
            backend.divide(full, rest)
            backend.assign(reduced[-1:], backend.load(backend.small([rest]), "b"))
        return reduced
