"""Small systems that stay bound to their backend from one solve to the next.

Binding takes longer than such a solve, and its scratch space is too small to matter.
"""

from collections.abc import Hashable
from typing import Any, cast

from .._backends import Backend, CpuBackend
from .._operators.setup import Setup
from .mixed import Binder

_SMALL = 100_000  # entries and unknowns


class Workspaces:
    """Each serves one solve at a time. Copies and pickles start empty."""

    def __init__(self) -> None:
        self._idle: list[tuple[Backend, dict[Hashable, Binder]]] = []

    def take(self, backend: Backend) -> tuple[Backend, dict[Hashable, Binder]]:
        """That backend or one like it, with its systems by their plans."""
        try:
            earlier, binders = self._idle.pop()
        except IndexError:
            return backend, {}
        terms = [(one.name, one.precision, one.threads) for one in (earlier, backend)]
        return (earlier, binders) if terms[0] == terms[1] else (backend, {})

    def put_back(self, setup: Setup, backend: Backend, binders: dict[Hashable, Binder]) -> None:
        """After a solve that has kept to its plan, and has left no basis in use."""
        if setup.extent < _SMALL and type(backend) is CpuBackend and len(binders) == 1:
            backend.chunks.take_back()
            self._idle.append((cast(Backend, backend), binders))

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspaces, ()
