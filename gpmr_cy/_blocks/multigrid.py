"""A block that is solved with by one cycle of multigrid."""

from collections.abc import Hashable

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._backends import Backend, CpuBackend, Map, Request
from .._cache import Cache, Once
from .._data.matrices import CsrMatrix
from .._data.precision import Precision
from .._multigrid import Hierarchy, Outline
from .._types import Array, Real
from .bound import Accuracy, BoundSolve
from .given import GivenBlock
from .kinds import ByResponse
from .settings import AMG, checked_recipe

_BYTES_AN_ENTRY = 50  # of the block: the least that the levels and their making take


class Multigrid(ByResponse):
    def __init__(self, given: GivenBlock, settings: AMG):
        super().__init__(given)
        self._settings, self._recipe = (
            settings,
            checked_recipe(settings, self.name, given.traits.size),
        )
        self._hierarchy: Once[Hierarchy] = Once()
        self._products: Cache[Hashable, Map] = Cache()
        if len(zeros := np.flatnonzero(given.traits.diagonal == 0)):
            raise ValueError(
                f"multigrid needs a diagonal without zeros, but row {zeros[0]} of {self.name} has "
                "one. Use 'lu', or move the constraints to the other block"
            )
        vectors = self._recipe.near_null_space
        if vectors is not None and vectors.dtype.kind == "c" and not given.precision.is_complex:
            raise TypeError(f"near_null_space must be real, since {self.name} is")

    @property
    def hierarchy(self) -> Hierarchy:
        def build() -> Hierarchy:
            if not machine.has_room(needed := _BYTES_AN_ENTRY * self.given.traits.matrix.nnz):
                raise MemoryError(
                    f"multigrid for {self.name} needs about {needed >> 20} MiB of memory, but "
                    f"{machine.free_memory() >> 20} MiB are free. Allow the process more memory"
                )
            with watch.phase("coarsening"), np.errstate(all="ignore"):
                latest = self.given.lineage.get("amg", dict[AMG, Outline])
                built = Hierarchy(self.given.traits, self._recipe, latest.get(self._settings))
            latest.clear()
            latest[self._settings] = built.outline
            return built

        return self._hierarchy.get(build)

    def _transposed(self, conjugate: bool) -> "Multigrid":
        """A block that is its own transpose in every entry keeps its levels."""
        other = Multigrid(self.given.transposed(conjugate), self._settings)
        if not self.precision.is_complex and self.given.traits.equals_its_transpose:
            other._hierarchy = self._hierarchy
        return other

    def prepare(self) -> None:
        _ = self.hierarchy

    def product(self, backend: Backend) -> Map | None:
        """One copy of a repeated operator is read in a half or a third of the time."""
        same = self.given.traits.repetition if self.precision.bits in (24, 53) else None
        if same is None or not same.is_interleaved:
            return super().product(backend)
        part, copies = CsrMatrix.sharing(self.name, same.matrix), same.members.shape[1]
        return self._products.get(backend.key, lambda: backend.repeated(part, copies))

    def bind(self, backend: Backend) -> BoundSolve:
        product = self.product(backend)
        assert product is not None
        with np.errstate(all="ignore"):
            return BoundSolve(
                self.name, Accuracy.INEXACT, backend.multigrid(self.hierarchy), product=product
            )

    def response(self) -> Array:
        diagonal = self.given.traits.diagonal
        host = CpuBackend(Request(Precision.of_dtype(diagonal.dtype), watch.current().threads))
        rhs = host.random(len(diagonal)) * abs(diagonal) ** 0.5
        return host.applied([host.multigrid(self.hierarchy)], [rhs])[0]

    def diagnosis(self, eps: Real) -> str | None:
        if self.given.traits.suits_multigrid:
            return None
        return f"Multigrid does not suit {self.name}, which is not like diffusion: use 'lu'"

    @property
    def words(self) -> str:
        return "multigrid (amg)"

    def __str__(self) -> str:
        levels = f", {len(self.hierarchy.levels)} levels" if self._hierarchy.is_built else ""
        return f"<AMG{levels}>"
