"""A square matrix, permuted into two blocks."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._blocks import Given
from .._blocks.lu import LU, LUSolve
from .._data import cutting
from .._data.columns import checked_rows, count_columns, shaped_like
from .._data.matrices import Matrix, are_about_as_many
from .._data.vectors import Input
from .._operators.block_operator import BlockOperator, setup_of, with_setup
from .._operators.regrouping import Regrouping
from .._operators.setup import Setup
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
        self._renew: Callable[[Partition, Any], Partition] | None = None
        self._has_stand_ins = False
        self.operator = BlockOperator(*_blocks(self, matrix))

    def replace(self, C: Any) -> "Partition":
        """The same split of a matrix with new values. This one stays as it is.

        It keeps the orderings and the symbolic work, and the factors of a block that has not
        changed. If the pattern has changed, or a block has become singular, it is what
        `partition` makes of `C` with the same arguments.
        """
        assert self._renew is not None
        return self._renew(self, C)

    def split(self, d: Any) -> tuple[Array, Array]:
        """The halves ``(b, c)`` of a right-hand side, or of several as columns."""
        array = checked_rows(d, len(self.first), "d")
        return array[self._rows[0]], array[self._rows[1]]

    def split_solution(self, z: Any) -> tuple[Array, Array]:
        """The halves ``(x, y)`` of a solution or an initial guess: the inverse of `join`."""
        array = checked_rows(z, len(self.first), "x0")
        return array[self._columns[0]], array[self._columns[1]]

    def join(self, x: Any, y: Any) -> Array:
        """The solution of ``C z = d``, from that of the block system. Columns stay columns."""
        x, y = (
            checked_rows(foreign.on_host(half), len(columns), name)
            for half, columns, name in zip((x, y), self._columns, "xy", strict=True)
        )
        if count_columns(x) != count_columns(y):
            raise ValueError(
                f"x and y must have as many columns, but have shapes {x.shape} and {y.shape}"
            )
        x, y = shaped_like(x, y), shaped_like(y, x)
        z = np.empty_like(x, np.result_type(x, y), shape=(len(self.first), *x.shape[1:]))
        z[self._columns[0]], z[self._columns[1]] = x, y
        return z

    def __repr__(self) -> str:
        m, n = self.operator.block_sizes
        return f"Partition(m={m}, n={n}, strategy={self.strategy!r})"


def _blocks(split: Partition, matrix: Matrix) -> list[Matrix]:
    """`A, B, M, N`."""
    blocks = cutting.blocks_of(matrix, split._rows, split._columns)
    return [blocks[name] for name in "ABMN"]


def _sizes(setup: Setup) -> list[int]:
    """The stored entries of `A, B, M, N`."""
    parts = setup.couplings.A, setup.couplings.B, *(block.matrix for block in setup.blocks)
    return [part.values.size if isinstance(part, Matrix) else 0 for part in parts]


def renewed_by(split: Partition, renew: Callable[[Partition, Any], Partition]) -> Partition:
    """The same split, which now has this for its `replace`."""
    split._renew = renew
    return split


def with_values(split: Partition, matrix: Matrix, is_strict: bool) -> Partition | None:
    """The same split of another matrix. None if its solves belong to the old values; and if it
    `is_strict`, also where the pattern has changed."""
    if split._has_stand_ins:
        return None
    A, B, M, N = blocks = _blocks(split, matrix)
    sizes = _sizes(setup_of(split.operator)), [block.values.size for block in blocks]
    if is_strict and not all(map(are_about_as_many, *sizes)):
        return None
    other = copy.copy(split)
    other.operator = split.operator.replace(A=A, B=B, M=M, N=N)
    return other


class Cut:
    """A split without its values, to make again for other ones."""

    def __init__(self, split: Partition):
        self._split, setup = copy.copy(split), setup_of(split.operator)
        del self._split.operator
        self._sizes, self._lineages = _sizes(setup), [b.lineage for b in setup.blocks]

    def of(self, matrix: Matrix) -> Partition | None:
        """None if the pattern has changed."""
        split = copy.copy(self._split)
        setup = setup_of(op := BlockOperator(*_blocks(split, matrix)))
        if not all(map(are_about_as_many, self._sizes, _sizes(setup))):
            return None
        given = [
            Given(replace(b, lineage=own), None)
            for b, own in zip(setup.blocks, self._lineages, strict=True)
        ]
        split.operator = with_setup(op, setup.with_values((None, None), given))
        return split


def regrouping(split: Partition, first_field: int) -> Regrouping:
    """For a matrix that was assembled from two fields, of which the first has this size."""
    return Regrouping.of(split._rows, split._columns, first_field)


def with_null_space(
    split: Partition, vectors: Sequence[Input], are_given: bool = True
) -> Partition:
    """The same split, whose operator now has these null vectors of the whole matrix, or of one
    that it has replaced."""
    order = np.concatenate(split._columns)
    permuted = [replace(vector, array=vector.array[order]) for vector in vectors]
    setup = replace(setup_of(split.operator), null_vectors=permuted, has_given_null_space=are_given)
    split.operator = with_setup(split.operator, setup)
    return split


def with_stand_ins(split: Partition, setup: Setup, strategy: str) -> Partition:
    """The same split, whose operator now has solves that were made for singular blocks."""
    split.operator, split.strategy = with_setup(split.operator, setup), strategy
    split._has_stand_ins = True
    return split


def standing_in_for(split: Partition, matrix: Matrix, strategy: str) -> Partition:
    """The same split of `matrix`, with the solves of one that has pins in its diagonal blocks."""
    equations = np.empty(len(split.first), int)
    equations[np.concatenate(split._columns)] = np.concatenate(split._rows)
    true, pinned = Partition(matrix, split.first, strategy, equations), setup_of(split.operator)
    setup = setup_of(true.operator).with_requests([given.solve for given in pinned.given])
    first, second = (
        LUSolve(LU(), own.block, theirs.factors, has_pins=True) if theirs.factors else own
        for own, theirs in zip(setup.solves, pinned.solves, strict=True)
    )
    return with_stand_ins(true, replace(setup, solves=(first, second)), strategy)
