"""What a matrix shares with its transposes.

Transposing, with or without conjugation, leads to only four matrices. Each has an orientation
relative to the first, so that transposing again and again makes nothing new.
"""

from collections.abc import Callable, Hashable
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from ._cache import Cache, RLock

T = TypeVar("T")


class Orientation(NamedTuple):
    is_transposed: bool = False
    is_conjugated: bool = False

    def transposed(self, conjugate: bool) -> "Orientation":
        return Orientation(not self.is_transposed, self.is_conjugated != conjugate)


_AS_GIVEN = Orientation()


class Transposes(Generic[T]):
    """Those of one object. Copies and pickles start without any.

    If it `keeps` those that it has made, they must not refer to the object, since a cycle would
    delay the release of their storage.
    """

    def __init__(self, keeps: bool = True):
        self._keeps, self._orientation = keeps, _AS_GIVEN
        self._kept: list[T] = []
        self._family: WeakValueDictionary[Orientation, T] | None = None
        self._lock = RLock()

    def get(
        self, own: T, conjugate: bool, build: Callable[[], T], of: "Callable[[T], Transposes[T]]"
    ) -> T:
        """The transpose of `own`. `of` finds the `Transposes` of one that has just been built."""
        wanted = self._orientation.transposed(conjugate)
        # First without the lock, which a forked child may never get.
        if self._family is not None and (found := self._family.get(wanted)) is not None:
            return found
        with self._lock:
            family = self._family = WeakValueDictionary() if self._family is None else self._family
            family.setdefault(self._orientation, own)
            if (found := family.get(wanted)) is None:
                found = family[wanted] = build()
                theirs = of(found)
                theirs._family, theirs._orientation, theirs._lock = family, wanted, self._lock
                self._kept += [found] * self._keeps
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Transposes, (self._keeps,)


class Lineage:
    """What a matrix hands on to those with other values, for each orientation apart."""

    def __init__(self) -> None:
        self._shared: Cache[Hashable, Any] = Cache()
        self._orientation = _AS_GIVEN

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        found: T = self._shared.get((self._orientation, key), build)
        return found

    def transposed(self, conjugate: bool) -> "Lineage":
        other = Lineage()
        other._shared, other._orientation = self._shared, self._orientation.transposed(conjugate)
        return other
