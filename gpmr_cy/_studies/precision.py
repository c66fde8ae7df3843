"""One system, solved in several precisions."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from .._data.arrays import all_zero
from .._data.matrices import Matrix
from .._data.numbers import scientific
from .._data.precision import NAMED_BITS, parse_bits
from .._extras import require
from .._factors import SingularBlockError
from .._operators.block_operator import BlockOperator, check_operator, setup_of
from .._solver.result import Result
from .._solver.solver import Solver, job_of
from .._strategy import GPMRSolver
from .measures import Orthogonality, condition_of, errors_of
from .precision_plot import draw_errors, draw_histories
from .table import format_table

_DIGITS_ASKED = 0.75  # the share of each precision that the default tolerance asks for
_DIGITS_OF_REFERENCE = 0.85
_ROUGHLY = 1e-6  # the tolerance of the solves that estimate the condition number
_FIELDS = "backward_error", "forward_error_x", "forward_error_y"
_NORMS = "residual", "forward_error", "orthogonality_loss", *_FIELDS, "tolerance"
_NUMBERS = *_NORMS, "seconds"
_SHOWN_FIRST = "solver", "precision", "inner_precision", "method", "bits", "tolerance"


@dataclass(frozen=True, repr=False, eq=False)
class PrecisionStudy:
    """What `precision_study` found. Printing it gives a table, and its remarks."""

    rows: list[dict[str, Any]]
    """For each solver, and within that for each precision: ``precision``, ``bits``, ``converged``,
    ``iterations``, the relative true ``residual``, the relative ``forward_error``,
    ``orthogonality_loss`` (the largest entry of ``V^H V - I`` or ``U^H U - I``, or None without a
    basis), ``seconds``, the ``backward_error`` as `Result` defines it, ``forward_error_x`` and
    ``forward_error_y``, each relative to its own field, the relative ``tolerance``, the ``solver``
    that was asked for, the ``method`` that ran, and the ``inner_precision`` or None."""
    results: list[Result]
    """The result for each row."""
    reference: Result
    """The solution in a higher precision, against which errors were measured."""
    # A study that an earlier version pickled has these defaults.
    condition: float | None = None
    """A lower estimate of the condition number in the 2-norm. None if the operator has no adjoint
    or no product, or seems singular."""
    remarks: tuple[str, ...] = ()
    """Where the table does not measure the method that was asked for, and why."""

    def _text_rows(self) -> list[dict[str, Any]]:
        return [
            row
            | {name: scientific(row[name]) for name in _NORMS if row.get(name) is not None}
            | {"seconds": f"{row['seconds']:.3g}"}
            for row in self.rows
        ]

    def __repr__(self) -> str:
        rows = self._text_rows()
        names = [name for name in dict.fromkeys([*_SHOWN_FIRST, *rows[0]]) if name in rows[0]]
        if not any(row.get("inner_precision") for row in rows):
            names = [name for name in names if name != "inner_precision"]
        if all(row.get("method") == row.get("solver") for row in rows):
            names = [name for name in names if name != "method"]
        cells = [["-" if row[name] is None else row[name] for name in names] for row in rows]
        table = format_table([name.replace("_", " ") for name in names], cells)
        return "\n".join([table, *self.remarks])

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
                f'"{name}": {value if value and name in _NUMBERS else json.dumps(value)}'
                for name, value in row.items()
            )
            for row in self._text_rows()
        )
        return "[" + ",\n ".join(f"{{{fields}}}" for fields in objects) + "]\n"

    def plot(self, ax: Any = None) -> Any:
        """Draw the residual histories, and beside them the errors against the unit roundoff.

        `ax` is a pair of Matplotlib axes, or a single one for the histories alone. It returns the
        axes of the histories, whose ``figure`` has both.
        """
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(1, 2, figsize=(11, 4.5), layout="constrained")[1]
        histories, errors = ax if isinstance(ax, Iterable) else (ax, None)
        draw_histories(histories, self.rows, self.results)
        if errors is not None:
            draw_errors(errors, self.rows, self.results, self.condition)
        return histories


def precision_study(
    op: BlockOperator,
    b: Any,
    c: Any,
    precisions: Iterable[str | int] = tuple(NAMED_BITS),
    *,
    solver: Any = GPMRSolver,
    rtol: Any = None,
    atol: Any = 0,
    maxiter: int | None = None,
    restart: int | None = None,
    inner_precision: str | int | None = None,
    **options: Any,
) -> PrecisionStudy:
    """Solve one system in each of `precisions`, and measure the errors.

    Residuals and errors are evaluated with twice the bits of the highest, against a solution in
    that precision. It needs the extra ``multiprecision``.

    Parameters
    ----------
    solver : class, or a list or dict of them
        Such as `TriMRSolver`. Several are compared in one table, under the keys of a dict. One
        with options of its own is a ``functools.partial``. `GPMRSolver` keeps the blocks as given,
        unless you pass `adapt`, or one of them is singular.
    rtol : number, optional
        One tolerance for all. By default each precision has its own, ``eps ** 0.75``. With zero,
        each goes on to the accuracy that it can attain.
    inner_precision : str or int, optional
        For each of the precisions that is higher.
    atol, maxiter, restart, **options
        Those of the solvers, such as `scale`.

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
    if "precision" in options:
        raise TypeError("a study takes a list of precisions, not the option 'precision'")
    inner_bits = None if inner_precision is None else parse_bits(inner_precision, "inner_precision")
    check_operator(op)

    options |= {"atol": atol or None, "maxiter": maxiter, "restart": restart}
    options = {name: value for name, value in options.items() if value is not None}
    attempts = []
    for label, make in _labelled(solver).items():
        for precision, bits in zip(chosen, all_bits, strict=True):
            own = {"precision": precision, **options}
            own["rtol"] = _power_of_eps(bits, _DIGITS_ASKED) if rtol is None else rtol
            if inner_bits and inner_bits < bits:
                own["inner_precision"] = inner_precision
            attempts.append(_tried(label, bits, partial(make, op, **own), b, c))

    finest = max(2 * max(all_bits), NAMED_BITS["quad"])
    exact = partial(GPMRSolver, inner_precision=53, adapt=any(one.adapts for one in attempts))
    tolerance = _power_of_eps(finest, _DIGITS_OF_REFERENCE)
    reference = exact(op, precision=finest, rtol=tolerance).solve(b, c)
    rows = [
        one.row(errors_of(setup_of(op), b, c, one.result, reference, finest)) for one in attempts
    ]
    condition = condition_of(op, partial(exact, precision="quad", rtol=_ROUGHLY))
    remarks = dict.fromkeys(filter(None, (one.remark(op) for one in attempts)))
    return PrecisionStudy(rows, [one.result for one in attempts], reference, condition, (*remarks,))


def _power_of_eps(bits: int, share: float) -> Any:
    with (gmpy2 := require("gmpy2", "multiprecision")).context():
        return gmpy2.exp2(round((1 - bits) * share))


def _kind(make: Any) -> Any:
    return make.func if isinstance(make, partial) else make


def _labelled(solver: Any) -> dict[str, Callable[..., Solver]]:
    is_named = isinstance(solver, Mapping)
    makers = list(
        solver.values() if is_named else solver if isinstance(solver, list | tuple) else [solver]
    )
    kinds = list(map(_kind, makers))
    if not (kinds and all(isinstance(own, type) and issubclass(own, Solver) for own in kinds)):
        raise TypeError(
            f"solver must be a class such as GPMRSolver, or a list or dict of them, not {solver!r}"
        )
    names = (own.__name__.removesuffix("Solver").replace("Block", "Block-") for own in kinds)
    labelled = dict(zip(map(str, solver) if is_named else names, makers, strict=True))
    if len(labelled) < len(makers):
        raise ValueError("two of the solvers have one name; give a dict, with a label for each")
    return labelled


class _Attempt(NamedTuple):
    """One solver in one precision."""

    label: str
    bits: int
    asked: str
    """The name of its own method."""
    result: Result
    orthogonality: Orthogonality
    adapts: bool
    has_singular_block: bool = False

    def row(self, errors: dict[str, Any]) -> dict[str, Any]:
        """The columns of each release come before those of the next."""
        result = self.result
        return {
            "precision": result.precision,
            "bits": self.bits,
            "converged": result.converged,
            "iterations": result.iterations,
            "residual": errors["residual"],
            "forward_error": errors["forward_error"],
            "orthogonality_loss": self.orthogonality.loss,
            "seconds": max(result.timings.solve - self.orthogonality.seconds, 0),
            **{name: errors[name] for name in (*_FIELDS, "tolerance")},
            "solver": self.label,
            "method": "direct" if result.direct else result.method,
            "inner_precision": result.inner_precision,
        }

    def remark(self, op: BlockOperator) -> str | None:
        result = self.result
        if result.direct:
            instead = "the factors of the whole matrix"
        elif not is_coupled(op):
            instead = "the solves with two blocks that nothing couples"
        elif result.method != self.asked or self.has_singular_block:
            instead = f"{result.method} with {result.strategy.split(', ')[0]}"
        else:
            return None
        reason = "A block is singular, so this" if self.has_singular_block else "This"
        return f"{reason} does not measure {self.asked} on the given blocks, but {instead}."


def is_coupled(op: BlockOperator) -> bool:
    """Whether `A` or `B` has an entry, or may have one."""
    couplings = setup_of(op).couplings
    return any(
        not isinstance(X, Matrix) or not all_zero(X.values) for X in (couplings.A, couplings.B)
    )


def _tried(label: str, bits: int, make: "partial[Solver]", b: Any, c: Any) -> _Attempt:
    def run(adapts: bool, **own: Any) -> _Attempt:
        job, orthogonality = job_of(make(**own)), Orthogonality()
        job.algorithm = replace(job.algorithm, after_cycle=orthogonality.measure)
        return _Attempt(
            label, bits, job.algorithm.name, job.solve(b, c).result, orthogonality, adapts
        )

    if not issubclass(make.func, GPMRSolver) or "adapt" in make.keywords:  # type: ignore[arg-type]
        return run(bool(make.keywords.get("adapt")))
    try:
        return run(False, adapt=False)
    except SingularBlockError:
        return run(True)._replace(has_singular_block=True)
