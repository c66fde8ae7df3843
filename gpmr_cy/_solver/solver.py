"""What all the public solvers share."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._data.columns import shaped_like
from .._operators.block_operator import BlockOperator, check_operator, setup_of
from .._shortage import explaining_shortage
from .algorithms import Algorithm
from .job import Job
from .options import Options, OptionValues
from .result import Result


class Solver:
    """A method, an operator and options. What is kept between solves stays with the operator.

    It has ``shape``, ``dtype`` and ``matvec``, so SciPy accepts it as the inverse of the operator.
    A pickled one is for other processes of the same version, not for keeping.
    """

    _algorithm: Algorithm

    def __init__(self, op: BlockOperator, **options: Unpack[OptionValues]):
        check_operator(op)
        if unknown := options.keys() - OptionValues.__annotations__.keys():
            raise TypeError(f"{type(self).__name__} has no option {min(unknown)!r}")
        self.op = op
        with setup_of(op).new_team().together():
            self._options = Options(**options)

    def __repr__(self) -> str:
        chosen = "".join(
            f", {field.name}={value!r}"
            for field in dataclasses.fields(self._options)
            if (value := getattr(self._options, field.name)) is not field.default
        )
        return f"{type(self).__name__}({self.op!r}{chosen})"

    def solve(self, b: Any, c: Any, *, x0: Any = None, y0: Any = None) -> Result:
        """Solve ``[lam*M A; B mu*N] [x; y] = [b; c]``.

        Parameters
        ----------
        b, c : array_like
            The halves of the right-hand side; either may be zero. Several right-hand sides
            are given as columns. `GPMRSolver` solves them together.
        x0, y0 : array_like, optional
            The halves of an initial guess. An absent one is zero.

        Returns
        -------
        Result
            Converged only if the residual, recomputed from `x` and `y`, meets the tolerance.
            Otherwise it holds the best iterate, and a `ConvergenceWarning` says what to try.
        """
        return self._job(self.op).solve(b, c, x0, y0).reported()

    def solve_shifts(self, b: Any, c: Any, shifts: Iterable[tuple[Any, Any]]) -> list[Result]:
        """Solve with each pair ``(lam, mu)`` in place of the operator's own.

        GPMR and GPCG build one basis for all the pairs, so they cost the products of the
        hardest one. A pair that needs a restart finishes on its own.

        Returns
        -------
        list of Result
            One for each pair, verified on its own system.
        """
        with setup_of(self.op).new_team().together():
            pairs = _checked_pairs(shifts)
        outcomes = Job(setup_of(self.op), self._algorithm, self._options).solve_shifts(b, c, pairs)
        for outcome in outcomes:
            outcome.reported()
        return [outcome.result for outcome in outcomes]

    @property
    def shape(self) -> tuple[int, int]:
        """That of the operator."""
        return self.op.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the operator."""
        return self.op.dtype

    def matvec(self, d: Any) -> Any:
        """The solution ``(x, y)`` for ``d = (b, c)``, each stacked in one vector or in columns."""
        return self._stacked(self.op, d)

    def __matmul__(self, d: Any) -> Any:
        """The same, but the result has the shape of `d`, even for a single column."""
        return shaped_like(self._stacked(self.op, d), d)

    def rmatvec(self, d: Any) -> Any:
        """Likewise for ``op.H``, with the same factors."""
        return shaped_like(self._stacked(self.op.H, d), d)

    @explaining_shortage("solving")
    def _stacked(self, op: BlockOperator, d: Any) -> Any:
        d, m = d if hasattr(d, "shape") else np.asarray(d), op.block_sizes[0]
        if d.shape[:1] != self.shape[:1]:
            raise ValueError(f"d must have {self.shape[0]} rows, but has shape {d.shape}")
        return np.concatenate(tuple(self._job(op).solve(d[:m], d[m:]).reported()))

    def as_linear_operator(self) -> Any:
        """The inverse of the operator, as a SciPy ``LinearOperator`` with an adjoint."""
        solve, adjoint = self.__matmul__, self.rmatvec
        return LinearOperator(self.shape, solve, adjoint, solve, self.dtype, adjoint)

    def _job(self, op: BlockOperator) -> Job:
        return Job(setup_of(op), self._algorithm, self._options)


def _checked_pairs(shifts: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    try:
        pairs = [(lam, mu) for lam, mu in shifts]
    except (TypeError, ValueError):
        pairs = [(None, None)]
    if any(shift is None for pair in pairs for shift in pair):
        raise TypeError("shifts must be a sequence of pairs (lam, mu)")
    return pairs
