"""The user's fields of a whole matrix, and the two halves that they are grouped into."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .. import _foreign as foreign
from .._blocks import Field
from .._cache import lazy
from .._data import cutting
from .._data.columns import checked_rows
from .._factors.tree import inverse_permutation
from .._foreign import array_likes
from .._types import Array
from .._wording import argument

T = TypeVar("T")

_MOST_SCALARS = 10  # up to so many ones are the sizes of that many fields, and more are one label


@dataclass(frozen=True, eq=False)
class Grouping:
    """The last fields are the second half, and the others the first. A nested plan divides a half
    into its last field and the rest. A single field is the first half."""

    members: Mapping[Hashable, cutting.Unknowns]
    """By label, in the user's order of the fields. None of them is empty."""
    taken: Sequence[Hashable] = ()
    """The labels in another order, if the fields are taken so."""
    trailing: int = 1
    """The fields in the second half."""

    @lazy
    def labels(self) -> list[Hashable]:
        """In the order in which the fields are taken."""
        return list(self.taken or self.members)

    @lazy
    def halves(self) -> tuple[cutting.Unknowns, cutting.Unknowns]:
        first, second = self.in_halves([self.members[label] for label in self.labels])
        return (_joined(first), _joined(second)) if first else (second[0], slice(0, 0))

    def in_halves(self, items: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...]]:
        """One for each of the `labels`."""
        return tuple(items[: -self.trailing]), tuple(items[-self.trailing :])

    @lazy
    def order(self) -> Array | None:
        """The user's number of each unknown of the halves; None if that is its own."""
        whole = _joined(self.halves if len(self.members) > 1 else self.halves[:1])
        return None if isinstance(whole, slice) else whole

    @lazy
    def places(self) -> Array | None:
        """The inverse of that permutation."""
        return None if self.order is None else inverse_permutation(self.order)

    @property
    def size(self) -> int:
        return sum(map(cutting.count_of, self.members.values()))

    @property
    def fields(self) -> tuple[tuple[Field, ...], tuple[Field, ...]]:
        """Those of each half, if there are more than two. Otherwise they are just `M` and `N`."""
        own = [Field(f"field {one}", cutting.count_of(self.members[one])) for one in self.labels]
        return self.in_halves(own) if len(own) > 2 else ((), ())

    def split(self, vectors: Any, name: str) -> tuple[Any, Any]:
        """The halves of one vector of the user's, or of columns."""
        if not foreign.is_device_array(vectors):
            vectors = checked_rows(vectors, self.size, name)
        elif vectors.shape[:1] != (self.size,):
            raise ValueError(f"{name} must have {self.size} rows, but has shape {vectors.shape}")
        return vectors[self.halves[0]], vectors[self.halves[1]]

    def by_field(self, values: Sequence[float]) -> tuple[float, ...]:
        """From the order in which the fields are taken to the user's."""
        by_label = dict(zip(self.labels, values, strict=True))
        return tuple(by_label[label] for label in self.members)


def _joined(parts: Sequence[cutting.Unknowns]) -> cutting.Unknowns:
    if len(parts) == 1:
        return parts[0]
    return _as_range(np.concatenate(list(map(cutting.indices_of, parts))))


def _as_range(indices: Array) -> cutting.Unknowns:
    """Consecutive unknowns are cut out faster, and need no copy of a vector."""
    is_range = len(indices) > 0 and bool((np.diff(indices) == 1).all())
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_range else indices


def by_label(labels: Array) -> dict[Hashable, cutting.Unknowns]:
    names, which, counts = np.unique(labels, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1])
    return dict(zip(names.tolist(), map(_as_range, members), strict=True))


class Sizes(list[int]):
    """Of consecutive fields, even if there are as many as unknowns."""


def by_sizes(sizes: Sequence[int]) -> dict[Hashable, cutting.Unknowns]:
    return dict(enumerate(cutting.spans_of(sizes)))


def checked_fields(fields: Any, size: int) -> dict[Hashable, cutting.Unknowns]:
    """From a label for each unknown, or from sizes, of which some may be zero."""
    expected = (
        f"{argument('fields')} must be a label for each of the {size} unknowns, "
        "or sizes that add up to that"
    )
    try:
        given = np.asarray(array_likes.converted(foreign.on_host(fields)))
        given = np.array(given.tolist()) if given.dtype == object else given
    except ValueError:
        raise ValueError(f"{expected}, but its entries are sequences") from None
    if given.ndim != 1 or given.dtype.kind not in "biufUS":
        raise TypeError(f"{expected}, not {fields!r:.60}")
    if given.dtype.kind == "f":
        if not (np.isfinite(given).all() and (given == given.round()).all()):
            raise ValueError(f"{expected}, but it has numbers that are not whole")
        given = given.astype(int)
    are_sizes = given.dtype.kind in "iu" and bool((given >= 0).all()) and given.sum() == size
    may_be_labels = len(given) == size and not isinstance(fields, Sizes)
    if are_sizes and (not may_be_labels or (size <= _MOST_SCALARS and given.all())):
        return by_sizes(given.tolist())
    if not may_be_labels:
        total = f" that add up to {given.sum()}" if given.dtype.kind in "iu" else ""
        raise ValueError(f"{expected}, but it has {len(given)} entries{total}")
    return by_label(given)


def checked_solves(solves: Any, labels: Sequence[Hashable]) -> dict[Hashable, Any]:
    """One for each field, in their order or by label."""
    if solves is None or isinstance(solves, Mapping):
        if unknown := [label for label in solves or () if label not in labels]:
            raise ValueError(f"solves names the field {unknown[0]!r}, but the fields are {labels}")
        return {label: (solves or {}).get(label) for label in labels}
    if not isinstance(solves, list | tuple):
        raise TypeError(
            f"solves must be a list with a solve or None for each field, not {solves!r:.60}"
        )
    if len(solves) != len(labels):
        raise ValueError(
            f"{argument('solves')} must have {len(labels)} entries, one for each field, "
            f"but has {len(solves)}"
        )
    return dict(zip(labels, solves, strict=True))
