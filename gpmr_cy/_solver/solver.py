"""What all the public solvers share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._cache import Cache
from .._data.columns import shaped_like
from .._operators.block_operator import BlockOperator, check_operator, setup_of
from .._operators.setup import Setup
from .._shortage import explaining_shortage
from .algorithms import Algorithm
from .job import Job
from .options import OptionValues, checked_options
from .result import Result


class Inverse(ABC):
    """A solver as SciPy sees it: the inverse of its matrix, with an adjoint."""

    @property
    @abstractmethod
    def _operator(self) -> BlockOperator: ...

    @abstractmethod
    def _solution(self, d: Any, is_adjoint: bool) -> Any: ...

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix."""
        return self._operator.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the matrix."""
        return self._operator.dtype

    def matvec(self, d: Any) -> Any:
        """The whole solution for a whole right-hand side, or for several as columns."""
        return self._solution(d, is_adjoint=False)

    def __matmul__(self, d: Any) -> Any:
        """As `matvec`, but the result has the shape of `d`, even for a single column."""
        return shaped_like(self._solution(d, is_adjoint=False), d)

    def rmatvec(self, d: Any) -> Any:
        """The solution with the conjugate transpose, by the same factors."""
        return shaped_like(self._solution(d, is_adjoint=True), d)

    def as_linear_operator(self) -> Any:
        """The inverse of the matrix, as a SciPy ``LinearOperator`` with an adjoint."""
        solve, adjoint = self.__matmul__, self.rmatvec
        return LinearOperator(self.shape, solve, adjoint, solve, self.dtype, adjoint)


class Solver(Inverse):
    """A method, an operator and options. What is kept between solves stays with the operator.

    It has ``shape``, ``dtype`` and ``matvec``, so SciPy accepts it as the inverse of the operator.
    A pickled one is for other processes of the same version, not for keeping.
    """

    _algorithm: Algorithm

    def __init__(self, op: BlockOperator, **options: Unpack[OptionValues]):
        check_operator(op)
        self.op = op
        self._jobs: Cache[Setup, Job] = Cache(most=2)  # for the operator and its adjoint
        with setup_of(op).new_team().together():
            self._options = checked_options(type(self).__name__, options)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.op!r}{self._options.as_arguments()})"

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
    def _operator(self) -> BlockOperator:
        return self.op

    @explaining_shortage("solving")
    def _solution(self, d: Any, is_adjoint: bool) -> Any:
        op = self.op.H if is_adjoint else self.op
        d, m = d if hasattr(d, "shape") else np.asarray(d), op.block_sizes[0]
        if d.shape[:1] != self.shape[:1]:
            raise ValueError(f"d must have {self.shape[0]} rows, but has shape {d.shape}")
        return self._job(op).solve(d[:m], d[m:]).reported().z

    def _job(self, op: BlockOperator) -> Job:
        return self._jobs.get(setup_of(op), partial(self._new_job, op))

    def _new_job(self, op: BlockOperator) -> Job:
        return Job(setup_of(op), self._algorithm, self._options)


def job_of(solver: Solver) -> Job:
    """A new one, for the layers above, which report a failure in their own way."""
    return solver._new_job(solver.op)


def _checked_pairs(shifts: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    try:
        pairs = [(lam, mu) for lam, mu in shifts]
    except (TypeError, ValueError):
        pairs = [(None, None)]
    if any(shift is None for pair in pairs for shift in pair):
        raise TypeError("shifts must be a sequence of pairs (lam, mu)")
    return pairs
