"""Draws the figures of the tutorial, the mathematics and the precision study, into this folder."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from gpmr_cy import gallery, partition, precision_study

FOLDER = Path(__file__).parent
FIRST, SECOND, COUPLING = "tab:blue", "tab:green", "tab:red"


def draw_blocks(ax, op, title):
    (m, n), K = op.block_sizes, op.assemble().tocoo()
    rows, columns = K.row[K.data != 0], K.col[K.data != 0]
    colours = np.array([FIRST, COUPLING, SECOND])[(rows >= m).astype(int) + (columns >= m)]
    ax.scatter(columns, rows, s=5, c=colours, marker="s", linewidths=0)
    for line in (ax.axhline, ax.axvline):
        line(m - 0.5, color="black", linewidth=0.8)
    corners = {"M": (m, 0), "A": (m + n, 0), "B": (m, m), "N": (m + n, m)}
    for name, (right, top) in corners.items():
        ax.text(right - 2, top + 1, name, ha="right", va="top", fontsize=16)
    ticks, ends = [m / 2, m + n / 2], (-1, m + n)
    ax.set(title=title, aspect="equal", xlim=ends, ylim=ends[::-1])
    ax.set_xticks(ticks, ["x", "y"])
    ax.set_yticks(ticks, ["b", "c"])


def draw_interface(ax, side):
    C = gallery.convection_diffusion(side).tocoo()
    first, (x, y) = partition(C, strategy="plain").first, np.divmod(np.arange(side**2), side)
    is_cut = first[C.row] != first[C.col]
    for chosen, colour in ((~is_cut, "lightgrey"), (is_cut, COUPLING)):
        ends = np.array([C.row[chosen], C.col[chosen]])
        ax.plot(x[ends], y[ends], color=colour, zorder=0)
    on_interface = np.isin(np.arange(side**2), C.row[is_cut])
    for chosen, colour, name in ((first, FIRST, "x"), (~first, SECOND, "y")):
        ax.scatter(x[chosen], y[chosen], s=14, c=colour, label=f"the unknowns {name}")
    ring = {"s": 90, "facecolors": "none", "edgecolors": "black"}
    ax.scatter(x[on_interface], y[on_interface], label="the interface", **ring)
    ax.plot([], color=COUPLING, label="the entries of A and B")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set(aspect="equal")
    ax.set_axis_off()


figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
draw_blocks(left, gallery.stokes(7).operator, "two fields: Stokes flow")
draw_blocks(right, gallery.partitioned(11).operator, "one field on a mesh, cut in two")
figure.savefig(FOLDER / "blocks.png")

figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
draw_interface(ax, 14)
figure.savefig(FOLDER / "interface.png")

system = gallery.quasi_definite(300, 200)
precisions = ["bfloat16", "half", "single", "double", "quad"]
study = precision_study(system.operator, system.b, system.c, precisions, rtol=0)
study.plot().figure.savefig(FOLDER / "study.png")

page = (FOLDER.parent / "tutorial.md").read_text()
with contextlib.chdir(FOLDER):
    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), {})
