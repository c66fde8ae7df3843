"""Blocks across ranks as a set-up for the driver, to which they are operators."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .._backends import Resident
from .._blocks import LU, Block, Field, Identity, Specification
from .._data.precision import Precision
from .._data.vectors import Input
from .._operators.couplings import Couplings
from .._operators.setup import Setup
from .._types import Array
from .features import RankBlock, RankHalves
from .solves import RankSolve, mirrored


def alone(block: RankBlock) -> RankHalves:
    """With a second half that has no unknowns."""
    own, (count, size) = block.matrix, (block.size, block.matrix.size)
    A, B, N = (
        own.like(scipy.sparse.csr_array((rows, columns)), owned)
        for rows, columns, owned in ((count, 0, 0), (0, size, count), (0, 0, 0))
    )
    return RankHalves(block, A, B, RankBlock("N", N))


def setup_for(
    halves: RankHalves,
    solves: Sequence[Specification | None] = (None, None),
    null_vectors: Sequence[Array] = (),
) -> Setup:
    """A solve that is None is left to the planner."""
    built = []
    for around, solve in zip((mirrored(halves), halves), solves, strict=True):
        own, name = around.N, around.N.name
        fields = tuple(Field(part.name, part.size) for part in own.parts if len(own.parts) > 1)
        block = Block(name, own.size, own.matrix.function(name), own.is_zero, fields=fields)
        built.append(RankSolve(solve or (Identity() if own.is_zero else LU()), block, around))
    return Setup(
        Couplings(Resident(halves.A.function("A")), Resident(halves.B.function("B"))),
        (built[0], built[1]),
        (solves[0] is not None, solves[1] is not None),
        (1, 1),
        halves.M.team.comm,
        thread_safe=False,
        on_device=False,
        null_vectors=[
            Input("null_space", np.asarray(v), Precision.of_dtype(v.dtype), None)
            for v in null_vectors
        ],
    )
