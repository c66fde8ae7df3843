"""What each specification builds across ranks."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import _watch as watch
from .._backends import Backend, Map
from .._blocks import (
    AMG,
    LU,
    Block,
    BlockSolve,
    FieldSplit,
    Identity,
    Schur,
    Specification,
    WholeFactors,
    multigrid,
)
from .._blocks.augmented import Augmented
from .._blocks.own import Own
from .._blocks.schur import OnRanks
from .._blocks.schur_solve import NUDGE, suits_multigrid
from .._cache import Once
from .._data.functions import Function
from .._data.vectors import checked_null_space
from .._foreign.petsc_objects import petsc
from .._types import Array
from . import engines
from .complement import RankComplement
from .engines import Engine
from .features import RankBlock, RankBlockFeatures, RankHalves
from .repetition import by_components
from .spread import Spread


def mirrored(halves: RankHalves) -> RankHalves:
    """With the other block first."""
    return RankHalves(halves.N, halves.B, halves.A, halves.M)


def complement_of(halves: RankHalves) -> RankComplement:
    """Of the second block."""
    return RankComplement(halves.N, halves.B, halves.A, halves.M)


class RankSolve(BlockSolve):
    """For the second block of those `halves`, which the driver knows as `block`."""

    shows_units = False

    def __init__(self, specification: Specification, block: Block, halves: RankHalves):
        super().__init__(specification, block)
        self._halves, self._engine = halves, Once[Engine]()

    @property
    def engine(self) -> Engine:
        return self._engine.get(lambda: engine_for(self.specification, self._halves))

    def prepare(self) -> None:
        _ = self.engine

    def inverse(self, backend: Backend) -> Map | None:
        if self.specification == Identity():
            return None
        shape, dtype = (self.block.size, self.block.size), np.dtype(petsc().ScalarType)
        name, (solve, _, into) = f"the solve for {self.block.name}", self.engine
        return backend.function(Function(name, shape, solve, dtype, False, into=into))


def engine_for(kind: Specification, halves: RankHalves) -> Engine:
    """For the second block."""
    with (block := halves.N).team.together():
        watch.check()
    if isinstance(kind, Schur):
        return _for_complement(kind, halves)
    if isinstance(kind, Augmented):
        total = complement_of(mirrored(halves)).with_term(kind.approximation)
        return _for_block(kind.solve, RankBlock(block.name, total, block.parts))
    return _for_block(kind, block)


def _for_block(kind: Specification, block: RankBlock, is_rough: bool = False) -> Engine:
    if isinstance(kind, LU | WholeFactors):
        engine = engines.factors(block, may_be_singular=isinstance(kind, WholeFactors))
    elif isinstance(kind, AMG):
        cycles = 2 if isinstance(kind, multigrid.TwoCycles) else 1
        build = partial(engines.multigrid, sweeps=kind.sweeps, cycles=cycles, is_rough=is_rough)
        engine = by_components(_with_settings(block, kind), build)
    elif isinstance(kind, FieldSplit) and block.halves:
        return _triangular(kind.completed(RankBlockFeatures(block)), block.halves)
    elif isinstance(kind, Own) and isinstance(kind.right, Function) and not kind.left:
        call = kind.right.call
        return Engine(lambda x: np.array(call(x)), kind.words)
    elif kind == Identity():
        return Engine(np.array, "")
    else:
        raise ValueError(f"{kind.words} for {block.name} is not available across ranks")
    return engine._replace(words=f"{kind.words} by {engine.words}")


def _with_settings(block: RankBlock, kind: AMG) -> RankBlock:
    if kind.near_null_space is None and kind.components is None:
        return block
    own, rows = block.parts[0], np.arange(block.size)
    with block.team.together():
        given = checked_null_space(kind.near_null_space, block.size, "near_null_space")
        if block.size % (components := kind.components or own.components):
            raise ValueError(
                f"{block.name} has rows that are no multiple of components={components}"
            )
    vectors = [vector.array for vector in given] or own.near_null_space
    part = own._replace(size=block.size, components=components, near_null_space=vectors)
    return RankBlock(block.name, block.matrix.part(rows, rows, components), [part])


def _triangular(split: FieldSplit, halves: RankHalves) -> Engine:
    """The last field comes first, unless the others have the Schur complement."""
    first, second = engine_for(split.parts[0], mirrored(halves)), engine_for(split.parts[1], halves)
    m, words = halves.M.size, f"[{first.words}, {second.words}]"

    def upper(r: Array) -> Array:
        y = second.solve(r[m:])
        return np.concatenate([first.solve(r[:m] - halves.A @ y), y])

    def lower(r: Array) -> Array:
        x = first.solve(r[:m])
        return np.concatenate([x, second.solve(r[m:] - halves.B @ x)])

    return Engine(lower if split.parts[0].is_complement else upper, words)


def _for_complement(schur: Schur, halves: RankHalves) -> Engine:
    M, A, B, N = halves
    if M.is_zero:
        raise ValueError(f"'schur' needs the inverse of {M.name}, which is zero")
    complement, kind = complement_of(halves), schur.approximation
    kind = complement.likeliest if isinstance(kind, str) and kind == "auto" else kind

    def inverse(S: Spread, cycle: AMG | None = None, is_laplacian: bool = False) -> Engine:
        """An enclosed flow makes `S` singular, which a nudge mends."""
        block = RankBlock(f"the Schur approximation for {N.name}", S)
        if S.nnz == S.size and all(N.team.gathered((diagonal := S.diagonal()).all())):
            return Engine(lambda x: x / diagonal, "its diagonal")
        block = RankBlock(block.name, S + S.with_diagonal(NUDGE * S.diagonal()))
        is_suited = not schur.part and suits_multigrid(RankBlockFeatures(block), is_laplacian)
        return _for_block(schur.part or ((cycle or AMG()) if is_suited else LU()), block, True)

    parts: list[Engine]
    solve: Callable[[Array], Array]
    with np.errstate(all="ignore"):
        if isinstance(kind, OnRanks):
            parts = [
                inner := inverse(
                    complement.scaled_like(
                        Spread.of(kind.matrix, N.team, "the Schur approximation")
                    )
                )
            ]
            solve, kind = inner.solve, "given"
        elif kind == "commutator":
            S, weights, gain = complement.commutator_terms()
            parts = [inner := inverse(S, multigrid.TwoCycles() if M.traits.has_mass_term else None)]

            def solve(r: Array) -> Array:
                y = inner.solve(r)
                return inner.solve(
                    N.matrix @ y - gain * (B @ (weights * (M.matrix @ (weights * (A @ y)))))
                )

        elif kind == "additive":
            parts = [inverse(S, is_laplacian=True) for S in complement.viscous_and_porous()]

            def solve(r: Array) -> Array:
                return np.asarray(parts[0].solve(r) + parts[1].solve(r))

        elif kind == "square":
            parts = list(map(inverse, complement.matched_sums()))

            def solve(r: Array) -> Array:
                return parts[0].solve(M.matrix @ parts[1].solve(r))

        elif kind in ("diagonal", "sparse", "augmented"):
            solve = (parts := [inverse(getattr(complement, kind)())])[0].solve
        else:
            raise ValueError(f"{schur.words} for {N.name} is not available across ranks")
    return Engine(solve, f"{kind} schur, with {parts[-1].words}")
