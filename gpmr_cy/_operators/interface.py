"""Iterating on the interface between the two blocks.

If only the rows `I` of `A` are nonzero, every `v_k` lies in the span of those coordinates
and one fixed unit vector, the normalised rest of `b`. So `V` can be stored isometrically in
`len(I) + 1` coordinates. Then `B inv(M) v` has a sparse input and a sparse output, and needs
only the part of the factors that they reach, plus the image of the fixed vector.

The forward solve of the rest of `b` is kept. The solution is a multiple of that rest plus a vector
on the interface, so a backward solve finishes it, and a cycle reads the whole factors just once.
"""

from collections.abc import Callable, Sequence

from .._backends import Backend, Map, Stages
from .._blocks import BoundSolve
from .._types import Pair, Real, Scalar, Vector
from .couplings import Side
from .forms import Border, StandardForm
from .weights import Weighting


class Reduction:
    """The interface of one system on one backend."""

    def __init__(
        self,
        backend: Backend,
        sides: Sequence[Side],
        solves: Sequence[BoundSolve],
        weighting: Weighting | None = None,
    ):
        self.backend = backend
        self.gathers = [side.gather.on(backend) for side in sides]
        self.scatters = [side.scatter.on(backend) for side in sides]
        self.couplings = [side.coupling.on(backend) for side in sides]
        self.stages = list(map(self._stages, solves, sides))
        restricted = list(map(self._restricted, solves, sides))
        for i, side in enumerate(sides if weighting else ()):
            assert weighting is not None
            weigh, unweigh = weighting.on_rows(i, side.written.indices)
            restricted[i] = backend.chain(unweigh, restricted[i])
            self.couplings[1 - i] = backend.chain(self.couplings[1 - i], weigh)
            first, entry, spread, peek, last = self.stages[i]
            first = backend.composed(None, weighting.unweigh[i], first)
            self.stages[i] = Stages(
                first, backend.composed(None, unweigh, entry), spread, peek, last
            )
        self.inner = list(map(backend.chain, restricted, self.couplings))

    def _restricted(self, solve: BoundSolve, side: Side) -> Map:
        if solve.solve is None:
            return side.overlap.on(self.backend)
        return self.backend.restricted(solve.solve, side.written, side.read)

    def _stages(self, solve: BoundSolve, side: Side) -> Stages:
        """Any solve but the factors is all in its second stage."""
        backend, whole = self.backend, solve.solve
        if halves := whole and backend.stages(whole, side.written, side.read):
            return halves
        peek = backend.composed(whole, side.pick.on(backend), None)
        return Stages(None, None, side.scatter.on(backend), peek, solve.finish(whole))

    def standard_forms(
        self,
        rhs: Sequence[Sequence[Vector]],
        shifts: tuple[Scalar, Scalar],
        restore: Callable[[Pair], Pair],
    ) -> list[StandardForm]:
        """It takes over each `rhs`. `restore` has the last word on each increment."""
        backend, (first, _, _, peek, _) = self.backend, zip(*self.stages, strict=True)
        split = [list(map(self._split, range(2), pair)) for pair in rhs]
        rests = backend.applied_to_all(first, rhs, overwrite=True)
        images = backend.applied_to_all(self.couplings, backend.applied_to_all(peek, rests))

        def lifter(forms: Sequence[StandardForm], solutions: Sequence[Pair]) -> list[Pair]:
            return list(map(restore, self._lifted(forms, solutions)))

        forms = []
        for ((b, of_b), (c, of_c)), columns, own in zip(split, images, rests, strict=True):
            borders = list(map(Border, self.inner, columns, own, (of_b, of_c)))
            for border in borders:
                backend.divide(border.column, border.size or 1)
            B, A = (backend.bordered(border.inner, border.column) for border in borders)
            forms.append(StandardForm(A, B, *shifts, b, c, lifter, borders))
        return forms

    def _split(self, i: int, full: Vector) -> tuple[Vector, Real]:
        """The coordinates of `full`, and the last of them. It becomes its own rest."""
        backend = self.backend
        reduced = backend.zeros(self.gathers[i].shape[0] + 1)
        backend.apply([(self.gathers[i], full, reduced[:-1])])
        self.scatters[i].add_to(backend, backend.multiple(-1, reduced[:-1]), full, full)
        rest = backend.norm(full)
        backend.assign(reduced[-1:], backend.load(backend.small([rest]), "b"))
        return reduced, rest

    def _lifted(self, forms: Sequence[StandardForm], solutions: Sequence[Pair]) -> list[Pair]:
        backend, (_, entry, spread, _, last) = self.backend, zip(*self.stages, strict=True)
        entered = backend.applied_to_all(entry, [(x[:-1], y[:-1]) for x, y in solutions])
        halfway: list[list[Vector]] = [[] for _ in forms]
        spends = len(forms) > 1  # touching fresh memory for each would take as long as the solves
        for form, solution, own, pair in zip(forms, solutions, entered, halfway, strict=True):
            form.is_spent |= spends
            for i, border in enumerate(form.borders):
                share = backend.last_entry(solution[i]) / (border.size or 1)
                pair.append(whole := backend.multiple(share, border.rest, overwrite=spends))
                spread[i].add_to(backend, own[i], whole, whole)
        return [(x, y) for x, y in backend.applied_to_all(last, halfway, overwrite=True)]
