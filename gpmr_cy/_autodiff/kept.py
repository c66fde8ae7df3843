"""The solvers that are kept between calls. One is found only by comparing all of its matrix."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from .._cache import Once, lazy
from .._data.arrays import as_doubles
from .._data.limits import check_count
from .._data.vectors import checked_null_space
from .._foreign.storage import MatrixStorage
from .._strategy import MatrixSolver
from .._types import Array
from .arguments import Arguments

_SOLVERS, _ENTRIES = 16, 20_000_000
_GLANCE = 64  # entries, which tell most different arrays apart
# After `replace`, a solver ignores a null vector that is much less accurate than this many units of
# roundoff. A new solver would use it or refuse it, which the transposed solve relies on.
_NULL = 20


class Kept:
    """A matrix with its solver. `before` has the same pattern and the same arguments."""

    def __init__(
        self,
        storage: MatrixStorage,
        arrays: Sequence[Array],
        arguments: Arguments,
        before: "Kept | None",
    ):
        self.values, self._storage, self._key = arrays[0].copy(), storage, arguments.key
        self._indices: list[Array] = before._indices if before else [a.copy() for a in arrays[1:]]
        matrix = storage.matrix(self.values, *self._indices)
        given = checked_null_space(arguments.given.get("null_space"), storage.shape[0])
        self._null_vectors = [as_doubles(one.array) for one in given]
        limit = _NULL * 2.0 ** -(arguments.options.bits or 53)
        if before and all(_sends_to_zero(matrix, own, limit) for own in self._null_vectors):
            self.solver: MatrixSolver = before.solver.replace(matrix)
        else:
            self.solver = MatrixSolver(matrix, **arguments.given)
        self._transposed = Once[MatrixSolver]()

    @property
    def transposed(self) -> MatrixSolver:
        return self._transposed.get(lambda: self.solver.T)

    @lazy
    def null_basis(self) -> Array | None:
        """Orthonormal columns."""
        vectors = [own / abs(own).max() for own in self._null_vectors if own.any()]
        return np.asarray(scipy.linalg.orth(np.column_stack(vectors))) if vectors else None

    def is_like(self, storage: MatrixStorage, values: Array, arguments: Arguments) -> bool:
        own = self._storage, self.values.dtype, self._key
        return own == (storage, values.dtype, arguments.key)

    def has_pattern(self, indices: Sequence[Array]) -> bool:
        return all(map(_are_equal, self._indices, indices))


def _are_equal(a: Array, b: Array) -> bool:
    step = 1 + len(a) // _GLANCE
    return np.array_equal(a[::step], b[::step]) and np.array_equal(a, b)


def _sends_to_zero(matrix: Any, vector: Array, limit: float) -> bool:
    return bool((abs(matrix @ vector) <= limit * (abs(matrix) @ abs(vector))).all())


class Store:
    """The solvers that were used last, for all threads."""

    def __init__(self) -> None:
        self._kept: list[Kept] = []  # the latest first
        self._limits, self._lock = (_SOLVERS, _ENTRIES), threading.RLock()

    def get(
        self,
        storage: MatrixStorage,
        arrays: Sequence[Array],
        arguments: Arguments,
        held: Iterable[Kept],
    ) -> Kept:
        """`held` are further ones to look among. No solve, and so no factorisation, is under the
        lock."""
        values, *indices = arrays
        with self._lock:
            alike = [one for one in (*held, *self._kept) if one.is_like(storage, values, arguments)]
            same = (one for one in alike if _are_equal(one.values, values))
            if not (found := next((one for one in same if one.has_pattern(indices)), None)):
                before = next((one for one in alike if one.has_pattern(indices)), None)
                found = Kept(storage, arrays, arguments, before)
            self._keep([found, *(one for one in self._kept if one is not found)])
        return found

    def _keep(self, wanted: list[Kept]) -> None:
        solvers, entries = self._limits
        totals = np.cumsum([one.values.size for one in wanted])
        self._kept = wanted[: min(solvers, max(1, int(np.sum(totals <= entries))))]

    def limit(self, solvers: int, entries: int) -> None:
        with self._lock:
            self._limits = solvers, entries
            self._keep(self._kept)

    def clear(self) -> None:
        with self._lock:
            self._kept = []


STORE = Store()


def clear_cache() -> None:
    """Let go of the solvers that are kept between calls, for both libraries."""
    STORE.clear()


def limit_cache(solvers: int = _SOLVERS, entries: int = _ENTRIES) -> None:
    """Bound what is kept between calls, for both libraries.

    Parameters
    ----------
    solvers : int
        The most that are kept. With none, JAX sets up again for each derivative.
    entries : int
        The most stored entries that their matrices have in all. The latest may exceed it alone.
    """
    for name, count in ("solvers", solvers), ("entries", entries):
        check_count("None" if count is None else count, name, 0)
    STORE.limit(solvers, entries)
