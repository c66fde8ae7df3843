"""The KKT systems of an interior-point method, as a sequence that any solver can be given."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from gpmr_cy import MatrixSolver

_REGULARISATION = 1e-8  # of both blocks, since the constraints may be dependent
_GAP, _MOST_STEPS, _TO_THE_BOUNDARY = 1e-8, 60, 0.995


class Step(NamedTuple):
    K: Any
    loads: list[Any]
    """Those of the predictor and of the corrector."""


def _longest(values: Any, change: Any) -> float:
    return float(min(1, (-values[change < 0] / change[change < 0]).min(initial=np.inf)))


def mehrotra_steps(A: Any) -> list[Step]:
    """Of `min c x` with `A x = b` and `x >= 0`, for a random `b` and `c` that have a solution.

    SuperLU takes the steps, on the normal equations, so that they owe nothing to either contestant.
    """
    (m, n), rng = A.shape, np.random.default_rng(0)
    b, c = A @ rng.random(n), A.T @ rng.standard_normal(m) + rng.random(n)
    x, s, y, steps = np.ones(n), np.ones(n), np.zeros(m), list[Step]()
    nudge = _REGULARISATION * scipy.sparse.eye_array(m)
    while x @ s > _GAP * (1 + abs(c @ x)) and len(steps) < _MOST_STEPS:
        diagonal = s / x + _REGULARISATION
        K = scipy.sparse.block_array([[scipy.sparse.diags_array(diagonal), A.T], [A, -nudge]])
        steps.append(Step(scipy.sparse.csr_array(K), []))
        normal = splu(scipy.sparse.csc_array((A / diagonal) @ A.T + nudge))
        target = np.zeros(n)
        for _ in range(2):
            top, bottom = A.T @ y - c + target / x, b - A @ x
            steps[-1].loads.append(np.r_[top, bottom])
            dy = normal.solve(bottom - A @ (top / diagonal))
            dx = (top + A.T @ dy) / diagonal
            ds = (target - s * dx) / x - s
            primal, dual = _longest(x, dx), _longest(s, ds)
            shrinkage = (x + primal * dx) @ (s + dual * ds) / (x @ s)
            target = shrinkage**3 * (x @ s) / n - dx * ds
        x = x + _TO_THE_BOUNDARY * primal * dx
        y, s = y + _TO_THE_BOUNDARY * dual * dy, s + _TO_THE_BOUNDARY * dual * ds
    return steps


def transport(sources: int) -> Any:
    """The constraints of shipping from so many sources to as many sinks, along ten routes each."""
    starts = np.repeat(np.arange(sources), 10)
    ends = (starts + np.random.default_rng(0).integers(0, 50, len(starts))) % sources
    places = np.r_[starts, sources + ends], np.tile(np.arange(len(starts)), 2)
    return scipy.sparse.csr_array((np.ones(2 * len(starts)), places))


def solutions(steps: list[Step], rtol: float, fields: Any = None) -> list[Any]:
    """By one `MatrixSolver`, whose matrix is replaced at each step."""
    solver, found = None, []
    for K, loads in steps:
        solver = solver.replace(K) if solver else MatrixSolver(K, fields, rtol=rtol)
        found += [solver @ d for d in loads]
    return found
