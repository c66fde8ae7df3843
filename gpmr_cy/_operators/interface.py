"""Iterating on the interface between the two blocks.

If only the rows `I` of `A` are nonzero, every `v_k` lies in the span of those coordinates
and one fixed unit vector, the normalised rest of `b`. So `V` can be stored isometrically in
`len(I) + 1` coordinates. Then `B inv(M) v` has a sparse input and a sparse output, and needs
only the part of the factors that they reach, plus the image of the fixed vector.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._backends import Backend, Map
from .._data.functions import Operand
from .._data.matrices import CsrMatrix, Matrix
from .._types import Array, Pair, Vector
from .diagonal import BoundBlock
from .forms import StandardForm

# The reduction costs one more solve with each block a cycle, and some fixed overhead.
_LARGEST_SHARE = 0.6
_FEWEST_UNKNOWNS = 200


@dataclass(frozen=True)
class Side:
    """For `x`: the coordinates that `A` writes and that `B` reads, and `B` between the latter
    and the coordinates that it writes. For `y`, likewise."""

    written: CsrMatrix
    read: CsrMatrix
    coupling: Matrix

    def scatter(self) -> CsrMatrix:
        return self.written.memo.get("transposed", self.written.transposed)


def is_worthwhile(A: Operand, B: Operand) -> bool:
    if not (isinstance(A, CsrMatrix) and isinstance(B, CsrMatrix)):
        return False
    rows = np.count_nonzero(np.diff(A.indptr)) + np.count_nonzero(np.diff(B.indptr))
    return sum(A.shape) >= _FEWEST_UNKNOWNS and bool(rows <= _LARGEST_SHARE * sum(A.shape))


def touched(incoming: Operand, outgoing: Operand) -> Array | None:
    """A mask of the unknowns of one block that are coupled, if the reduction is worthwhile."""
    if not is_worthwhile(incoming, outgoing):
        return None
    assert isinstance(incoming, CsrMatrix) and isinstance(outgoing, CsrMatrix)
    mask = np.diff(incoming.indptr) > 0
    mask[outgoing.indices] = True
    return mask


def find_sides(A: Operand, B: Operand) -> tuple[Side, Side]:
    if not (isinstance(A, Matrix) and isinstance(B, Matrix)):
        raise ValueError("interface=True needs A and B as matrices, not as operators")
    return _side(A.to_csr(), B.to_csr()), _side(B.to_csr(), A.to_csr())


def _side(incoming: CsrMatrix, outgoing: CsrMatrix) -> Side:
    size = incoming.shape[0]
    read = np.flatnonzero(np.bincount(outgoing.indices, minlength=size))
    return Side(
        CsrMatrix.selection(np.flatnonzero(np.diff(incoming.indptr)), size),
        CsrMatrix.selection(read, size),
        outgoing.take(np.flatnonzero(np.diff(outgoing.indptr)), read),
    )


class Reduction:
    """The interface of one system on one backend."""

    def __init__(self, backend: Backend, sides: Sequence[Side], blocks: Sequence[BoundBlock]):
        self.backend, self.sides, self.blocks = backend, sides, blocks
        self.gathers = [backend.product(side.written) for side in sides]
        self.scatters = [backend.product(side.scatter()) for side in sides]
        self.reads = [backend.product(side.read) for side in sides]
        self.couplings = [backend.product(side.coupling) for side in sides]
        self.inner = [backend.chain(self._restricted_solve(i), self.couplings[i]) for i in range(2)]

    def _restricted_solve(self, i: int) -> Map:
        solve, side = self.blocks[i].solve, self.sides[i]
        if solve is not None:
            return self.backend.restricted(solve, side.written, side.read)
        return self.backend.product(
            side.read.memo.get(
                "from written",
                lambda: side.read.take(np.arange(side.read.shape[0]), side.written.indices),
            )
        )

    def standard_form(self, rhs: Pair, finish: Sequence[Map | None]) -> StandardForm:
        """Overwrites each half of `rhs` by its fixed vector. `lift` ends by applying `finish`."""
        backend = self.backend
        b, c = (self._split(i, rhs[i]) for i in range(2))
        solved = backend.applied([block.solve for block in self.blocks], rhs)
        images = backend.applied(self.couplings, backend.applied(self.reads, solved))
        B, A = (backend.bordered(self.inner[i], images[i]) for i in range(2))

        def lift(solution: Pair) -> Pair:
            expanded = backend.applied(self.scatters, [half[:-1] for half in solution])
            for full, half, fixed in zip(expanded, solution, rhs, strict=True):
                backend.add(full, backend.last_entry(half), fixed)
            x, y = backend.applied(finish, expanded)
            return x, y

        lam, mu = (block.shift for block in self.blocks)
        return StandardForm(A, B, lam, mu, b, c, lift, on_interface=True)

    def _split(self, i: int, full: Vector) -> Vector:
        """The coordinates of `full`, which becomes its own normalised rest."""
        backend = self.backend
        reduced = backend.zeros(self.gathers[i].shape[0] + 1)
        backend.apply([(self.gathers[i], full, reduced[:-1])])
        backend.add(full, -1, backend.applied([self.scatters[i]], [reduced[:-1]])[0])
        if (rest := backend.norm(full)) > 0:
            backend.divide(full, rest)
            backend.assign(reduced[-1:], backend.load(backend.small([rest]), "b"))
        return reduced
