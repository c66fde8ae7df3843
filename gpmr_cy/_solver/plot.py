"""Residual histories on Matplotlib axes, as exponents, since a norm may be beyond doubles."""

import math
from typing import Any

from .._data.numbers import log10
from .._data.precision import parse_bits
from .._extras import require


def exponents_of(result: Any) -> list[float]:
    """Of its history, and then of its true residual. So that the curve reaches its last step, a
    zero is drawn at the least of them; if that residual is zero too, at roundoff of the first."""
    norms = [*result.residual_history, result.residual_norm]
    known = [log10(norm) if 0 < norm < math.inf else math.nan for norm in norms]
    roundoff = known[0] - parse_bits(result.precision, "precision") * log10(2)
    candidates = [*known, roundoff] if norms[-1] == 0 else known
    floor = min((one for one in candidates if not math.isnan(one)), default=math.nan)
    return [floor if norm == 0 else own for norm, own in zip(norms, known, strict=True)]


def label_with_powers(axis: Any) -> None:
    axis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")


def draw_history(ax: Any, result: Any, style: dict[str, Any]) -> None:
    ticker = require("matplotlib.ticker", "plot")
    *curve, end = exponents_of(result)
    (line,) = ax.plot(curve, **style)
    marker = "v" if result.residual_norm == 0 else "o"
    ax.scatter([len(curve) - 1], [end], color=line.get_color(), marker=marker, zorder=3)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    label_with_powers(ax.yaxis)
    ax.set(xlabel="iteration", ylabel="residual norm")
    ax.grid(True, alpha=0.3)
    ax.legend()
