"""`gpmr reproduce`."""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

from .._extras import require
from .._files import Output, read_matrix
from .._studies import collection, figures, paper
from .._studies.table import format_table

SUMMARY = "Make the table and the three figures of the paper, from the matrices that are found."
_PARTS = {
    "table": tuple(collection.TABLE),
    "saddle": collection.SADDLE,
    "trimr": collection.LINEAR_PROGRAMS,
}
_FIGURES = {"table": "histories.png", "saddle": "saddle-point.png", "trimr": "trimr.png"}
_IN_THE_PAPERS_FIGURE = ("scircuit", "sme3Dc", "PR02R", "sherman5")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="a folder of matrices, named as in the collection")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("gpmr-paper"),
        metavar="DIR",
        help="where the table and the figures go (default %(default)s)",
    )
    add("--only", choices=_PARTS, action="append", help="just this part; may be repeated")
    add(
        "--download",
        action="store_true",
        help="fetch what is missing from the SuiteSparse collection",
    )
    add("--cache", type=Path, metavar="DIR", help="where downloads are kept and looked for")
    add("--url", default=collection.DEFAULT_URL, help="the collection, or a mirror of it")


def run(arguments: argparse.Namespace) -> int:
    parts = [part for part in _PARTS if part in (arguments.only or _PARTS)]
    require("matplotlib", "plot")
    if arguments.data and not arguments.data.is_dir():
        raise ValueError(f"--data {arguments.data}: there is no such folder")
    wanted = [name for part in parts for name in _PARTS[part]]
    found = _gather(wanted, arguments)
    if not found:
        raise ValueError(f"none of the matrices was found: {', '.join(wanted)}; try --download")
    if missing := [name for name in wanted if name not in found]:
        print(f"Missing, and so left out: {', '.join(missing)}\n")
    arguments.output.mkdir(parents=True, exist_ok=True)
    outputs = {part: figures.figure_output(arguments.output / _FIGURES[part]) for part in parts}

    sections, makers = [], {"table": _table, "saddle": _saddle, "trimr": _trimr}
    for part in parts:
        paths = {name: found[name] for name in _PARTS[part] if name in found}
        if len(paths) >= (2 if part == "saddle" else 1):
            text, panels = makers[part](paths)
            figures.save_histories(outputs[part], panels)
            sections.append(text)
            print(f"{text}\nFigure: {outputs[part].name}\n", flush=True)
    Output(arguments.output / "tables.txt").write("\n\n".join([*sections, ""]).encode())
    return 0


def _gather(names: Iterable[str], arguments: argparse.Namespace) -> dict[str, Path]:
    cache = arguments.cache or collection.default_cache()
    found = {}
    for name in names:
        if path := collection.find(name, [*filter(None, [arguments.data]), cache]):
            found[name] = path
        elif arguments.download:
            try:
                found[name] = collection.download(name, cache, arguments.url)
            except ValueError as error:
                warnings.warn(str(error), stacklevel=1)
    return found


def _table(paths: dict[str, Path]) -> tuple[str, figures.Panels]:
    comparisons = [paper.Comparison.of_matrix(k, read_matrix(v)) for k, v in paths.items()]
    rows = [
        [*c.cells(), *collection.TABLE[c.name][1:], paper.gain_text(*collection.TABLE[c.name][1:])]
        for c in comparisons
    ]
    table = format_table([*paper.HEADER, "paper: GMRES", "GPMR", "gain"], rows)
    shown = sorted(comparisons, key=lambda c: c.name not in _IN_THE_PAPERS_FIGURE)[:4]
    return table, {c.name: c.results for c in shown}


def _counts(title: str, panels: figures.Panels) -> tuple[str, figures.Panels]:
    rows = [
        [name, *(r.iterations if r.converged else f">{r.iterations}" for r in curves.values())]
        for name, curves in panels.items()
    ]
    return format_table([title, *next(iter(panels.values()))], rows), panels


def _saddle(paths: dict[str, Path]) -> tuple[str, figures.Panels]:
    require("gmpy2", "multiprecision")
    return _counts("1033 saddle point", paper.saddle_point(*map(read_matrix, paths.values())))


def _trimr(paths: dict[str, Path]) -> tuple[str, figures.Panels]:
    require("gmpy2", "multiprecision")
    panels = {name: paper.quasi_definite(read_matrix(path)) for name, path in paths.items()}
    return _counts("quasi-definite", panels)
