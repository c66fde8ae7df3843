"""Small solves on each available backend, against the CPU."""

import importlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import gallery
from .._backends.registry import available_backends, registered_backends
from .._data.arrays import as_doubles
from .._operators.block_operator import BlockOperator
from .._solver.result import Result
from .._strategy import GPMRSolver
from .._types import Array
from .table import format_table

_ALLOWED = 1e3  # times the tolerance: the error that the conditioning of these systems explains


class _Case(NamedTuple):
    make: Callable[[], gallery.Problem]
    options: dict[str, Any]
    solves: dict[str, str] | None = None
    unit: float = 1
    """Of the second field's rows."""


_DOUBLE = {"rtol": 1e-10}
_CASES = {
    "products": _Case(partial(gallery.red_black, 12), _DOUBLE),
    "single precision": _Case(partial(gallery.red_black, 12), {"rtol": 1e-5, "precision": 24}),
    "factors": _Case(partial(gallery.partitioned, 12), _DOUBLE | {"interface": False}),
    "interface": _Case(partial(gallery.partitioned, 12), _DOUBLE | {"interface": True}),
    "complex": _Case(partial(gallery.helmholtz, 12, 5), _DOUBLE),
    "other units": _Case(partial(gallery.thermoelastic, 6), _DOUBLE, unit=1e-9),
    "multigrid": _Case(partial(gallery.biot, 16), _DOUBLE, {"M_solve": "amg", "N_solve": "schur"}),
}


@dataclass(frozen=True)
class Check:
    backend: str
    case: str
    result: Result | None = None
    error: float = np.nan
    """The larger of the two fields' relative errors."""
    failure: str | None = None


def checks() -> Iterator[Check]:
    """The CPU is compared with the known solution, and every other backend with the CPU."""
    backends = sorted(available_backends(), key=lambda name: name != "cpu")
    for name, case in _CASES.items():
        problem = case.make()
        expected = problem.x, problem.y
        for backend in backends:
            is_spread = registered_backends()[backend].distributes
            if is_spread and (case.solves or case.options.get("interface")):
                continue
            check = _checked(backend, name, partial(_solve, case, problem, backend), expected)
            if backend == "cpu" and check.result:
                expected = check.result.x, check.result.y
            yield check


def _solve(case: _Case, problem: gallery.Problem, backend: str) -> Result:
    op, unit, comm = problem.operator, case.unit, None
    if registered_backends()[backend].distributes:
        comm = importlib.import_module("mpi4py.MPI").COMM_SELF
    blocks = {name: X for name in "MN" if (X := getattr(op, name)) is not None}
    given: dict[str, Any] = blocks | (case.solves or {})
    own = BlockOperator(op.A, unit * op.B, mu=unit * op.mu, comm=comm, **given)
    solver = GPMRSolver(own, backend=backend, adapt=False, maxiter=200, **case.options)
    return solver.solve(problem.b, unit * problem.c)


def _checked(
    backend: str, case: str, solve: Callable[[], Result], expected: tuple[Array, Array]
) -> Check:
    try:
        with warnings.catch_warnings(action="ignore"):
            result = solve()
    except Exception as error:  # whatever it is, the other checks may still tell something
        return Check(backend, case, failure=f"{type(error).__name__}: {error}")
    pairs = zip(map(as_doubles, result), expected, strict=True)
    worst = float(np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]))
    is_right = worst <= _ALLOWED * _CASES[case].options["rtol"]
    failure = (None if is_right else "a wrong answer") if result.converged else result.status.value
    return Check(backend, case, result, worst, failure)


def check_table(found: list[Check]) -> str:
    rows = []
    for check in sorted(found, key=lambda check: (check.backend != "cpu", check.backend)):
        figures = ["-"] * 3
        if result := check.result:
            figures = [str(result.iterations), f"{check.error:.1e}", f"{result.timings.total:.3f}"]
        rows.append(
            [f"{check.backend}: {check.case}", *figures, "FAILED" if check.failure else "ok"]
        )
    failures = [f"{c.backend}: {c.case}: {c.failure}" for c in found if c.failure]
    header = "check", "iterations", "error", "seconds", "verdict"
    return "\n".join([format_table(header, rows), *failures])
