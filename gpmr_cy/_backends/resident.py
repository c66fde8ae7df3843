"""A matrix or an operator, with its copy on each backend that has used it."""

from collections.abc import Hashable

from .._cache import Cache
from .._data.functions import Function, Operand
from .base import Backend
from .maps import Map


class Resident:
    def __init__(self, operand: Operand):
        self.operand = operand
        self._maps: Cache[Hashable, Map] = Cache()

    def on(self, backend: Backend) -> Map:
        """The product. That of a function has scratch space, so each solve gets its own."""
        if isinstance(self.operand, Function):
            return backend.product(self.operand)
        return self._maps.get(backend.key, lambda: backend.product(self.operand))
