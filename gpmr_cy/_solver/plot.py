"""Residual histories on Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

from .._data.numbers import log10
from .._extras import require


def draw_history(ax: Any, history: Sequence[Any], final: Any, style: dict[str, Any]) -> None:
    """Plots exponents on a linear axis, since a norm may be beyond the range of doubles."""
    ticker = require("matplotlib.ticker", "plot")
    *curve, end = (log10(norm) if norm > 0 else float("nan") for norm in [*history, final])
    (line,) = ax.plot(curve, **style)
    ax.scatter([len(curve) - 1], [end], color=line.get_color(), zorder=3)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"))
    ax.set(xlabel="iteration", ylabel="residual norm")
    ax.grid(True, alpha=0.3)
    ax.legend()
