"""The splits that go with the arguments `strategy`, `M_solve` and `N_solve` for a whole matrix."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._blocks import Specification
from .._blocks.registry import built_in
from .._data.matrices import Matrix
from .._factors.balanced import Balanced
from .._multigrid import Traits
from .._partition.bisection import bisect, bisect_pattern
from .._partition.candidates import splitting
from .._partition.splits import first_field
from .._types import Array
from .._wording import argument, phrase

STRATEGIES = ("auto", "plain", "whole")


class NamedSolves(NamedTuple):
    """The built-in solves that were asked for, if any."""

    M: Specification | None = None
    N: Specification | None = None

    @classmethod
    def checked(cls, M_solve: Any, N_solve: Any) -> Self:
        solves = []
        for name, solve in (("M_solve", M_solve), ("N_solve", N_solve)):
            solves.append(named := built_in(solve, name))
            if (solve is not None and named is None) or (named and named.operands):
                raise TypeError(
                    f"{name} must be 'lu', 'amg', 'schur' or their settings, since the blocks are "
                    "not yet known; give your own solves to BlockOperator"
                )
        return cls(*solves)

    @property
    def are_exact(self) -> bool:
        return all(solve is None or solve.is_exact for solve in self)

    def fixed_split(self, strategy: str, matrix: Matrix) -> tuple[Array, str] | None:
        """The mask of the first block, and its name, where the arguments leave nothing to try."""
        if strategy == "plain":
            with splitting():
                return bisect_pattern(matrix.to_scipy()), "plain"
        if strategy != "whole" and self.are_exact:
            return None
        everything = np.ones(matrix.shape[0], bool), "whole"
        if strategy == "whole":
            return everything
        is_mirrored = bool(self.M and self.M.is_complement)
        if (first := first_field(Traits(matrix.as_scipy()))) is not None:
            return first ^ is_mirrored, "fields"
        if any(solve and solve.is_complement for solve in self):
            remedy = phrase(
                "say which unknowns are the first field",
                f"give the size of the first field with {argument('split')}",
            )
            raise ValueError(
                "'schur' needs two fields, but the diagonal of the matrix shows no constraints: "
                + remedy
            )
        if self.N is None or matrix.shape[0] == 1:
            return everything
        with splitting():
            return bisect(Balanced(matrix.as_scipy()).graph), "weighted"
