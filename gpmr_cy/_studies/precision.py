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
from .._solver.algorithms import GPMR, Maker
from .._solver.columns import Column
from .._solver.job import Job
from .._solver.options import Options
from .._solver.result import Result
from .._solver.state import State
from .._types import Real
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
        draw(ax, curves(self))
        return ax


def curves(study: PrecisionStudy) -> dict[str, Result]:
    """The results, by the labels of a plot."""
    names = (result.precision for result in study.results)
    labels = [name if isinstance(name, str) else f"{name} bits" for name in names]
    return dict(zip(labels, study.results, strict=True))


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
    for bits in all_bits:
        tolerance = power_of_eps(bits, _DIGITS_ASKED) if rtol is None else rtol
        inspector = _Inspector()
        options = replace(limits, precision=bits, rtol=tolerance, on_restart=inspector.inspect)
        results.append(result := Job(setup, inspector.algorithm, options).solve(b, c).result)
        seconds = result.timings.solve - inspector.overhead
        inspector.inspect()
        rows.append({"orthogonality_loss": inspector.loss, "seconds": seconds})

    finest = max(2 * max(all_bits), NAMED_BITS["quad"])
    exact = Options(precision=finest, inner_precision=53, rtol=power_of_eps(finest, 0.85))
    reference = Job(setup, GPMR, exact).solve(b, c).reported()
    for i, (bits, result) in enumerate(zip(all_bits, results, strict=True)):
        residual, error = _errors(setup, b, c, result, reference, finest)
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
    setup: Setup, b: Any, c: Any, result: Result, reference: Result, bits: int
) -> tuple[Real, Real]:
    column = Column.checked(setup.sizes, b, c, result.x, result.y)

    def measure(backend: Backend) -> tuple[Real, Real]:
        system, (rhs, solution) = System(setup, backend), column.loaded(backend)
        assert solution is not None
        if any(system.recoveries):  # without the block, only the solve's own residual is known
            residual = result.residual_norm
        else:
            residual = system.norm(system.defect(Iterate(solution, solution), rhs))
        exact = [backend.load(np.asarray(half), "the reference") for half in reference]
        size = system.norm(exact)
        for half, computed in zip(exact, solution, strict=True):
            backend.add(half, -1, computed)
        return residual / (system.norm(rhs) or 1), system.norm(exact) / (size or 1)

    return on_backend(setup, column.inputs, Demand(bits=bits), measure)
