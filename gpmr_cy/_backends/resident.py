"""A matrix or an operator, with its copy on each backend that has used it."""

from collections.abc import Hashable

from .._cache import Cache, lazy
from .._data.functions import Function, Operand
from .._data.row_sizes import RowSizes
from .._types import Array
from .base import Backend
from .maps import Map


class Resident:
    def __init__(self, operand: Operand):
        self.operand = operand
        self._maps: Cache[Hashable, Map] = Cache()
        self._latest: tuple[Array, RowSizes | None] | None = None

    def on(self, backend: Backend) -> Map:
        """The product. That of a function has scratch space, so each solve gets its own."""
        if isinstance(self.operand, Function):
            if self.operand.forget:
                self.operand.forget()
            return backend.product(self.operand)
        return self._maps.get(backend.key, lambda: backend.product(self.operand))

    @property
    def is_sized(self) -> bool:
        """Whether `row_sizes` has no work to do."""
        return isinstance(self.operand, Function) or "_plain_sizes" in vars(self)

    @lazy
    def _plain_sizes(self) -> RowSizes | None:
        if isinstance(own := self.operand, Function):
            return RowSizes.of(own.row_sums()) if own.row_sums else None
        return RowSizes.of_matrix(own)

    def row_sizes(self, unknowns: Array | None = None) -> RowSizes | None:
        """For unknowns of these sizes, or of size one. None if the entries do not tell."""
        matrix, plain = self.operand, self._plain_sizes
        if plain is None or unknowns is None or isinstance(matrix, Function):
            return plain
        # Each solve begins by asking for the same natural sizes.
        if (latest := self._latest) is None or latest[0] is not unknowns:
            latest = self._latest = unknowns, RowSizes.of_matrix(matrix, unknowns)
        return latest[1]
