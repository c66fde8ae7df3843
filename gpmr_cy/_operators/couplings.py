"""The off-diagonal blocks, and where they touch the diagonal ones."""

from dataclasses import dataclass

import numpy as np

from .._backends import Resident
from .._cache import Cache, Once, lazy
from .._data.functions import Operand
from .._data.matrices import CsrMatrix, Matrix
from .._data.row_sizes import spread_over
from .._kernels.adjacency import empty_columns
from .._transposes import Transposes
from .._types import Array

# The interface costs one more solve with each block a cycle, and some fixed overhead.
_LARGEST_SHARE = 0.6
_FEWEST_UNKNOWNS = 200


@dataclass(frozen=True)
class Side:
    """For `x`: the coordinates that `A` writes and those that `B` reads. For `y`, they swap."""

    written: CsrMatrix
    read: CsrMatrix
    gather: Resident
    """From a whole vector to the written coordinates."""
    scatter: Resident
    """And back."""
    pick: Resident
    """From a whole vector to the coordinates that are read."""
    coupling: Resident
    """From the coordinates that are read to those that are written on the other side."""

    @lazy
    def overlap(self) -> Resident:
        """From the written coordinates to those that are read."""
        return Resident(self.read.take(np.arange(self.read.shape[0]), self.written.indices))

    @classmethod
    def between(cls, incoming: CsrMatrix, outgoing: CsrMatrix) -> "Side":
        size = incoming.shape[0]
        written = CsrMatrix.selection(incoming.used_rows, size)
        columns = np.flatnonzero(~empty_columns(outgoing.indices, size))
        read = CsrMatrix.selection(columns, size)
        return cls(
            written,
            read,
            gather=Resident(written),
            scatter=Resident(CsrMatrix.placement(written.indices, size)),
            pick=Resident(read),
            coupling=Resident(outgoing.take(outgoing.used_rows, columns)),
        )


class Couplings:
    def __init__(self, A: Resident, B: Resident):
        self.products = A, B
        self.A, self.B = A.operand, B.operand
        self._is_thin: Once[bool] = Once()
        self._samples: Cache[int, Array] = Cache()
        self._sides: Once[tuple[Side, Side]] = Once()
        self._transposes: Transposes[Couplings] = Transposes()

    def updated(self, A: Operand, B: Operand) -> "Couplings":
        """A block that stays keeps its copies."""
        if A is self.A and B is self.B:
            return self
        pairs = zip(self.products, (A, B), strict=True)
        return Couplings(*(old if old.operand is new else Resident(new) for old, new in pairs))

    def transposed(self, conjugate: bool) -> "Couplings":
        swapped = (Resident(X.transposed(conjugate)) for X in (self.B, self.A))
        return self._transposes.get(
            self, conjugate, lambda: Couplings(*swapped), lambda built: built._transposes
        )

    @property
    def is_thin(self) -> bool:
        """Whether so few rows have entries that iterating on the interface pays."""

        def decide() -> bool:
            A, B = self.A, self.B
            if not (isinstance(A, CsrMatrix) and isinstance(B, CsrMatrix)):
                return False
            if sum(A.shape) < _FEWEST_UNKNOWNS:
                return False
            rows = len(A.used_rows) + len(B.used_rows)
            return rows <= _LARGEST_SHARE * sum(A.shape)

        return self._is_thin.get(decide)

    def touched(self, side: int) -> Array | None:
        """A mask of the unknowns of one block that are coupled, if the coupling is thin."""
        if not self.is_thin:
            return None
        incoming, outgoing = (self.A, self.B)[side], (self.B, self.A)[side]
        assert isinstance(incoming, CsrMatrix) and isinstance(outgoing, CsrMatrix)
        mask = incoming.lengths > 0
        mask[outgoing.indices] = True
        return mask

    def sample_rows(self, side: int, block: Operand | None) -> Array:
        """Some rows of one half. Those with a single entry are left out, since the block solve
        settles them, whatever their size."""

        def choose() -> Array:
            counts = np.zeros(self.A.shape[side], int)
            for part in ((self.A, self.B)[side], block):
                counts += np.diff(part.indptr) if isinstance(part, CsrMatrix) else 2
            return spread_over(np.flatnonzero(counts > 1))

        return self._samples.get(side, choose)

    def sides(self) -> tuple[Side, Side]:
        def find() -> tuple[Side, Side]:
            if not (isinstance(self.A, Matrix) and isinstance(self.B, Matrix)):
                raise ValueError("interface=True needs A and B as matrices, not as operators")
            A, B = self.A.to_csr(), self.B.to_csr()
            return Side.between(A, B), Side.between(B, A)

        return self._sides.get(find)
