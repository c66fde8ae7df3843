"""Parts of a set-up that are built when they are first needed, and that threads can share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")

RLock = type(threading.RLock())
"""The class itself, without the function that chooses it."""

_ABSENT: Any = object()


class Cache(Generic[K, T]):
    """One thing in several variants, each built once. Copies and pickles start empty.

    Beyond `most` variants, the oldest is dropped.
    """

    def __init__(self, most: int | None = None):
        self._entries: dict[K, T] = {}
        self._most, self._lock = most, RLock()

    def get(self, key: K, build: Callable[[], T]) -> T:
        # First without the lock, which a forked child may never get.
        if (found := self._entries.get(key, _ABSENT)) is _ABSENT:
            with self._lock:
                if (found := self._entries.get(key, _ABSENT)) is _ABSENT:
                    if len(self._entries) == self._most:
                        del self._entries[next(iter(self._entries))]
                    found = self._entries[key] = build()
        return found

    def put(self, key: K, value: T) -> None:
        """Unless that variant is there already."""
        self.get(key, lambda: value)

    def built(self) -> dict[K, T]:
        """The variants that there are so far."""
        return self._entries.copy()

    def keep_only(self, *keys: K) -> None:
        with self._lock:
            self._entries = {key: value for key, value in self._entries.items() if key in keys}

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._most,)


class Once(Generic[T]):
    """One thing, built once. Copies and pickles start empty."""

    def __init__(self) -> None:
        self._built: tuple[T, ...] = ()
        self._lock = RLock()

    def get(self, build: Callable[[], T]) -> T:
        if not self._built:  # first without the lock, which a forked child may never get
            with self._lock:
                if not self._built:
                    self._built = (build(),)
        return self._built[0]

    @property
    def is_built(self) -> bool:
        return bool(self._built)

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, ()


class lazy(Generic[T]):
    """A `cached_property` without its lock, which Python 3.11 shares among all the instances, so
    that two blocks could not be worked on at once."""

    def __init__(self, build: Callable[[Any], T]):
        self._build, self._name, self.__doc__ = build, build.__name__, build.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        value = instance.__dict__[self._name] = self._build(instance)
        return value
