"""A form as one equation `T p = r`, whose operator does not depend on the right-hand side.

On the interface, the last coordinate of each half has an equation to itself, such as
`lam x_last = b_last`. Solving those first leaves coordinates that every right-hand side shares.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Generic

import numpy as np

from .._backends import SPARSE_WIDTH, Backend, Map
from .._backends.maps import unit_columns
from .._data.matrices import DenseMatrix
from .._operators.forms import SplitForm, Stacked, StandardForm, joined
from .._types import Pair, Real, Scalar, Vector
from .directions import directions
from .method import F
from .one_sided import UNEQUAL
from .search_space import Direction

_UNCACHED = 2e6  # entries of factors, from which a solve on all threads is as fast as two at once


class Equation(ABC, Generic[F]):
    """For all the forms that were made together with one."""

    name: str
    length: int
    """Of `p` and `r`."""
    maps: Sequence[Map | None]
    """Those that a product with `T` applies."""
    centre: Scalar = 1
    """Where the preconditioner has put most of the spectrum of `inv(T)`."""
    parts: Sequence[int] = (0,)
    """Those of a direction that a solution is made from."""
    entries: int
    """In a direction and its image."""
    pace = 1.1
    """The time of GCR with an empty space, over that of the method which it stands in for."""
    fewest_steps = 0
    """That a solve must take for a recycled space to be worth trying."""

    def __init__(self, backend: Backend):
        self.backend = backend

    @property
    def kind(self) -> Hashable:
        """Equations of one kind have vectors that mean the same."""
        return type(self), self.length

    @abstractmethod
    def residuals(self, forms: Sequence[F]) -> list[Vector]:
        """Each `r`, in a fresh vector. The residual of `p` has the norm of the form's own."""

    @abstractmethod
    def expand(self, ps: list[Vector]) -> tuple[Sequence[Direction], Sequence[Vector]]:
        """The directions, which take over these vectors, and their images."""

    @abstractmethod
    def solutions(
        self, forms: Sequence[F], sums: Sequence[Direction], scales: Sequence[Real]
    ) -> list[Pair]:
        """For each form's right-hand side times its scale, from the `parts` of its solution."""


class _OnStandardForm(Equation[StandardForm]):
    def __init__(self, backend: Backend, form: StandardForm):
        super().__init__(backend)
        self.shifts = form.shifts
        self.maps: Sequence[Map] = [b.inner for b in form.borders] or (form.B, form.A)
        """That which acts on `x`, and on `y`."""
        self.sizes = [f.shape[1] for f in self.maps]

    @staticmethod
    def suits(form: StandardForm) -> bool:
        """A zero block cannot meet a right-hand side away from the interface."""
        return all(s != 0 or not b.size for s, b in zip(form.shifts, form.borders, strict=False))

    def _inner(self, form: StandardForm) -> Pair:
        """The right-hand side, once the last coordinates are solved for."""
        if not form.borders:
            return form.b, form.c
        b, c = (self.backend.copy(half[:-1]) for half in (form.b, form.c))
        for border, shift, other in zip(form.borders, self.shifts, (c, b), strict=True):
            self.backend.add(other, -border.size / (shift or 1), border.column)
        return b, c

    def _whole(self, form: StandardForm, halves: Sequence[Vector], scale: Real) -> Pair:
        backend = self.backend
        for side, border in enumerate(form.borders):
            last = backend.small([scale * border.size / (self.shifts[side] or 1)])
            halves = [
                *halves[:side],
                joined(backend, halves[side], backend.load(last, "x")),
                *halves[side + 1 :],
            ]
        return halves[0], halves[1]


class SchurEquation(_OnStandardForm):
    """With `x = (b - A y) / lam`, it is `(mu I - B A / lam) y = c - B b / lam`.

    A step has a product on each side, as one of GPMR has, and raises the degree twice as fast. The
    products must be taken in turn, though, so it gains nothing where GPMR's run at once. The
    sides swap roles if `lam` is zero, or if `x` is the shorter.
    """

    name = "GCR on the Schur complement"

    def __init__(self, backend: Backend, form: StandardForm):
        super().__init__(backend, form)
        m, n = (sum(backend.team.gathered(size)) for size in self.sizes)
        self._order = 1 if form.mu == 0 or (form.lam != 0 and n <= m) else -1
        (self.B, self.A), (self.lam, self.mu) = (
            self.maps[:: self._order],
            self.shifts[:: self._order],
        )
        self.length, self.centre = self.B.shape[0], 1 / self.mu if self.mu != 0 else 0
        self.entries = 2 * self.length
        light, heavy = sorted(f.work for f in self.maps)
        has_two_chains = all(map(backend.norm, (form.b, form.c))) and heavy <= UNEQUAL * light
        is_cached = self.A.width > SPARSE_WIDTH and heavy < _UNCACHED
        are_concurrent = is_cached or (
            heavy == math.inf and self.A.thread_safe and self.B.thread_safe
        )
        self.pace = 0.8 if has_two_chains and not are_concurrent else 1.1

    @staticmethod
    def suits(form: StandardForm) -> bool:
        return (form.lam != 0 or form.mu != 0) and _OnStandardForm.suits(form)

    @property
    def kind(self) -> Hashable:
        return super().kind, self._order

    def _products(self, f: Map, xs: Sequence[Vector]) -> list[Vector]:
        if len(xs) == 1:
            return self.backend.applied([f], xs)
        return [row[0] for row in self.backend.applied_to_all([f], [[x] for x in xs])]

    def _sum(self, weights: Sequence[Scalar], vectors: list[Vector]) -> Vector:
        return self.backend.combined(self.backend.small([weights]), vectors, len(vectors[0]))[0]

    def residuals(self, forms: Sequence[StandardForm]) -> list[Vector]:
        bs, cs = zip(*(self._inner(form)[:: self._order] for form in forms), strict=True)
        pairs = zip(cs, self._products(self.B, bs), strict=True)
        return [self._sum([1, -1 / self.lam], list(pair)) for pair in pairs]

    def expand(self, ps: list[Vector]) -> tuple[Sequence[Direction], Sequence[Vector]]:
        images = self._products(self.B, self._products(self.A, ps))
        for j, p in enumerate(ps):
            images[j] = self.backend.multiple(-1 / self.lam, images[j])
            self.backend.add(images[j], self.mu, p)
        return [(p,) for p in ps], images

    def assembled(self, f: Map) -> Map:
        """`A` or `B` as a dense matrix, from its products with the columns of the identity."""
        backend, matrix = self.backend, np.empty(f.shape, self.backend.dtype)
        for which, units in unit_columns(f.shape[1], 2 * f.width, backend.dtype):
            images = self._products(f, [backend.load(unit, "a column") for unit in units])
            matrix[:, which] = np.transpose(list(map(backend.on_host, images)))
        return backend.matrix(DenseMatrix("a coupling", f.shape, matrix, backend.precision))

    def solutions(
        self, forms: Sequence[StandardForm], sums: Sequence[Direction], scales: Sequence[Real]
    ) -> list[Pair]:
        ys, solutions = [own[0] for own in sums], []
        for form, y, Ay, scale in zip(forms, ys, self._products(self.A, ys), scales, strict=True):
            b = self._inner(form)[:: self._order][0]
            x = self._sum([scale / self.lam, -1 / self.lam], [b, Ay])
            solutions.append(self._whole(form, (x, y)[:: self._order], scale))
        return solutions


class StackedEquation(_OnStandardForm):
    """The whole form, as GMRES sees it."""

    name = "GCR"

    def __init__(self, backend: Backend, form: StandardForm):
        super().__init__(backend, form)
        self._matrix = Stacked(backend, replace(form, A=self.maps[1], B=self.maps[0]))
        self.length, self.entries = sum(self.sizes), 2 * sum(self.sizes)
        self.centre = 1 / form.lam if form.lam == form.mu != 0 else 0

    def residuals(self, forms: Sequence[StandardForm]) -> list[Vector]:
        return [joined(self.backend, *self._inner(form)) for form in forms]

    def expand(self, ps: list[Vector]) -> tuple[Sequence[Direction], Sequence[Vector]]:
        return [(p,) for p in ps], self.backend.applied([self._matrix] * len(ps), ps)

    def solutions(
        self, forms: Sequence[StandardForm], sums: Sequence[Direction], scales: Sequence[Real]
    ) -> list[Pair]:
        m, triples = self.sizes[0], zip(forms, sums, scales, strict=True)
        return [self._whole(form, (z[:m], z[m:]), scale) for form, (z,), scale in triples]


class FlexibleEquation(Equation[SplitForm]):
    """The whole form, preconditioned by solves whose results are kept, as flexible GMRES does."""

    parts = 1, 2
    # Good inexact solves leave no outliers in the spectrum, and three vectors a step are expensive.
    pace, fewest_steps = 1.2, 50

    def __init__(self, backend: Backend, form: SplitForm, in_turn: bool):
        super().__init__(backend)
        self._form, self._in_turn = replace(form, probes={}), in_turn
        self.name = "block-triangular GCR" if in_turn and 0 not in form.sizes else "flexible GCR"
        self.length, self.entries = sum(form.sizes), 3 * sum(form.sizes)
        self.maps = [
            form.A,
            form.B,
            *(f for half in form.halves for f in (half.solve, half.product)),
        ]

    @property
    def kind(self) -> Hashable:
        return super().kind, self._in_turn, *(half.keeps_outputs for half in self._form.halves)

    def residuals(self, forms: Sequence[SplitForm]) -> list[Vector]:
        return [joined(self.backend, form.b, form.c) for form in forms]

    def expand(self, ps: list[Vector]) -> tuple[Sequence[Direction], Sequence[Vector]]:
        images = [self.backend.zeros(self.length) for _ in ps]
        found = directions(self.backend, self._form, ps, images, self._in_turn)
        return [(p, *pair) for p, pair in zip(ps, found, strict=True)], images

    def solutions(
        self, forms: Sequence[SplitForm], sums: Sequence[Direction], scales: Sequence[Real]
    ) -> list[Pair]:
        return [(x, y) for x, y in sums]
