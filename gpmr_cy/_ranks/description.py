"""What the user and a PETSc matrix tell of its unknowns, checked, for this rank's rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._data.arrays import offsets
from .._data.coordinates import checked_coordinates
from .._data.vectors import checked_null_space
from .._foreign.petsc_objects import array_of
from .._teams import Team
from .._types import Array
from .features import RankField

_EXPECTED = "fields must be a list of IS, a label for each row of this rank, or sizes that add up"


@dataclass
class Description:
    labels: Array | None
    """The number of each row's field, if there are fields."""
    names: list[Hashable]
    points: Array | None
    null_vectors: list[Array]
    components: list[int] = field(default_factory=list)
    """Of a node of each field."""
    near_null_spaces: list[list[Array]] = field(default_factory=list)
    """For each field, vectors on its rows."""

    @property
    def has_nodes(self) -> bool:
        return any(count > 1 for count in self.components) or any(self.near_null_spaces)

    def part(self, number: int, size: int) -> RankField:
        own = self.components[number], self.near_null_spaces[number]
        return RankField(f"field {self.names[number]}", size, *own)

    def with_labels(self, labels: Array) -> "Description":
        """For the constraints that were found, which are 1, in a matrix of one field."""
        spaces = [[vector[labels == 0] for vector in self.near_null_spaces[0]], []]
        return Description(labels, [0, 1], self.points, self.null_vectors, [1, 1], spaces)


def described(K: Any, fields: Any, coordinates: Any, null_space: Any, team: Team) -> Description:
    """Without `fields`, those of a nest. Without `null_space`, that of the matrix."""
    size, blocks = K.getLocalSize()[0], []
    if K.getType() == "nest":
        sets = K.getNestISs()[0]
        blocks = [(own, K.getNestSubMatrix(i, i)) for i, own in enumerate(sets)]
        fields = sets if fields is None else fields
    is_sets = isinstance(fields, list | tuple) and all(foreign.is_petsc(f, "IS") for f in fields)
    with team.together():
        points = checked_coordinates(coordinates, size)
        given = vectors_of(K.getNullSpace(), size) if null_space is None else null_space
        vectors = [vector.array for vector in checked_null_space(given, size)]
    terms = fields is None, is_sets and len(fields), points is None, len(vectors)
    if len(set(team.gathered(terms))) > 1:
        raise ValueError("every rank must give fields, coordinates and null_space in the same way")
    if fields is None:
        own = Description(None, [0], points, vectors, [K.getBlockSize()])
        own.near_null_spaces = [vectors_of(K.getNearNullSpace(), size)]
        return own
    labels, names = _by_sets(fields, K, team) if is_sets else _by_numbers(fields, K, team)
    own = Description(labels, names, points, vectors)
    whole = vectors_of(K.getNearNullSpace(), size)
    for number in range(len(names)):
        rows = np.flatnonzero(labels == number)
        sources = [
            block for where, block in blocks if block.handle and _has_rows(where, rows, K, team)
        ]
        nodes = [1, *(block.getBlockSize() for block in sources)]
        spaces = [block.getNearNullSpace() for block in sources]
        if is_sets and _has_rows(fields[number], rows, K, team):
            nodes.append(fields[number].getBlockSize())
            spaces += filter(None, [fields[number].query("nearnullspace")])
        found = next(filter(None, (vectors_of(space, len(rows)) for space in spaces)), [])
        parts = [part for vector in whole if any(team.gathered((part := vector[rows]).any()))]
        own.components.append(max(nodes) if max(nodes) > 1 else _at_a_point(points, rows, team))
        own.near_null_spaces.append(found or parts)
    return own


def _at_a_point(points: Array | None, rows: Array, team: Team) -> int:
    """The components of a field, if all its unknowns come in runs of so many at one point."""
    if points is None:
        return 1
    own, count = points[rows], points.shape[1]
    has_runs = not len(own) % count and (own == own[::count].repeat(count, axis=0)).all()
    return count if all(team.gathered(bool(has_runs))) else 1


def vectors_of(space: Any, size: int) -> list[Array]:
    """Of a `NullSpace`, which may be empty."""
    if not space.handle:
        return []
    vectors = [np.array(vector.array_r) for vector in space.getVecs()]
    return [np.ones(size)] * space.hasConstant() + vectors


def _has_rows(where: Any, rows: Array, K: Any, team: Team) -> bool:
    """In that order, on every rank."""
    return all(team.gathered(np.array_equal(where.getIndices() - K.getOwnershipRange()[0], rows)))


def _by_sets(sets: Sequence[Any], K: Any, team: Team) -> tuple[Array, list[Hashable]]:
    start, stop = K.getOwnershipRange()
    labels = np.full(stop - start, -1)
    with team.together():
        for number, own in enumerate(sets):
            rows = own.getIndices() - start
            if len(foreign_rows := rows[(rows < 0) | (rows >= len(labels))]):
                raise ValueError(
                    f"field {number} has row {foreign_rows[0] + start}, which is on another rank"
                )
            if len(taken := rows[labels[rows] >= 0]):
                raise ValueError(f"the fields overlap, starting with row {taken[0] + start}")
            labels[rows] = number
        if len(missed := np.flatnonzero(labels < 0)):
            raise ValueError(f"the fields leave out rows, starting with row {missed[0] + start}")
    return labels, list(range(len(sets)))


def _by_numbers(fields: Any, K: Any, team: Team) -> tuple[Array, list[Hashable]]:
    """Sizes are those of the whole matrix, and so the same on every rank."""
    (start, stop), size = K.getOwnershipRange(), K.getSize()[0]
    with team.together():
        given = np.asarray(array_of(fields))
        if given.ndim != 1 or (given.size and given.dtype.kind not in "biuUS"):
            raise TypeError(f"{_EXPECTED} to {size}, not {fields!r:.60}")
    adds_up = given.dtype.kind in "iu" and (given >= 0).all() and given.sum() == size
    sizes = team.gathered(given.tolist() if adds_up else None)
    if adds_up and all(own == sizes[0] for own in sizes):
        labels = np.searchsorted(offsets(given), np.arange(start, stop), "right") - 1
        return labels, list(range(len(given)))
    with team.together():
        if len(given) != stop - start:
            raise ValueError(f"{_EXPECTED} to {size}, but it has {len(given)} entries")
    names = sorted(set().union(*team.gathered(set(given.tolist()))))
    return np.searchsorted(names, given), list(names)
