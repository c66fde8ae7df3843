"""Figures of residual histories, drawn without a display."""

import io
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._data.numbers import log10
from .._extras import require
from .._files import Output
from .._solver.result import Result

Panels = Mapping[str, Mapping[str, Result]]
"""By title, the results to draw together, by label."""

Marks = Sequence[Mapping[str, Any]]
"""For each curve, the relative errors to draw at its last iteration, by label."""

_STYLES = ("-", "--", ":", "-.")  # so that curves that coincide both show
_MARKERS = ("s", "<", ">")


def figure_output(path: str | Path, inputs: list[Any] | None = None) -> Output:
    """Check, before any work, that a figure can be saved there."""
    canvas = require("matplotlib.backend_bases", "plot").FigureCanvasBase
    if _format(str(path)) not in canvas.get_supported_filetypes():
        raise ValueError(f"cannot write {path}: name a figure with .png, .pdf or .svg")
    return Output(path, inputs or ())


def _format(name: str) -> str:
    return Path(name).suffix.lower().lstrip(".")


def draw(ax: Any, curves: Mapping[str, Result], marks: Marks = ()) -> None:
    for (label, result), style in zip(curves.items(), itertools.cycle(_STYLES)):
        result.plot(ax, label=label, linestyle=style, linewidth=2)
    if any(marks):
        _mark(ax, ax.lines[-len(curves) :], marks)


def _mark(ax: Any, lines: Sequence[Any], marks: Marks) -> None:
    for label, marker in zip(marks[0], _MARKERS, strict=False):
        style = {"marker": marker, "facecolors": "none", "zorder": 4}
        ax.scatter([], [], edgecolors="black", label=label, **style)
        for line, errors in zip(lines, marks, strict=True):
            if errors[label] > 0:
                place = line.get_xdata()[-1], log10(errors[label])
                ax.scatter(*place, edgecolors=line.get_color(), **style)
    ax.set(ylabel="residual norm, and relative errors")
    ax.legend(fontsize="small")


def save_histories(output: Output, panels: Panels, marks: Marks = ()) -> None:
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    rows = -(-len(panels) // columns)
    size = (4.8 * columns, 3.6 * rows)
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    for number, (title, curves) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, number, title=title)
        draw(ax, curves, marks)
    figure.savefig(buffer := io.BytesIO(), format=_format(output.name), dpi=110)
    output.write(buffer.getvalue())
