"""The orthogonal Hessenberg process, and the Arnoldi process as its one-sided case.

Each basis is fed by a map applied to the vectors of another. With the bases `(V, U)` and the
maps `(A, B)` that maintains

    A U_k = V_{k+1} H_{k+1,k}        B V_k = U_{k+1} F_{k+1,k}.

A product that lies in the span of its basis adds no vector. The other side then has nothing
to multiply and skips its turn, and may revive later.
"""

from collections.abc import Sequence

from .._backends import Backend, Map
from .._cache import lazy
from .._types import Array, Vector
from .block_steps import BlockSteps


class Process:
    """`bases[i]` is fed by `maps[i]` applied to the vectors of `bases[-1 - i]`."""

    def __init__(self, backend: Backend, sizes: Sequence[int], in_blocks: bool = True):
        self.backend = backend
        self._in_blocks = in_blocks
        self.bases = [backend.basis(size) for size in sizes]

    def start(self, maps: Sequence[Map], vectors: Sequence[Vector], steps: int) -> list[Array]:
        """Begin with `beta v_1 = b` and `gamma u_1 = c`. Returns `[beta]` and `[gamma]`,
        or an empty array for a zero vector."""
        for basis in self.bases:
            basis.truncate(0)
            basis.limit = steps + 1
        self.resume(maps, steps, [])
        return self.include(vectors)

    def resume(
        self, maps: Sequence[Map], steps: int, taken: Sequence[Sequence[Array | None]]
    ) -> None:
        """A cycle of so many steps, some of which have been `taken` on these bases."""
        self.maps, self._horizon = maps, steps if self._in_blocks else 0
        self.columns: list[list[Array]] = [[] for _ in self.bases]  # of H, and of F
        self._steps: list[Sequence[Array | None]] = []
        vars(self).pop("_blocks", None)
        self._adopt(taken)

    def include(self, vectors: Sequence[Vector]) -> list[Array]:
        """Add a starting vector to each basis, and return its coordinates."""
        for basis, vector in zip(self.bases, vectors, strict=True):
            self.backend.assign(basis[basis.size], vector)
        coordinates = self.backend.extend(self.bases)
        self._find_live()
        return coordinates

    def step(self, k: int) -> Sequence[Array | None]:
        """The columns that step `k`, from zero, adds to `H` and `F`; None for an idle side."""
        if k == len(self._steps):
            self._adopt(self._blocks.steps() or [self._one_step()])
        return self._steps[k]

    def _adopt(self, steps: Sequence[Sequence[Array | None]]) -> None:
        """Take note of steps whose vectors are in the bases."""
        self._steps += steps
        for i, columns in enumerate(self.columns):
            columns += [column for step in steps if (column := step[i]) is not None]
        self._find_live()

    @lazy
    def _blocks(self) -> BlockSteps:
        return BlockSteps(self.backend, self.bases, self.maps, self.columns, self._horizon)

    def _find_live(self) -> None:
        """The sides whose source has a vector that has not been multiplied."""
        bases = self.bases
        self._live = [i for i, done in enumerate(self.columns) if len(done) < bases[-1 - i].size]

    def _one_step(self) -> Sequence[Array | None]:
        bases, live = self.bases, self._live
        self.backend.apply(
            [
                (self.maps[i], bases[-1 - i][len(self.columns[i])], bases[i][bases[i].size])
                for i in live
            ]
        )
        if len(live) == len(bases):
            return self.backend.extend(bases)
        step: list[Array | None] = [None] * len(bases)
        for i, column in zip(live, self.backend.extend([bases[i] for i in live]), strict=True):
            step[i] = column
        return step

    def ends_after(self, steps: int) -> bool:
        return steps == len(self._steps) and not self._live

    @property
    def nbytes(self) -> int:
        return sum(basis.nbytes for basis in self.bases)
