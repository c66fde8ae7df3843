"""What a precision study measures: errors, the orthogonality of the bases, and the condition."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backends import Backend
from .._data.arrays import as_doubles
from .._data.functions import NoAdjointError
from .._operators.block_operator import BlockOperator
from .._operators.demand import Demand, on_backend
from .._operators.setup import Setup
from .._operators.system import Iterate, System
from .._scaling import Gauge
from .._solver.columns import Column
from .._solver.result import Result
from .._solver.solver import Solver, job_of
from .._types import Real

_POWER_STEPS = 3  # each with the matrix and its adjoint; they come within about a factor of two


class Orthogonality:
    """Of the bases that each cycle really built."""

    def __init__(self) -> None:
        self.loss: Real | None = None
        """None for a method that keeps no basis."""
        self.seconds = 0.0

    def measure(self, method: Any) -> None:
        started = time.perf_counter()
        for basis in getattr(method, "bases", ()):
            for j in range(basis.size):
                products = basis.backend.dots([(basis[i], basis[j]) for i in range(j + 1)])
                self.loss = max(self.loss or 0, abs(products.pop() - 1), *map(abs, products))
        self.seconds += time.perf_counter() - started


def condition_of(op: BlockOperator, solver_for: Callable[[BlockOperator], Solver]) -> float | None:
    """A lower estimate in the 2-norm. None if it seems singular, or lacks a product or adjoint."""
    m, start = op.block_sizes[0], np.random.default_rng(0).standard_normal(op.shape[0])

    def solved(solver: Solver, d: Any) -> Any:
        result = job_of(solver).solve(d[:m], d[m:]).result
        return result.z if result.converged else math.nan * d

    def norm(apply: Any, pair: Any) -> float:
        x, size = start, float(np.linalg.norm(start))
        for one in _POWER_STEPS * pair:
            x = as_doubles(np.asarray(apply(one, x / size)))
            if not 0 < (size := float(np.linalg.norm(x))) < math.inf:
                return math.nan
        return size

    try:
        pair = op, op.H
        estimate = norm(BlockOperator.__matmul__, pair) * norm(solved, (*map(solver_for, pair),))
    except (NoAdjointError, TypeError):
        return None
    return estimate if math.isfinite(estimate) else None


def errors_of(
    setup: Setup, b: Any, c: Any, result: Result, reference: Result, bits: int
) -> dict[str, Real]:
    """By their names in the table."""
    column = Column.checked(setup.sizes, b, c, result.x, result.y)

    def measure(backend: Backend) -> dict[str, Real]:
        system, (rhs, solution) = System(setup, backend), column.loaded(backend)
        assert solution is not None
        residual, backward_error = result.residual_norm, result.backward_error
        if not any(system.recoveries):  # without the block, only the solve's own figures are known
            defect = system.defect(iterate := Iterate(solution, solution), rhs)
            gauge = Gauge(system, rhs, list(map(backend.norm, rhs)))
            gauge.probe_couplings()
            residual = system.norm(defect)
            backward_error = gauge.read(iterate, defect).backward_error if residual else 0
        exact = [backend.load(np.asarray(half), "the reference") for half in reference]
        sizes = list(map(backend.norm, exact))
        for half, computed in zip(exact, solution, strict=True):
            backend.add(half, -1, computed)
        whole, errors = backend.hypot(*sizes) or 1, list(map(backend.norm, exact))
        return {
            "residual": residual / (system.norm(rhs) or 1),
            "forward_error": backend.hypot(*errors) / whole,
            "backward_error": backward_error,
            "forward_error_x": errors[0] / (sizes[0] or whole),
            "forward_error_y": errors[1] / (sizes[1] or whole),
            "tolerance": result.tolerance / (system.norm(rhs) or 1),
        }

    return on_backend(setup, column.inputs, Demand(bits=bits), measure)
