"""One system, solved in several precisions."""

import csv
import io
import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends import Backend
from .._data.numbers import scientific
from .._data.precision import NAMED_BITS, parse_bits
from .._extras import require
from .._methods.method import AnyMethod, F, Method
from .._operators.block_operator import BlockOperator, check_operator, setup_of
from .._operators.demand import Demand, on_backend
from .._operators.setup import Setup
from .._operators.system import Iterate, System
from .._scaling import Gauge
from .._solver.algorithms import GPMR, Maker
from .._solver.columns import Column
from .._solver.job import Job
from .._solver.options import Options
from .._solver.result import Result
from .._solver.state import State
from .._types import Real
from .figures import Marks, draw
from .table import format_table

_DIGITS_ASKED = 0.75  # the share of each precision that the default tolerance asks for
_PLOTTED = {
    "backward_error": "backward error",
    "forward_error_x": "forward error of x",
    "forward_error_y": "forward error of y",
}
_NORMS = ("residual", "forward_error", "orthogonality_loss", *_PLOTTED)


@dataclass(frozen=True, repr=False, eq=False)
class PrecisionStudy:
    """What `precision_study` found. Printing it gives a table."""

    rows: list[dict[str, Any]]
    """For each precision: ``precision``, ``bits``, ``converged``, ``iterations``, the relative
    true ``residual``, the relative ``forward_error``, ``orthogonality_loss`` (the largest entry
    of ``V^H V - I`` or ``U^H U - I``), ``seconds``, the ``backward_error`` as `Result` defines
    it, and ``forward_error_x`` and ``forward_error_y``, each relative to its own field."""
    results: list[Result]
    """The result in each precision."""
    reference: Result
    """The solution in a higher precision, against which errors were measured."""

    def _text_rows(self) -> list[dict[str, Any]]:
        return [
            row
            | {name: scientific(row[name]) for name in _NORMS if name in row}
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
        """Draw the residual histories together, and return the Matplotlib axes.

        At the end of each are its backward error and the forward errors of its two fields.
        """
        ax = ax or require("matplotlib.pyplot", "plot").subplots()[1]
        draw(ax, curves(self), marks(self))
        return ax


def curves(study: PrecisionStudy) -> dict[str, Result]:
    """The results, by the labels of a plot."""
    names = (result.precision for result in study.results)
    labels = [name if isinstance(name, str) else f"{name} bits" for name in names]
    return dict(zip(labels, study.results, strict=True))


def marks(study: PrecisionStudy) -> Marks:
    """A study that was stored by the first release has none."""
    rows = {row["precision"]: row for row in study.rows}.values()  # as many as there are curves
    return [{label: row[name] for name, label in _PLOTTED.items() if name in row} for row in rows]


class _Inspector:
    """Measures the orthogonality of the bases that each cycle really built."""

    def __init__(self) -> None:
        self.loss: Real = 0
        self.overhead = 0.0
        self._latest: AnyMethod | None = None
        self.algorithm = replace(
            GPMR,
            on_standard_form=self._watched(GPMR.on_standard_form),
            on_split_form=self._watched(GPMR.on_split_form),
        )

    def _watched(self, make: Maker[F] | None) -> Maker[F]:
        def watched(backend: Backend, sizes: tuple[int, int]) -> Method[F]:
            assert make is not None
            self._latest = method = make(backend, sizes)
            return method

        return watched

    def inspect(self, _: State | None = None) -> None:
        if (method := self._latest) is None:
            return
        started, backend = time.perf_counter(), method.backend
        with backend.context():
            for basis in method.bases:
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
    check_operator(op)
    gmpy2 = require("gmpy2", "multiprecision")

    def power_of_eps(bits: int, share: float) -> Any:
        with gmpy2.context():
            return gmpy2.exp2(round((1 - bits) * share))

    setup, results = setup_of(op), []
    rows: list[dict[str, Any]] = []
    limits = Options(atol=atol, maxiter=maxiter, restart=restart)
    for precision, bits in zip(chosen, all_bits, strict=True):
        tolerance = power_of_eps(bits, _DIGITS_ASKED) if rtol is None else rtol
        inspector = _Inspector()
        options = replace(limits, precision=precision, rtol=tolerance, on_restart=inspector.inspect)
        results.append(result := Job(setup, inspector.algorithm, options).solve(b, c).result)
        seconds = result.timings.solve - inspector.overhead
        inspector.inspect()
        rows.append({"orthogonality_loss": inspector.loss, "seconds": seconds})

    finest = max(2 * max(all_bits), NAMED_BITS["quad"])
    exact = Options(precision=finest, inner_precision=53, rtol=power_of_eps(finest, 0.85))
    reference = Job(setup, GPMR, exact).solve(b, c).reported()
    for i, (bits, result) in enumerate(zip(all_bits, results, strict=True)):
        errors = _errors(setup, b, c, result, reference, finest)
        rows[i] = {
            "precision": result.precision,
            "bits": bits,
            "converged": result.converged,
            "iterations": result.iterations,
            "residual": errors.pop("residual"),
            "forward_error": errors.pop("forward_error"),
            **rows[i],
            **errors,
        }
    return PrecisionStudy(rows, results, reference)


def _errors(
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
        }

    return on_backend(setup, column.inputs, Demand(bits=bits), measure)
