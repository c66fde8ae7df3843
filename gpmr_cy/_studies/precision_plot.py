"""The two panels of a precision study. Both plot exponents, which may be beyond doubles."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.numbers import log10
from .._extras import require
from .._solver.plot import exponents_of, label_with_powers
from .._solver.result import Result, Status

Row = Mapping[str, Any]

_STYLES = "-", "--", ":", "-."
_FAILED = {"marker": "x", "color": "black", "s": 70, "linewidths": 1.5, "zorder": 5}
_MARKS: dict[str, dict[str, Any]] = {  # each shows through the others
    "forward_error": {"marker": "o", "markersize": 4.5, "linestyle": ""},
    "backward_error": {"marker": "s", "markersize": 8, "linestyle": "", "fillstyle": "none"},
    "tolerance": {"marker": "_", "markersize": 10, "linestyle": ""},
}
_UNEVEN = 20  # between the longest history and the shortest, from which iterations go by their root
_APART = 11  # points, between the solvers in one precision


def _name(row: Row) -> str:
    return row["precision"] if isinstance(row["precision"], str) else f"{row['precision']} bits"


def _numbered(rows: Sequence[Row], key: Any) -> dict[str, int]:
    return {name: i for i, name in enumerate(dict.fromkeys(map(key, rows)))}


def _solver(row: Row) -> str:
    """A study of an earlier release has only GPMR."""
    return str(row.get("solver", "GPMR"))


def draw_histories(ax: Any, rows: Sequence[Row], results: Sequence[Result]) -> None:
    """A colour for each precision, and a style for each solver."""
    colours, solvers = _numbered(rows, _name), _numbered(rows, _solver)
    styles = dict(zip(solvers, itertools.cycle(_STYLES)))
    for row, result in zip(rows, results, strict=True):
        *curve, end = np.array(exponents_of(result)) - exponents_of(result)[0]
        colour, is_first = f"C{colours[_name(row)]}", not solvers[_solver(row)]
        style = {"linestyle": styles[_solver(row)], "zorder": 2 + 1 / row["bits"]}  # short on top
        ax.plot(curve, color=colour, label=_name(row) * is_first, **style)
        ax.scatter([len(curve) - 1], [end], color=colour, zorder=3)
        if _has_failed(result):
            ax.scatter([len(curve) - 1], [end], **_FAILED)
    for name in solvers if len(solvers) > 1 else ():
        ax.plot([], color="grey", linestyle=styles[name], label=name)
    counts = [result.iterations for result in results]
    if (most := max(counts)) > _UNEVEN * max(min(counts), 1):
        ax.set_xscale("function", functions=(_root, lambda x: x * abs(x)))
        ticks = (0, *(step * 10**power for power in range(9) for step in (1, 2, 5)))
        ax.set_xticks([tick for tick in ticks if not tick or most / 100 < tick <= 1.1 * most])
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="iteration", ylabel="relative residual")
    _finish(ax, results)


def draw_errors(
    ax: Any, rows: Sequence[Row], results: Sequence[Result], condition: float | None
) -> None:
    """Against the unit roundoff, with a colour for each solver."""
    shifted = require("matplotlib.transforms", "plot").offset_copy
    solvers, roundoffs = _numbered(rows, _solver), {_name(row): _roundoff(row) for row in rows}
    span = np.linspace(1.25 * min(roundoffs.values()), 0.8 * max(roundoffs.values()), 200)
    ax.plot(span, span, color="grey", linestyle=":", label="unit roundoff $u$")
    if condition:
        label = rf"$\kappa u$, with $\kappa \approx 10^{{{log10(condition):.1f}}}$"
        ax.plot(span, span + log10(condition), color="grey", linestyle="--", label=label)
    for row, result in zip(rows, results, strict=True):
        number = solvers[_solver(row)]
        aside = shifted(
            ax.transData, ax.figure, _APART * (number - (len(solvers) - 1) / 2), 0, "points"
        )
        _mark(ax, row, _has_failed(result), color=f"C{number}", transform=aside)
    for name, style in _MARKS.items():
        if any(row.get(name) for row in rows):
            ax.plot([], color="grey", label=name.replace("_", " "), **style)
    for name, number in solvers.items() if len(solvers) > 1 else ():
        ax.plot([], color=f"C{number}", linewidth=5, label=name)
    ax.set_xscale("asinh", linear_width=0.1)
    labels = (f"{name}\n$2^{{{round(x / log10(2))}}}$" for name, x in roundoffs.items())
    ax.set_xticks(list(roundoffs.values()), list(labels), fontsize="x-small")
    ax.set_xticks([], minor=True)
    ax.set(xlabel="unit roundoff", ylabel="relative error", xlim=span[[0, -1]])
    _finish(ax, results)


def _mark(ax: Any, row: Row, has_failed: bool, **style: Any) -> None:
    """A bar joins the forward errors of the two fields. No error at all is below the lines.
    Matplotlib leaves shifted marks out of its limits."""
    x = _roundoff(row)
    forward = log10(row["forward_error"]) if row["forward_error"] else x - 1
    if min(fields := [row.get(f"forward_error_{half}", 0) for half in "xy"]) > 0:
        ax.plot([x, x], ends := list(map(log10, fields)), **style)
        ax.update_datalim([(x, y) for y in ends])
    heights = {name: log10(row[name]) for name in _MARKS if row.get(name)}
    if not row["forward_error"]:
        ax.plot([x], [forward], marker="v", **style)
    for name, y in heights.items():
        ax.plot([x], [y], **_MARKS[name], **style)
    ax.update_datalim([(x, y) for y in (forward, *heights.values())])
    if has_failed:
        ax.scatter([x], [forward], transform=style["transform"], **_FAILED)


def _roundoff(row: Row) -> float:
    return float(-row["bits"] * log10(2))


def _has_failed(result: Result) -> bool:
    """With no tolerance, to stagnate is the aim."""
    return not (result.converged or (result.status is Status.STAGNATED and not result.tolerance))


def _root(x: Any) -> Any:
    return np.sign(x) * np.sqrt(abs(x))


def _finish(ax: Any, results: Sequence[Result]) -> None:
    """Each doubling of the digits gets the same room, so that octuple leaves some for half."""
    ax.set_yscale("asinh", linear_width=2)
    ax.autoscale_view()
    low, high = ax.get_ylim()
    ticks = (0, *(sign * 2**power for power in range(22) for sign in (-1, 1)))
    ax.set_yticks(sorted(tick for tick in ticks if low <= tick <= high))
    ax.set_yticks([], minor=True)
    label_with_powers(ax.yaxis)
    if any(map(_has_failed, results)):
        ax.scatter([], [], label="did not converge", **_FAILED)
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
