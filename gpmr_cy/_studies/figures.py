"""Figures of residual histories, drawn without a display."""

import io
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._extras import require
from .._files import Output
from .._solver.result import Result

Panels = Mapping[str, Mapping[str, Result]]
"""By title, the results to draw together, by label."""

_STYLES = ("-", "--", ":", "-.")  # so that curves that coincide both show


def figure_output(path: str | Path, inputs: list[Any] | None = None) -> Output:
    """Check, before any work, that a figure can be saved there."""
    canvas = require("matplotlib.backend_bases", "plot").FigureCanvasBase
    if _format(str(path)) not in canvas.get_supported_filetypes():
        raise ValueError(f"cannot write {path}: name a figure with .png, .pdf or .svg")
    return Output(path, inputs or ())


def _format(name: str) -> str:
    return Path(name).suffix.lower().lstrip(".")


def new_figure(columns: int, rows: int = 1, panel: tuple[float, float] = (4.8, 3.6)) -> Any:
    size = panel[0] * columns, panel[1] * rows
    return require("matplotlib.figure", "plot").Figure(size, layout="constrained")


def save(output: Output, figure: Any) -> None:
    figure.savefig(buffer := io.BytesIO(), format=_format(output.name), dpi=110)
    output.write(buffer.getvalue())


def save_histories(output: Output, panels: Panels) -> None:
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    rows = -(-len(panels) // columns)
    figure = new_figure(columns, rows)
    for number, (title, curves) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, number, title=title)
        for (label, result), style in zip(curves.items(), itertools.cycle(_STYLES)):
            result.plot(ax, label=label, linestyle=style, linewidth=2)
    save(output, figure)
