"""One solve on NumPy's arrays, and what becomes of a failure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._data.arrays import OutOfRangeError
from .._foreign.storage import MatrixStorage
from .._solver.result import ConvergenceWarning, Status
from .._strategy.matrix_solver import outcome_for, with_options
from .._types import Array
from .._warnings import warn_caller
from .arguments import Arguments
from .kept import STORE, Kept

_CODES = {status: code for code, status in enumerate(Status)}
CONVERGED = _CODES[Status.CONVERGED]


class ConvergenceError(RuntimeError):
    """A differentiable solve, or one for its derivative, has no answer within its tolerance."""


class SolveStatus(NamedTuple):
    """How a differentiable solve ended. Each is an array of its library, with an entry a column."""

    converged: Any
    """Where it is false, the solution and its derivatives are NaN."""
    code: Any
    """The reason is ``list(gpmr_cy.Status)[code]``."""
    iterations: Any
    """Steps taken."""


def status_of(figures: Any, d: Any) -> SolveStatus:
    """From those of `Call.solve`, for the user's `d`."""
    code, iterations = figures if d.ndim == 2 else figures[:, 0]
    return SolveStatus(code == CONVERGED, code, iterations)


@dataclass(frozen=True, eq=False)
class Call:
    """All of a solve that is not traced."""

    storage: MatrixStorage
    arguments: Arguments
    returns_status: bool
    is_derivative: bool = False
    is_transposed: bool = False

    @property
    def for_tangent(self) -> Self:
        return replace(self, is_derivative=True)

    @property
    def for_cotangent(self) -> Self:
        return replace(self, is_derivative=True, is_transposed=not self.is_transposed)

    def solve(
        self, d: Array, arrays: Sequence[Array], may_raise: bool, held: set[Kept] | None = None
    ) -> tuple[Array, Array]:
        """The columns of the solution, and a row each of their codes and their iterations.

        The solver is looked for in `held` too, and is left there.
        """
        z, figures = np.full_like(d, np.nan), np.zeros((2, d.shape[1]), np.int32)
        figures[0] = _CODES[Status.NON_FINITE]
        is_finite, failure = np.isfinite(d).all(axis=0), None
        if not (is_finite.all() or self.is_derivative):  # a tangent's NaN is only passed on
            failure = "d contains NaN or infinity"
        if not np.isfinite(arrays[0]).all():
            failure = "K contains NaN or infinity"
        elif is_finite.any():
            columns = slice(None) if is_finite.all() else is_finite
            try:
                kept = STORE.get(self.storage, arrays, self.arguments, list(held or ()))
                if held is not None:
                    held.add(kept)
                z[:, columns], figures[:, columns], complaint = self._by(kept, d[:, columns])
            except (np.linalg.LinAlgError, OutOfRangeError) as error:
                figures[0, columns], complaint = _CODES[Status.STAGNATED], str(error)
            failure = failure or complaint
        z[:, figures[0] != CONVERGED] = np.nan
        if failure:
            self._report(failure, may_raise)
        return z, figures

    def _by(self, kept: Kept, d: Array) -> tuple[Array, Array, str | None]:
        solver = kept.transposed if self.is_transposed else kept.solver
        options = self.arguments.for_derivatives if self.is_derivative else self.arguments.options
        loads = d
        if self.is_transposed and (Q := kept.null_basis) is not None:
            # A solve ends by projecting out the null space, so its transpose begins with that.
            loads = d - Q.conj() @ (Q.T @ d)
        result, warning, *_ = outcome_for(with_options(solver, options), loads)
        ends = [(_CODES[one.status], one.iterations) for one in result.columns or [result]]
        failure = None if result.converged else warning or f"it ended as {result.status.value}"
        with np.errstate(over="ignore"):
            z, figures = result.z.reshape(d.shape).astype(d.dtype, copy=False), np.transpose(ends)
        if (overflows := ~np.isfinite(z).all(axis=0)).any():
            figures[0, overflows] = _CODES[Status.NON_FINITE]
            failure = failure or f"its solution is too large for {d.dtype}"
        return z, figures, failure

    def _report(self, failure: str, may_raise: bool) -> None:
        """The status tells only of the solve itself, so that for a derivative always speaks."""
        subject = "the solve for a derivative" if self.is_derivative else "the solve"
        if may_raise and not self.returns_status:
            raise ConvergenceError(f"{subject} failed: {failure}")
        if self.is_derivative or not self.returns_status:
            warn_caller(f"{subject} failed, and gives NaN: {failure}", ConvergenceWarning)
