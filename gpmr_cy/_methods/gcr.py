"""The generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), in blocks.

Each step adds the residuals to a search space, and projects them off the new images. For one
right-hand side and an empty space that is GMRES. But the space may as well come from earlier
solves, and several right-hand sides may share it. All the spaces of a search step together, so that
their products share the passes over the matrices and the factors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _machine as machine
from .._kernels import givens
from .._operators.forms import Form
from .._types import Array, Pair, Real, Vector
from .equations import Equation
from .least_squares import CLEARLY_LARGER, SINGULAR
from .method import Iteration
from .one_sided import LARGEST_START
from .search_space import SearchSpace
from .small_basis import padded

# A residual that hardly changed is nearly a direction of the space already. The newest image then
# leads to the same Krylov space (Jiranek and Rozloznik, 2010).
_STALLED = 0.995
_CANCELLED = 1 / 4  # the power of eps by which a residual shrinks before it is projected anew


class Search:
    """Right-hand sides on their way through one cycle."""

    def __init__(self, equation: Equation[Any]):
        self.equation, self.backend = equation, equation.backend
        self.teams: list[_Team] = []

    def join(
        self, forms: Sequence[Form], targets: Sequence[Real], spaces: Sequence[SearchSpace]
    ) -> list["GCR | None"]:
        """Each in its space; None for one whose equation starts with too large a residual."""
        residuals, members = self.equation.residuals(forms), list[GCR | None]()
        teams = {space: _Team(space) for space in spaces}
        for form, residual, target, space in zip(forms, residuals, targets, spaces, strict=True):
            member = GCR(self, space, form, residual, target)
            members.append(member if member.norms[0] < LARGEST_START else None)
            teams[space].members += filter(None, members[-1:])
        self.teams = [team for team in teams.values() if team.members]
        for team in self.teams:
            team.project(team.members)
        return members

    def step(self, leader: "GCR") -> None:
        """For it, and for all the others that have yet to reach their targets."""
        turns = [(team, active) for team in self.teams if (active := team.active(leader))]
        proposals = [team.proposals(active) for team, active in turns]
        directions, images = self.equation.expand([p for own in proposals for p in own])
        first = 0
        for (team, active), own in zip(turns, proposals, strict=True):
            team.advance(active, directions[first : (last := first + len(own))], images[first:last])
            first = last

    def solutions(self, members: Sequence["GCR"], scales: Sequence[Real]) -> list[Pair]:
        sums: dict[GCR, Any] = {}
        factors = dict(zip(members, scales, strict=True))
        for team in self.teams:
            if own := [member for member in team.members if member in factors]:
                weights = [team.space.weights(member.t) * factors[member] for member in own]
                sums.update(zip(own, self.combined(team.space, weights), strict=True))
        forms = [member.form for member in members]
        return self.equation.solutions(forms, [sums[member] for member in members], scales)

    def combined(self, space: SearchSpace, weights: Sequence[Array]) -> list[list[Vector]]:
        if not space.size:  # the start was the solution
            return [[self.backend.zeros(self.equation.length)] for _ in weights]
        return space.combined(weights, self.equation.parts)


class _Team:
    """The right-hand sides that share a space."""

    def __init__(self, space: SearchSpace):
        self.space, self.backend = space, space.backend
        self.members: list[GCR] = []
        self._newest = 0  # the images that the last step added, if it gained next to nothing

    def active(self, leader: "GCR") -> list["GCR"]:
        return [m for m in self.members if (m is leader or m.norms[-1] > m.target) and m.can_go_on]

    def proposals(self, active: Sequence["GCR"]) -> list[Vector]:
        """Fresh vectors of norm one that span the residuals, but for what is nearly dependent."""
        backend, space = self.backend, self.space
        if self._newest:
            return list(map(backend.copy, space.images_from(space.size - self._newest)))
        if len(active) == 1:
            return [backend.quotient(active[0].residual, active[0].norms[-1])]
        residuals = [member.residual for member in active]
        weights = np.diag(backend.small([1 / member.norms[-1] for member in active]))
        products = backend.inner_products(residuals, residuals).T
        with machine.serial_blas():
            squares, vectors = np.linalg.eigh(weights @ products @ weights)
            kept = np.flatnonzero(squares > backend.eps**0.5 * squares[-1])[::-1]
            weights = (weights @ vectors[:, kept] / squares[kept] ** 0.5).T
        return backend.combined(weights, residuals, space.images.length)

    def advance(
        self, active: Sequence["GCR"], directions: Sequence[Any], images: Sequence[Vector]
    ) -> None:
        size, before = self.space.size, [member.norms[-1] for member in active]
        self.space.add(directions, images)
        for member in active:
            member.begin_step()
            member.can_go_on = self.space.size > size
        self.project(active)
        has_stalled = all(
            m.norms[-1] > _STALLED * old for m, old in zip(active, before, strict=True)
        )
        self._newest = self.space.size - size if has_stalled else 0

    def project(self, members: Sequence["GCR"]) -> None:
        self._project(members, min(len(member.t) for member in members))
        limit = self.backend.eps**_CANCELLED
        if again := [member for member in members if member.norms[-1] < limit * member.clean_at]:
            self._project(again, 0)

    def _project(self, members: Sequence["GCR"], first: int) -> None:
        rows = self.space.project([member.residual for member in members], first)
        for member, row in zip(members, rows, strict=True):
            member.clean_at = member.clean_at if first else member.norms[-1]
            member.t = padded(self.backend, member.t, self.space.size)
            member.t[first:] += row
            member.norms[-1] = self.backend.norm(member.residual)
            member.can_go_on &= member.norms[-1] > 0


class GCR(Iteration):
    """One right-hand side of a search. Steps that the others have taken for it cost nothing."""

    def __init__(
        self, search: Search, space: SearchSpace, form: Form, residual: Vector, target: Real
    ):
        super().__init__(search.backend, form.sizes)
        self.search, self.space, self.form = search, space, form
        self.residual, self.target = residual, target
        self.t = self.backend.small_zeros(0)
        """The coordinates in `C` of what has been taken off the residual."""
        self.norms: list[Real] = [self.backend.norm(residual)]
        """Of the residual, at the start and after each step."""
        self.clean_at = self.norms[0]
        """That before it was last projected off all of `C`."""
        self.can_go_on = True
        self._sizes: list[int] = []  # of `t`, before each step
        self._taken = 0  # the steps that it has reported, which may lag behind
        self._has_begun, self.residual_norm = False, 1

    @property
    def steps(self) -> int:
        return len(self._sizes)

    def begin_step(self) -> None:
        self.norms.append(self.norms[-1])
        self._sizes.append(len(self.t))

    def step(self) -> None:
        """The first makes no product if the start has met the target."""
        is_needed = self._has_begun or self.norms[0] > self.target
        if self._taken == self.steps and is_needed and self.can_go_on:
            self.search.step(self)
        self._has_begun, self._taken = True, min(self._taken + 1, self.steps)
        self.residual_norm = min(self.norms[self._taken], 1)

    @property
    def exhausted(self) -> bool:
        return self._has_begun and self._taken == self.steps and not self.can_go_on

    def solution(self, scale: Real) -> Pair:
        return self.search.solutions([self], [scale])[0]

    def error(self, scale: Real) -> Pair | None:
        earlier = [k for k, norm in enumerate(self.norms) if norm > CLEARLY_LARGER * self.norms[-1]]
        if not earlier:
            return None
        (change := self.t.copy())[: self._sizes[earlier[-1]]] *= 0
        weights = self.space.weights(change) * (scale * self.norms[-1] / self.norms[earlier[-1]])
        sums = self.search.combined(self.space, [weights])
        return self.search.equation.solutions([self.form], sums, [0])[0]

    def is_singular(self) -> bool:
        return not self.space.condition * SINGULAR * self.backend.eps < 1

    @property
    def may_be_null(self) -> bool:
        """Whether its solution is so large that it may be mostly a null vector."""
        with np.errstate(all="ignore"):
            size = givens.norm(self.space.weights(self.t)) * self.space.gain
        return not size < self.backend.eps**-0.5 * max(self.norms[0], 1)

    @property
    def nbytes(self) -> int:
        return sum(team.space.nbytes for team in self.search.teams)
