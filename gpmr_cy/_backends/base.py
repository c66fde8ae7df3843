"""What a backend offers to the layers above it."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._data.functions import Function, Operand
from .._data.matrices import CsrMatrix, Matrix
from .._factors import Factorised
from .._multigrid import Hierarchy, jacobi
from .._types import Array, Scalar
from .arithmetic import Arithmetic, Request, V
from .basis import Basis, ListBasis
from .cycle import Grid, MultigridCycle, entry_and_exit, grids_of
from .doubles import DefectRows
from .maps import FEWEST_SHARING, Bordered, Chain, Job, Map, OnHost, Stages
from .user_maps import FunctionCall


class Backend(Arithmetic[V]):
    """Storage and arithmetic for one solve, in a few coarse operations.

    To add a backend, subclass this and call `register_backend`. Nine methods must be written:
    `load`, `export`, `zeros`, `assign`, `add_combinations`, `dots`, `divide`, `norm` and `matrix`.
    The others follow from those, and are worth replacing only for speed.
    """

    name: str
    distributes = False
    """Whether it can solve across the processes of a team."""

    @property
    def words(self) -> str | None:
        """What it has chosen by itself during this solve, for `Result.strategy`."""
        return None

    # Choosing a backend

    @classmethod
    def missing(cls) -> str | None:
        """Why the backend cannot run on this machine, if it cannot."""
        return None

    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whether `backend="auto"` should choose this backend."""
        return False

    def empty_rows(self, count: int, size: int) -> list[V]:
        """Vectors that may become the columns of a result."""
        return [self.empty(size) for _ in range(count)]

    # Bases

    def basis(self, length: int) -> Basis[V]:
        """An empty basis, of the kind that `extend` takes."""
        return ListBasis(self, length)

    def extend(self, bases: Sequence[Any]) -> list[Array]:
        """Orthonormalise the candidate of each basis, and return its coordinates.

        A candidate that lies in the span of its basis is not added, and its coordinates are
        one fewer. Raises `NonFiniteError` if a candidate is not finite.
        """
        return [basis.extend() for basis in bases]

    def screen(self, bases: Sequence[Any], index: int, window: int) -> list[Array] | None:
        """Roughly orthonormalise a vector of each basis against the `window` before it.

        Returns its coordinates in those and in its new self, or None if one needs scaling.
        Like `extend_by_block`, it is only used on bases that take blocks.
        """
        raise NotImplementedError

    def extend_by_block(self, bases: Sequence[Any], count: int) -> list[Array] | None:
        """Add `count` candidates of about unit norm to each basis, and return their
        coordinates as columns; or None if some are too nearly dependent."""
        raise NotImplementedError

    # Maps

    @abstractmethod
    def matrix(self, matrix: Matrix) -> Map[V]:
        """The product with `matrix`. The map is kept and shared, so it has no scratch."""

    def diagonal(self, name: str, values: Array) -> Map[V]:
        """The product with a diagonal matrix of hardware numbers."""
        return self.matrix(CsrMatrix.diagonal(name, values))

    def inverse(self, block: Factorised) -> Map[V]:
        """The solve with `block`, which is a `Matrix`; by default on the host."""
        lu = block.factors()

        def solve(x: Array, out: Array) -> None:
            with np.errstate(over="ignore", under="ignore"):
                out[:] = lu.solve(x)

        return OnHost(block.shape, solve)

    def multigrid(self, hierarchy: Hierarchy) -> Map[V]:
        """One cycle; by default of sparse products alone, with two Jacobi steps for a sweep."""

        def plan() -> tuple[list[Grid], Map[V], Map[V]]:
            splittings = list(map(jacobi, hierarchy.levels))
            first, last = map(self.matrix, entry_and_exit(hierarchy, splittings[0].divisors))
            product = partial(self.repeated, copies=hierarchy.copies)
            return grids_of(hierarchy, splittings, product), first, last

        grids, first, last = hierarchy.plans.get(self.key, plan)
        cycle = MultigridCycle(self, grids, 2 * hierarchy.recipe.sweeps, hierarchy.recipe.cycles)
        return self.composed(first, cycle, last)

    def compact_product(self, hierarchy: Hierarchy) -> Map[V] | None:
        """The product with its block, if the backend is faster with `hierarchy.compact`."""
        return None

    def repeated(self, matrix: Matrix, copies: int) -> Map[V]:
        """The product with each of so many interleaved vectors."""
        if copies > 1:
            whole = scipy.sparse.kron(matrix.to_scipy(), np.eye(copies), format="csr")
            whole.eliminate_zeros()
            matrix = CsrMatrix.sharing(matrix.name, whole)
        return self.matrix(matrix)

    def function(self, function: Function) -> Map[V]:
        """A user's operator or solve; by default it gets NumPy arrays."""
        return OnHost(function.shape, partial(FunctionCall(function, self, np).apply, self))

    def product(self, operand: Operand) -> Map[V]:
        return self.function(operand) if isinstance(operand, Function) else self.matrix(operand)

    @property
    def key(self) -> tuple[Hashable, ...]:
        """Backends with equal keys can share maps."""
        return type(self), self.precision

    def chain(self, first: Map[V], second: Map[V]) -> Map[V]:
        """`second(first(x))`."""
        return Chain(first, second, self.zeros(first.shape[0]))

    def composed(self, first: Map[V] | None, f: Map[V], last: Map[V] | None) -> Map[V]:
        """`last(f(first(x)))`, where None is the identity."""
        f = f if first is None else self.chain(first, f)
        return f if last is None else self.chain(f, last)

    def bordered(self, inner: Map[V], column: V) -> Map[V]:
        """The matrix `[inner column; 0 0]`."""
        return Bordered(inner, column)

    def restricted(self, full: Map[V], inputs: CsrMatrix, outputs: CsrMatrix) -> Map[V]:
        """`outputs @ full @ inputs.T`, for two selections of coordinates."""
        return self.chain(self.chain(self.matrix(inputs.transposed()), full), self.matrix(outputs))

    def stages(self, full: Map[V], inputs: CsrMatrix, outputs: CsrMatrix) -> Stages | None:
        """The same solve in two halves, if it has them, for an interface with these coordinates."""
        return None

    def componentwise(
        self, terms: Sequence[tuple[Map[V], list[V]]], rhs: list[V]
    ) -> list[list[float]] | None:
        """Each term is a matrix, and a vector for each `d` in `rhs`. Let `r` be the sum of their
        products less `d`, and `s` the same sum of magnitudes. For each `d`, these are the norms of
        `r`, `r / s`, `d / s` and `s`. None unless it can find them in one pass."""
        return None

    def defect_rows(
        self, coupling: Map[V], shift: Scalar, block: Map[V] | None
    ) -> DefectRows | None:
        """For one half of the system, whose `block` is the identity if it is None. None unless it
        can compute and judge the residual of those rows in one pass."""
        return None

    def apply(self, jobs: Sequence[Job[V]]) -> None:
        """Run independent jobs, in any order or at once."""
        for f, x, out in jobs:
            f.apply(self, x, out)

    def applied(self, maps: Sequence[Map[V] | None], vectors: Sequence[V]) -> list[V]:
        """Each map applied to its vector. None is the identity, and makes no copy."""
        results, jobs = list(vectors), []
        if len(maps) != len(results):
            raise ValueError("each vector needs a map")
        for i, f in enumerate(maps):
            if f is not None:
                results[i] = self.empty(f.shape[0])
                jobs.append((f, vectors[i], results[i]))
        if jobs:
            self.apply(jobs)
        return results

    def apply_to_all(
        self, maps: Sequence[Map[V]], rows: Sequence[Sequence[V]], outs: Sequence[Sequence[V]]
    ) -> None:
        """`outs[j][i] = maps[i](rows[j][i])`, where the rows share their passes over each map."""
        if len(rows) < FEWEST_SHARING or all(f.width == 1 for f in maps):
            for row, out in zip(rows, outs, strict=True):
                self.apply(list(zip(maps, row, out, strict=True)))
            return
        for i, f in enumerate(maps):
            f.apply_to_all(self, [row[i] for row in rows], [out[i] for out in outs])

    def applied_to_all(
        self, maps: Sequence[Map[V] | None], rows: Sequence[Sequence[V]], overwrite: bool = False
    ) -> list[list[V]]:
        """Likewise into fresh vectors, as by `applied`; or into the given ones, where it may."""
        if len(rows) == 1 and not overwrite:
            return [self.applied(maps, rows[0])]
        used = {i: f for i, f in enumerate(maps) if f is not None}
        fresh = {i: f.shape[0] for i, f in used.items() if not (overwrite and f.works_in_place)}
        results = [
            [self.empty(fresh[i]) if i in fresh else x for i, x in enumerate(row)] for row in rows
        ]
        xs, outs = ([[row[i] for i in used] for row in own] for own in (rows, results))
        self.apply_to_all(list(used.values()), xs, outs)
        return results
