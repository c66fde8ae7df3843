"""A cache of expensive derived data that threads can share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Builds each entry once. Copies and pickles start empty."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self._entries:
            with self._lock:
                if key not in self._entries:
                    self._entries[key] = build()
        entry: T = self._entries[key]
        return entry

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        return Memo, ()
