"""One system, solved in several precisions."""

import csv
import io
import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends import Backend
from .._data.numbers import scientific
from .._data.precision import NAMED_BITS, parse_bits
from .._extras import require
from .._methods.method import Method
from .._operators.block_operator import BlockOperator
from .._operators.system import Iterate
from .._operators.workspace import Workspace, open_workspace
from .._solver.monitor import State
from .._solver.result import Result
from .._solver.solver import reported
from .._solver.solvers import GPMRSolver
from .._types import Scalar
from .table import format_table

_DIGITS_ASKED = 0.75  # the share of each precision that the default tolerance asks for
_NORMS = ("residual", "forward_error", "orthogonality_loss")


@dataclass(frozen=True, repr=False, eq=False)
class PrecisionStudy:
    """What `precision_study` found. Printing it gives a table."""

    rows: list[dict[str, Any]]
    """For each precision: ``precision``, ``bits``, ``converged``, ``iterations``, the relative
    true ``residual``, the relative ``forward_error``, ``orthogonality_loss`` (the largest entry
    of ``V^H V - I`` or ``U^H U - I``) and ``seconds``."""
    results: list[Result]
    """The result in each precision."""
    reference: Result
    """The solution in a higher precision, against which errors were measured."""

    def _text_rows(self) -> list[dict[str, Any]]:
        return [
            row
            | {name: scientific(row[name]) for name in _NORMS}
            | {"seconds": f"{row['seconds']:.3g}"}
            for row in self.rows
        ]

    def __repr__(self) -> str:
        header = [name.replace("_", " ") for name in self.rows[0]]
        return format_table(header, [list(row.values()) for row in self._text_rows()])

    def to_csv(self) -> str:
        """The table as CSV text."""
        writer = csv.DictWriter(text := io.StringIO(), list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self._text_rows())
        return text.getvalue()

    def to_json(self) -> str:
        """The table as JSON text: a list of objects, whose numbers may be beyond doubles."""
        objects = (
            ", ".join(
                f'"{name}": {value if name in (*_NORMS, "seconds") else json.dumps(value)}'
                for name, value in row.items()
            )
            for row in self._text_rows()
        )
        return "[" + ",\n ".join(f"{{{fields}}}" for fields in objects) + "]\n"

    def plot(self, ax: Any = None) -> Any:
        """Draw the residual histories together, and return the Matplotlib axes."""
        from .figures import draw

        ax = ax or require("matplotlib.pyplot", "plot").subplots()[1]
        draw(ax, self._curves())
        return ax

    def _curves(self) -> dict[str, Result]:
        names = (result.precision for result in self.results)
        labels = [name if isinstance(name, str) else f"{name} bits" for name in names]
        return dict(zip(labels, self.results, strict=True))


class _InspectedSolver(GPMRSolver):
    """Measures the orthogonality of the bases that each cycle really built."""

    def __init__(self, op: BlockOperator, **options: Any):
        super().__init__(op, on_restart=self.inspect, **options)
        self.loss: Scalar = 0
        self.overhead = 0.0
        self._latest: Any = None

    def _new_method(self, backend: Backend, form: Any) -> Method:
        method = self._latest = super()._new_method(backend, form)
        return method

    def inspect(self, _: State | None = None) -> None:
        if (method := self._latest) is None:
            return
        started, backend = time.perf_counter(), method.backend
        with backend.context():
            for basis in getattr(method, "process", method).bases:
                for j in range(basis.size):
                    products = backend.dots([(basis[i], basis[j]) for i in range(j + 1)])
                    self.loss = max(self.loss, abs(products.pop() - 1), *map(abs, products))
        self.overhead += time.perf_counter() - started


def precision_study(
    op: BlockOperator,
    b: Any,
    c: Any,
    precisions: Iterable[str | int] = tuple(NAMED_BITS),
    *,
    rtol: Any = None,
    atol: Any = 0,
    maxiter: int | None = None,
    restart: int | None = None,
) -> PrecisionStudy:
    """Solve one system with GPMR in each of `precisions`, and measure the errors.

    By default each precision is asked for ``rtol = eps ** 0.75``. Residuals and errors are
    evaluated with twice the bits of the highest, against a solution in that precision. It needs
    the extra ``multiprecision``.

    Examples
    --------
    >>> from gpmr_cy import gallery, precision_study
    >>> problem = gallery.red_black(6)
    >>> study = precision_study(problem.operator, problem.b, problem.c, ["double", "quad"])
    >>> [row["forward_error"] < 1e-20 for row in study.rows]
    [False, True]
    """
    chosen = [precisions] if isinstance(precisions, str | int) else list(precisions)
    if not (all_bits := [parse_bits(precision, "precisions") for precision in chosen]):
        raise ValueError("precisions must not be empty")
    gmpy2 = require("gmpy2", "multiprecision")

    def power_of_eps(bits: int, share: float) -> Any:
        with gmpy2.context():
            return gmpy2.exp2(round((1 - bits) * share))

    results, rows = [], []
    for bits in all_bits:
        tolerance = power_of_eps(bits, _DIGITS_ASKED) if rtol is None else rtol
        solver = _InspectedSolver(
            op, precision=bits, rtol=tolerance, atol=atol, maxiter=maxiter, restart=restart
        )
        results.append(result := solver._solve(b, c)[0])
        seconds = result.timings.solve - solver.overhead
        solver.inspect()
        rows.append({"orthogonality_loss": solver.loss, "seconds": seconds})

    finest = max(2 * max(all_bits), NAMED_BITS["quad"])
    exact = GPMRSolver(op, precision=finest, inner_precision=53, rtol=power_of_eps(finest, 0.85))
    (reference,) = reported([exact._solve(b, c)])
    for i, (bits, result) in enumerate(zip(all_bits, results, strict=True)):
        residual, error = _errors(op, b, c, result, reference, finest)
        rows[i] = {
            "precision": result.precision,
            "bits": bits,
            "converged": result.converged,
            "iterations": result.iterations,
            "residual": residual,
            "forward_error": error,
        } | rows[i]
    return PrecisionStudy(rows, results, reference)


def _errors(
    op: BlockOperator, b: Any, c: Any, result: Result, reference: Result, bits: int
) -> tuple[Scalar, Scalar]:
    def measure(workspace: Workspace) -> tuple[Scalar, Scalar]:
        backend, given = workspace.backend, workspace.vectors
        system, rhs = op._bind(backend, on_interface=False), (given["b"], given["c"])
        solution = given["x0"], given["y0"]
        if any(block.is_implicit for block in system.blocks):  # only the solve's own is known
            residual = result.residual_norm
        else:
            residual = system.norm(system.defect(Iterate(solution, solution), rhs))
        exact = [backend.load(np.asarray(half), "the reference") for half in reference]
        size = system.norm(exact)
        for half, computed in zip(exact, solution, strict=True):
            backend.add(half, -1, computed)
        return residual / (system.norm(rhs) or 1), system.norm(exact) / (size or 1)

    return open_workspace(
        op, measure, {"b": b, "c": c, "x0": result.x, "y0": result.y}, {"bits": bits}
    )
