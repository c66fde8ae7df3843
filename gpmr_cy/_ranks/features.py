"""The features of a block across ranks: each measures its part, and all agree on one figure."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._blocks import Block, BlockFeatures
from .._cache import lazy
from .._data.arrays import OutOfRangeError
from .._data.matrices import CsrMatrix
from .._teams import Team
from .._types import Array
from .._watch import Watch
from .._wording import listed
from .spread import Spread

_SOLID = 8  # a cut's squared width, over the unknowns, from which a mesh is not plane


def agreed(
    team: Team, weight: float, measure: Callable[[], Any], default: Any = 0, quantile: float = 0.5
) -> Any:
    """That quantile of the ranks' figures, by their weights. One without any does not measure."""
    figure = None
    with team.together(), Watch().active(), np.errstate(all="ignore"):
        try:
            figure = measure() if weight else None
        except OutOfRangeError:
            figure = None
    votes = sorted(vote for vote in team.gathered((figure, weight)) if vote[0] is not None)
    totals = np.cumsum([weight for _, weight in votes])
    return votes[int(np.searchsorted(totals, quantile * totals[-1]))][0] if votes else default


class RankField(NamedTuple):
    """A field of a block."""

    name: str
    size: int
    """On this rank."""
    components: int = 1
    near_null_space: Sequence[Array] = ()


class RankBlock:
    """A diagonal block of consecutive fields, as `Block` is on one process."""

    def __init__(self, name: str, matrix: Spread, parts: Sequence[RankField] = ()):
        self.name, self.matrix, self.team = name, matrix, matrix.team
        self.size, self.is_zero = matrix.shape[0], not matrix.nnz
        self.parts = tuple(parts) or (RankField(name, self.size),)

    @property
    def field_names(self) -> list[str]:
        return [part.name for part in self.parts] if len(self.parts) > 1 else [self.name]

    @lazy
    def local(self) -> Block:
        """What this rank has of it."""
        matrix = CsrMatrix.sharing(self.name, self.matrix.own_block(), is_canonical=True)
        return Block(self.name, self.size, matrix, not len(matrix.values))

    @lazy
    def traits(self) -> "AgreedTraits":
        return AgreedTraits(self)

    @lazy
    def halves(self) -> "RankHalves | None":
        """Of several fields: the leading ones, and the last."""
        *leading, last = self.parts
        if not leading:
            return None
        rows = np.split(np.arange(self.size), [self.size - last.size])
        return cut(self.matrix, rows, (leading, [last]))

    @property
    def leaves(self) -> "list[RankBlock]":
        return [*self.halves.M.leaves, self.halves.N] if self.halves else [self]

    def forget_measures(self) -> None:
        """Let go of the copy that they were taken on. The figures stay."""
        vars(self).pop("local", None)
        if halves := vars(self).get("halves"):
            halves.M.forget_measures()
            halves.N.forget_measures()


class RankHalves(NamedTuple):
    M: RankBlock
    A: Spread
    B: Spread
    N: RankBlock


def cut(
    K: Spread,
    rows: Sequence[Array],
    parts: Sequence[Sequence[RankField]],
    names: Sequence[str] = ("", ""),
) -> RankHalves:
    """By this rank's rows of each half. One without a name is called after its fields."""
    names = [
        name or listed([part.name for part in own]) for name, own in zip(names, parts, strict=True)
    ]
    M, N = (
        RankBlock(name, K.part(own, own, fields[0].components if len(fields) == 1 else 1), fields)
        for name, own, fields in zip(names, rows, parts, strict=True)
    )
    return RankHalves(M, K.part(rows[0], rows[1]), K.part(rows[1], rows[0]), N)


class AgreedTraits:
    """Stands in for the `Traits` of a block, and for their `core`."""

    def __init__(self, block: RankBlock):
        self.matrix, self._block = block.matrix, block

    def _agreed(self, measure: Callable[[Any], Any], quantile: float = 0.5) -> Any:
        block = self._block
        weight = 0 if block.local.is_zero else block.size
        return agreed(block.team, weight, lambda: measure(block.local.traits), quantile=quantile)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        figure = vars(self)[name] = self._agreed(lambda own: getattr(own.core, name))
        return figure

    @property
    def core(self) -> "AgreedTraits":
        return self

    @lazy
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @lazy
    def has_definite_diagonal(self) -> bool:
        has_zeros = any(self._block.team.gathered(not self.diagonal.all()))
        return not has_zeros and bool(self._agreed(lambda own: own.core.has_definite_diagonal))

    @lazy
    def is_mass_like(self) -> bool:
        """Only if it is so on every rank: one region of diffusion needs coarse levels."""
        return bool(self._agreed(lambda own: own.core.is_mass_like, quantile=0))

    def _grown(self, figure: Callable[[Any], float], is_length: bool) -> float:
        """That of a part, grown with the unknowns as a length or a cut of its mesh would."""

        def measure(own: Any) -> float:
            power = 1 / 2 if own.widths.max() ** 2 < _SOLID * own.size else 1 / 3
            power = power if is_length else 1 - power
            return float(figure(own) * (self.matrix.size / own.size) ** power)

        return float(self._agreed(measure))

    @lazy
    def depth(self) -> int:
        return math.ceil(self._grown(lambda own: own.depth, is_length=True)) or 1

    @lazy
    def widths(self) -> Array:
        return np.array([self._grown(lambda own: own.widths.max(), is_length=False) or 1])


class RankBlockFeatures(BlockFeatures):
    def __init__(self, block: RankBlock):
        super().__init__(block)  # type: ignore[arg-type]
        self._own, self.size = block, block.matrix.size

    @lazy
    def halves(self) -> "tuple[BlockFeatures, ...]":
        own = self._own.halves
        return (RankBlockFeatures(own.M), RankBlockFeatures(own.N)) if own else ()
