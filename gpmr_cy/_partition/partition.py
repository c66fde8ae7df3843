"""A square matrix, permuted into two blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .. import _watch as watch
from .._data.arrays import checked_vector
from .._data.matrices import Matrix
from .._data.vectors import Input
from .._operators.block_operator import BlockOperator, setup_of, with_setup
from .._operators.regrouping import Regrouping
from .._types import Array


class Partition:
    """The block form of ``C z = d``, as made by `partition`.

    Rows and columns are only permuted, so residual norms are those of your own system.

    Attributes
    ----------
    operator : BlockOperator
        The four blocks.
    first : array of bool
        True for the unknowns of the first block.
    strategy : str
        How the split was found.
    """

    def __init__(self, matrix: Matrix, first: Array, strategy: str, equations: Array | None = None):
        self.first = first.copy()
        self.first.flags.writeable = False
        self.strategy = strategy
        self._columns = np.flatnonzero(first), np.flatnonzero(~first)
        self._rows = [half if equations is None else equations[half] for half in self._columns]
        places = ("A", 0, 1), ("B", 1, 0), ("M", 0, 0), ("N", 1, 1)
        tasks = [
            partial(matrix.take, self._rows[i], self._columns[j], name) for name, i, j in places
        ]
        self.operator = BlockOperator(*watch.side_by_side(tasks, matrix.values.size))

    def split(self, d: Any) -> tuple[Array, Array]:
        """The halves ``(b, c)`` of a right-hand side."""
        vector, _ = checked_vector(d, len(self.first), "d")
        return vector[self._rows[0]], vector[self._rows[1]]

    def split_solution(self, z: Any) -> tuple[Array, Array]:
        """The halves ``(x, y)`` of a solution or an initial guess: the inverse of `join`."""
        vector, _ = checked_vector(z, len(self.first), "x0")
        return vector[self._columns[0]], vector[self._columns[1]]

    def join(self, x: Any, y: Any) -> Array:
        """The solution of ``C z = d``, from that of the block system."""
        halves = [
            checked_vector(foreign.on_host(half), len(columns), name)[0]
            for half, columns, name in zip((x, y), self._columns, "xy", strict=True)
        ]
        z = np.empty(len(self.first), np.result_type(*halves))
        z[self._columns[0]], z[self._columns[1]] = halves
        return z

    def __repr__(self) -> str:
        m, n = self.operator.block_sizes
        return f"Partition(m={m}, n={n}, strategy={self.strategy!r})"


def regrouping(split: Partition, first_field: int) -> Regrouping:
    """For a matrix that was assembled from two fields, of which the first has this size."""
    places = np.empty(len(split.first), int)
    places[np.concatenate(split._columns)] = np.arange(len(places))
    return Regrouping(split._rows, np.split(places, [first_field]))


def with_null_space(split: Partition, vectors: Sequence[Input]) -> Partition:
    """The same split, whose operator now has these null vectors of the whole matrix."""
    order = np.concatenate(split._columns)
    permuted = [replace(vector, array=vector.array[order]) for vector in vectors]
    setup = replace(setup_of(split.operator), null_vectors=permuted)
    split.operator = with_setup(split.operator, setup)
    return split


def standing_in_for(split: Partition, matrix: Matrix, strategy: str) -> Partition:
    """The same split of `matrix`, with the solves of one that has pins in its diagonal blocks."""
    equations = np.empty(len(split.first), int)
    equations[np.concatenate(split._columns)] = np.concatenate(split._rows)
    true = Partition(matrix, split.first, strategy, equations)
    setup = setup_of(split.operator).standing_in_for(setup_of(true.operator))
    true.operator = with_setup(true.operator, setup)
    return true
