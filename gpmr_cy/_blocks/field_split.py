"""A solve for each of two halves."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._backends import Arithmetic, Backend, Map, Resident
from .._data.functions import Operand
from .._data.matrices import Matrix
from .._types import Real, Vector
from .._wording import solve_for
from .augmented import Augmented
from .block import Block, Surroundings
from .features import BlockFeatures
from .identity import Identity
from .lu import LU
from .multigrid import AMG, beats_factors
from .schur import AUGMENTING, Schur
from .specification import BlockSolve, Cost, Specification

_DROPPED_COUPLING = 20  # the iterations that a triangular solve adds to an exact one


@dataclass(frozen=True)
class FieldSplit(Specification):
    """At the root of a plan it has a solve for `M` and one for `N`, which the method combines.

    For a block of several fields it is a block-triangular solve with the block's `halves`. A part
    that is None is chosen when it is built.
    """

    first: Specification | None = None
    second: Specification | None = None

    keyword = "field split"

    @property
    def parts(self) -> tuple[Specification, Specification]:
        assert self.first and self.second
        return self.first, self.second

    def completed(self, block: BlockFeatures) -> "FieldSplit":
        """With the cheapest solve for each field that has none. A field without a sound diagonal,
        such as a constraint, gets the Schur complement."""
        parts = [self.first, self.second]
        for side, half in enumerate(block.halves):
            part, other = parts[side], parts[1 - side]
            if half.halves and (part is None or isinstance(part, FieldSplit)):
                parts[side] = (part or FieldSplit()).completed(half)
            elif part is None and side and not half.has_definite_diagonal:
                is_taken = other is not None and other.is_complement
                parts[side] = LU() if is_taken and not half.is_zero else Schur()
            elif part is None:
                parts[side] = AMG() if beats_factors(half) else LU()
        return FieldSplit(*parts)

    def applies_to(self, block: BlockFeatures) -> bool:
        """The first field must have a solve of its own."""
        first = block.halves[0] if block.halves else None
        return bool(first and (self.applies_to(first) or first.has_definite_diagonal))

    def cost(self, block: BlockFeatures) -> Cost:
        pairs = zip(self.completed(block).parts, block.halves, strict=True)
        setups, solves, extras = zip(*(p.cost(h) or LU().cost(h) for p, h in pairs), strict=True)
        return Cost(sum(setups), sum(solves), max(extras) + _DROPPED_COUPLING)

    def check(self, block: Block) -> None:
        """Its parts are checked when it is built."""
        if block.is_zero:
            raise ValueError(
                f"the leading fields ({block.name}) have a zero block, so their solves must be None"
            )

    def build(self, around: Surroundings) -> BlockSolve:
        block = around.block
        first, second = self.completed(BlockFeatures(block)).parts
        first.check(block.halves[0].block)
        second.check(block.halves[1].block)
        return FieldSplitSolve(self, block, built_pair((first, second), block.halves))

    @property
    def operands(self) -> Sequence[Operand]:
        return [one for part in (self.first, self.second) if part for one in part.operands]

    def transposed(self, conjugate: bool) -> "FieldSplit":
        return FieldSplit(*(p and p.transposed(conjugate) for p in (self.first, self.second)))

    def describe(self, *fields: str) -> str:
        pairs = zip((self.first, self.second), (fields[:-1], fields[-1:]), strict=True)
        return f"[{', '.join(part.describe(*own) for part, own in pairs if part)}]"


def default_for(block: Block) -> Specification:
    return LU() if isinstance(block.matrix, Matrix) and not block.is_zero else Identity()


def built_pair(
    parts: Sequence[Specification], halves: Sequence[Surroundings]
) -> tuple[BlockSolve, BlockSolve]:
    first, second = paired(parts)
    return first.build(halves[0]), second.build(halves[1])


def paired(parts: Sequence[Specification]) -> tuple[Specification, Specification]:
    """The two solves as they are to be built, which a Schur approximation can decide for both."""
    if all(part.is_complement for part in parts):
        raise ValueError(f"only one of {solve_for('M')} and {solve_for('N')} can be 'schur'")
    plain = [part.solve if isinstance(part, Augmented) else part for part in parts]
    first, second = (
        Augmented(own, other.approximation)
        if isinstance(other, Schur) and other.approximation in AUGMENTING
        else own
        for own, other in (plain, plain[::-1])
    )
    return first, second


class FieldSplitSolve(BlockSolve):
    def __init__(
        self, specification: Specification, block: Block, parts: tuple[BlockSolve, BlockSolve]
    ):
        super().__init__(specification, block)
        self._parts, self.shows_units = parts, not specification.operands
        self._start = 0 if parts[0].specification.is_complement else 1
        self._couplings = [Resident(half.incoming) for half in block.halves]

    @property
    def resolved(self) -> Specification:
        return FieldSplit(*(part.resolved for part in self._parts))

    def prepare(self) -> None:
        for part in self._parts:
            part.prepared()

    def inverse(self, backend: Backend) -> Map:
        start, m = self._start, self._parts[0].block.size
        solves = [part.inverse(backend) for part in self._parts]
        assert solves[0] and solves[1]
        stages = [(solves[0], slice(0, m)), (solves[1], slice(m, self.block.size))]
        coupling = self._couplings[1 - start].on(backend)
        return _Triangular(backend, stages[start], coupling, stages[1 - start])

    def step_product(self, backend: Backend) -> Map:
        if self.specification.operands:
            return super().step_product(backend)
        own = [part.step_product(backend) for part in self._parts]
        return _ByHalves(own, [coupling.on(backend) for coupling in self._couplings])

    def _transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        pairs = zip(self._parts, around.block.halves, strict=True)
        first, second = (part.transposed(conjugate, half) for part, half in pairs)
        return FieldSplitSolve(
            self.specification.transposed(conjugate), around.block, (first, second)
        )

    def diagnosis(self, eps: Real) -> str | None:
        return next(filter(None, (part.diagnosis(eps) for part in self._parts)), None)


class _ByHalves(Map):
    """The product with `[M A; B N]`, from those with `M` and `N`, and with `A` and `B`."""

    def __init__(self, own: Sequence[Map], couplings: Sequence[Map]):
        self._own, self._couplings = own, couplings
        self.shape = (size := sum(couplings[0].shape)), size
        self.work, self.serial = sum(f.work for f in (*own, *couplings)), False

    def apply(self, backend: Arithmetic[Vector], x: Vector, out: Vector) -> None:
        m = self._own[0].shape[0]
        xs, outs = (x[:m], x[m:]), (out[:m], out[m:])
        for side, image in enumerate(outs):
            self._own[side].apply(backend, xs[side], image)
            self._couplings[side].add_to(backend, xs[1 - side], image, image)


class _Triangular(Map):
    """Solves for one range of the unknowns, and then for the other on what that leaves."""

    def __init__(
        self, backend: Backend, first: tuple[Map, slice], coupling: Map, second: tuple[Map, slice]
    ):
        self._first, self._coupling, self._second = first, coupling, second
        self._image, self._rest = (backend.zeros(coupling.shape[0]) for _ in range(2))
        maps, size = (first[0], coupling, second[0]), sum(coupling.shape)
        self.shape, self.work = (size, size), sum(f.work for f in maps)
        self.serial = any(f.serial for f in maps)
        self.thread_safe = all(f.thread_safe for f in maps)

    def apply(self, backend: Arithmetic[Vector], x: Vector, out: Vector) -> None:
        (first, early), (second, late) = self._first, self._second
        first.apply(backend, x[early], out[early])
        self._coupling.apply(backend, out[early], self._image)
        backend.assign(self._rest, x[late])
        backend.add(self._rest, -1, self._image)
        second.apply(backend, self._rest, out[late])
